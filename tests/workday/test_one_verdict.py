"""The terminal, report, dashboard, metrics, alerts and automatic approval say the same of a day."""

import datetime as dt
from pathlib import Path

import pytest

from lfm import run_day
from lfm.audit import explain, replay
from lfm.workday import timetable
from lfm.workday.changed_inputs import reason_to_clear_again
from lfm.workday.timetable import DAY
from tests.cases import unsafe
from tests.flows.helpers import TOMORROW, kinds
from tests.report.pages import Page
from tests.store.making import add_run
from tests.web.conftest import client_of
from tests.web.test_overview import states
from tests.workday.outlets import Site

MINUTE = dt.timedelta(minutes=1)
CONFIDENT = "confidence = 0.95\ncommon_error_percent = 2\nown_error_percent = 5"


@pytest.fixture
def site(tmp_path, store, webhook):
    return Site(tmp_path / "area", store, webhook)


@pytest.fixture
def by_hand(tmp_path, store, webhook):
    return Site(tmp_path / "area", store, webhook, approval="")


def table(site, summary, name):
    with site.store.open(summary.run_id) as view:
        return view.table(name)


def test_a_safe_day_is_approved_without_an_alert(site):
    said = site.said(site.run())
    said.agree(safe=True)
    assert said.approved and not said.alerts and said.api["stage"] == "approved"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (unsafe.overheat, "limits are exceeded"),
        (unsafe.burn_out, "limits are exceeded"),
        (unsafe.cut_line, "is not served"),
    ],
)
def test_an_unsafe_day_is_so_everywhere_with_one_count(site, change, words):
    change(site.file)
    summary = site.run()
    said, exceeded = site.said(summary), summary.assessment.exceeded
    said.agree(safe=False)
    assert not said.approved and summary.context.held_back == ("it is not safe",)
    assert all(words in text and f"{exceeded.count} limits are exceeded" in text for text in (*said.texts, said.report))
    assert said.metrics["limits_exceeded"] == exceeded.count < said.metrics["violations"] == len(summary.remaining)
    assert exceeded.count == len({(each.element, each.element_index, each.quantity) for each in summary.remaining})
    if change is unsafe.burn_out:
        aged_eur = (
            table(site, summary, "asset_states").groupby(["stage", "element", "element_index"]).aging_cost_eur.sum()
        )
        assert aged_eur.max() == pytest.approx(10_000)
        assert table(site, summary, "dispatch").query("provider == 'Dear'").accepted_kw.item() == 0


@pytest.mark.parametrize(
    ("risk", "words"), [("", "Set risk.confidence"), ("confidence = 0.95", "kW more would reach it")]
)
def test_a_high_risk_is_not_called_safe(tmp_path, store, webhook, risk, words):
    site = Site(tmp_path / "area", store, webhook, risk=risk)
    summary = site.run()
    said = site.said(summary)
    said.agree(safe=False, otherwise="At risk")
    assert summary.status == "cleared" and not said.approved and said.metrics["risk"] == summary.risk.probability
    assert all(words in text and "assumed forecast errors" in text for text in (*said.texts, said.report))


def test_a_confidence_that_is_met_is_safe_and_explained(tmp_path, store, webhook):
    site = Site(tmp_path / "area", store, webhook, risk=CONFIDENT)
    summary = site.run()
    said = site.said(summary)
    said.agree(safe=True)
    assert said.approved and replay(store, summary.run_id).passed
    evening = explain(store, summary.run_id, "Aggregator 4").offers[summary.risk.step]
    assert evening.margin_eur_per_mwh > 0 and "for the margin against forecast errors" in evening.reason

    page = Page(Path(summary.report).read_text(encoding="utf-8"))
    assert max(page.series("Chance that a limit is exceeded")["Risk"]) == pytest.approx(
        100 * summary.risk.probability, abs=0.01
    )
    voltage = page.series("Voltage over all buses")
    assert (
        min(voltage["Lowest, 90 % band, low"]) == pytest.approx(0.9, abs=0.002)
        and min(voltage["Lowest, after"]) > 0.903
    )
    assert "Transformer, 90 % band" in page.series("Highest temperatures")


def test_a_binding_dispatch_that_has_lost_its_margin_is_at_risk(tmp_path, store, webhook):
    site = Site(tmp_path / "area", store, webhook, risk=CONFIDENT)
    first = site.run()
    unsafe.raise_load(site.file, 1.03)
    unsafe.edit(site.file, "offers.csv", lambda rows: rows[rows.provider != "Aggregator 4"])
    recheck = site.run().context.recheck
    said = site.said(first)
    said.agree(safe=False, in_report=False, otherwise="At risk")
    assert recheck.holds and said.metrics["risk"] == recheck.risk.probability > 2 * first.risk.probability


def test_negative_prices_buy_no_overload(site):
    unsafe.reward_losses(site.file)
    summary = site.run()
    site.said(summary).agree(safe=True)
    assert summary.validated.max_trafo_loading_percent == pytest.approx(100, abs=0.02)


def test_above_the_rating_and_120_degrees_is_safe_and_said(site):
    unsafe.overheat(site.file, 0.125)
    said = site.said(site.run())
    said.agree(safe=True)
    for text in (said.terminal, said.report, said.overview, said.run_page):
        assert "Above 120 °C" in text and "1 asset runs above its rating" in text


def test_a_planned_outage_is_safe_and_said(site):
    site.file.with_name("plan.csv").write_text("start,end,line,in_service,planned\n02:00,04:00,0,false,true\n")
    site.file.write_text(site.file.read_text().replace("[inputs]", '[inputs]\nswitching = "plan.csv"'))
    said = site.said(site.run())
    said.agree(safe=True)
    assert said.approved and "A planned outage leaves" in said.overview


def test_a_day_that_needs_its_purchases_turns_red_at_the_deadline_until_approved(by_hand):
    site, summary = by_hand, by_hand.run()
    site.said(summary).agree(safe=True)
    site.said(summary, site.deadline - MINUTE).agree(safe=True)
    late = site.said(summary, site.deadline)
    late.agree(safe=False, in_report=False)
    assert all("nobody approved" in text for text in late.texts) and "must be approved" in late.report
    site.store.approve(summary.run_id)
    for after in (1, 2):
        site.said(summary, site.deadline + after * MINUTE).agree(safe=True)
    assert kinds(site.webhook) == ["ready", "deadline", "recovered"]


def test_a_day_that_holds_without_its_purchases_only_warns_at_the_deadline(by_hand):
    unsafe.raise_load(by_hand.file, 0.9)
    summary = by_hand.run()
    said = by_hand.said(summary, by_hand.deadline)
    said.agree(safe=True)
    assert summary.activated_kwh > 0 and "no orders have gone out" in said.overview


@pytest.mark.parametrize("approve_first", [True, False])
def test_the_binding_dispatch_is_judged_on_the_latest_inputs(by_hand, approve_first):
    site, first = by_hand, by_hand.run()
    if approve_first:
        site.store.approve(first.run_id)
    unsafe.raise_load(site.file, 1.02)
    second = site.run()
    site.store.approve(first.run_id)
    assert second.status == "cleared"
    said = site.said(first)
    said.agree(safe=False, in_report=False)
    assert all(second.run_id in text for text in said.texts) and said.metrics["violations"] > 0
    assert f"{first.run_id}, which stays binding" in site.terminal(second)

    site.store.approve(second.run_id, supersede="a higher forecast")
    site.said(second).agree(safe=True, in_report=False)
    assert kinds(site.webhook) == ["violations", "recovered"]


def test_a_binding_dispatch_that_still_holds_stays_safe(site):
    first = site.run()
    unsafe.raise_load(site.file, 0.98)
    second = site.run()
    site.said(first).agree(safe=True)
    assert second.context.held_back == (f"run {first.run_id} is already binding",)


def test_a_forecast_that_the_grid_cannot_carry_leaves_the_binding_run_unchecked(site):
    first = site.run()
    unsafe.raise_load(site.file, 2.5)
    assert site.run().status == "failed"
    said = site.said(first)
    assert not said.api["safe"] and not said.metrics["safe"] and "Not checked" in said.overview
    assert kinds(site.webhook) == ["failed", "violations"]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("", "may be stale"),
        ("max_payments_eur = 10", "approval.max_payments_eur"),
        ("[clearing]\nmax_rounds = 2", "did not converge"),
    ],
)
def test_automatic_approval_records_why_it_held_back(tmp_path, store, webhook, more, words):
    site = Site(tmp_path / "area", store, webhook, f"automatic = true\n{more}")
    if not more:
        site.run(TOMORROW - DAY)
    summary = site.run()
    said = site.said(summary)
    assert not said.approved and words in "; ".join(store.find(summary.run_id).summary.context.held_back)
    assert all("Not approved automatically" in text and words in text for text in (*said.texts, said.report))


def test_a_dropped_provider_is_named_and_mending_the_file_asks_for_a_rerun(site):
    def reason():
        return reason_to_clear_again(site.store, site.area, TOMORROW, timetable.now())

    offers = site.file.with_name("offers.csv")
    sound = offers.read_text()
    unsafe.edit(
        site.file, offers.name, lambda rows: rows.assign(bus=rows.bus.mask(rows.provider == "Aggregator 4", 1600))
    )
    summary = site.run()
    said = site.said(summary)
    assert all("“Aggregator 4” were left out" in text for text in (said.terminal, said.report, said.overview))
    assert f"of {table(site, summary, 'dispatch').provider.nunique() + 1} " in said.report
    assert reason() is None
    offers.write_text(sound)
    assert reason()
    site.run()
    assert reason() is None


def test_the_terminal_says_that_a_study_does_not_count(site):
    binding = site.run()
    text = site.terminal(site.run(overrides=["voltage.min_pu=0.89"]))
    assert "CLEARED as a study" in text and f"{binding.run_id}, which stays binding" in text


@pytest.mark.parametrize("date", [None, TOMORROW])
def test_a_mistyped_area_file_leaves_nothing_red(store, tmp_path, date):
    run_day(tmp_path / "nope.toml", date, home=store.home)
    now = timetable.now()
    page = client_of(store, now).get("/").text
    assert "could not be read" in page and "notice bad" not in page and not states(client_of(store, now))
    assert "could not be read" not in client_of(store, now + 61 * MINUTE).get("/").text
    add_run(store, date=TOMORROW)
    assert "could not be read" not in client_of(store, now).get("/").text


def test_an_area_that_was_only_backfilled_is_not_missing_a_run(store):
    today = dt.datetime.now(dt.UTC).replace(hour=12)
    add_run(store, "Archive", today.date() - 3 * DAY)
    add_run(store, "Working", today.date() + DAY)
    found = states(client_of(store, today))
    assert list(found) == ["Working", "Archive"]
    assert [found["Archive"][key] for key in ("verdict", "overdue", "attention")] == ["Not scheduled", False, []]
