import csv
import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from lfm import Store, run_day
from lfm.examples import write_example
from lfm.report.files import write_report
from tests.report.days import FORMULA, MARKUP, altered
from tests.report.pages import Page, amount

CLEARED = ("base", "stress", "idle", "long", "static", "unsettled")
TAB_BAR = "Summary Purchases Prices Limits Aging Risk Record"
BY_ZONE = "Bought over the day, by zone"


def report(days, name):
    return Page(days.file(name).read_text(encoding="utf-8"))


def table(days, name, which):
    with days.open(name) as view:
        return view.table(which)


def report_of_altered(days, name, tmp_path, **changes):
    store = Store(tmp_path / "store")
    with store.open(altered(days, name, store, **changes)) as view:
        write_report(view, tmp_path)
    return Page((tmp_path / "report.html").read_text(encoding="utf-8"))


def verdict(page):
    """The first tab, up to the second one's bar."""
    return TAB_BAR.join(page.text.split(TAB_BAR)[:2])


def total(traces):
    return sum(np.nan_to_num(np.array(trace["y"], dtype=float)) for trace in traces)


def test_a_safe_day_opens_with_what_was_bought_and_what_it_costs(days):
    summary, opening = days.summary("base"), verdict(report(days, "base"))
    assert "Safe: every limit holds" in opening
    assert f"Bought {summary.activated_kwh:,.0f} kWh" in opening
    assert f"Cost {summary.payments_eur:,.2f} EUR" in opening
    assert f"Net welfare {summary.net_welfare_eur:,.2f} EUR".replace("-", "−") in opening
    assert "above their rating" not in opening and "did not converge" not in opening


@pytest.mark.parametrize("name", CLEARED)
def test_a_report_refers_to_nothing_outside_itself_and_names_its_axes(days, name):
    page = report(days, name)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert days.file(name).stat().st_size < 3e6
    assert {"Voltage over all buses", "Highest loading", "Highest temperatures", "Loss of life"} <= page.figures.keys()
    for title, figure in page.figures.items():
        if "annotations" in figure["layout"]:  # the opening chart has a heading for each of its panels
            continue
        named = [axis for axis in ("xaxis", "yaxis") if figure["layout"][axis].get("title", {}).get("text")]
        assert len(named) == (1 if title == "Equivalent aging" else 2), title


def test_violations_come_with_the_volume_that_would_cure_them(days):
    page, summary = report(days, "stress"), days.summary("stress")
    worst = min(summary.remaining, key=lambda violation: violation.value)
    missing_kw = table(days, "stress", "shortfalls").groupby("step").missing_kw.sum()
    assert "Not safe" in verdict(page) and f"Worst: bus {worst.element_index} " in verdict(page)
    assert f"{worst.value:.4f} pu at {worst.step:02}:00" in verdict(page)
    assert f"Up to {missing_kw.max():,.0f} kW more would cure them" in verdict(page)
    cures = {row[0]: amount(row[1]) for row in page.tables["What would cure them"]}
    assert cures == {f"{step:02}:00": kw for step, kw in missing_kw.items()}
    assert len(page.tables["Limits exceeded, worst first"]) == len({v.element_index for v in summary.remaining})


def test_a_step_without_a_confirmed_cure_is_not_called_curable(days, tmp_path):
    first = min(violation.step for violation in days.summary("stress").remaining)
    page = report_of_altered(
        days, "stress", tmp_path, shortfalls=lambda rows: rows[rows.step > first].assign(cures=False)
    )
    assert "No confirmed cure" in verdict(page) and "kW more would cure" not in verdict(page)
    checks = [row[3] for row in page.tables["What would cure them"]]
    assert checks[0] == "✕no cure" and set(checks[1:]) == {"!not confirmed"}


def test_an_overload_without_a_limit_shows_beside_the_verdict(days):
    states = table(days, "stress", "asset_states").query("stage == 'validated'")
    worst = states.loc[states.loading_percent.idxmax()]
    opening = verdict(report(days, "stress"))
    assert f"above their rating: {worst.element} {worst.element_index} " in opening
    assert f"at {worst.loading_percent:.1f} %" in opening and "within the loading and temperature limits" in opening


def test_a_run_that_reached_a_limit_says_so(days):
    page, summary = report(days, "unsettled"), days.summary("unsettled")
    assert "did not converge" in verdict(page) and "clearing.max_rounds" in verdict(page) and "A study" in verdict(page)
    facts = {row[0]: row[1] for row in page.tables["Outcome"]}
    assert amount(facts["Gap"]) == pytest.approx(summary.gap_eur, abs=0.005)
    assert amount(facts["Voltage error"]) == pytest.approx(summary.voltage_error_pu, rel=0.05)
    assert "Overload" in {row[1] for row in page.tables["Limits exceeded, worst first"]}


def test_the_figures_add_up_to_the_summary(days):
    page, summary = report(days, "base"), days.summary("base")
    bought_kw = total(page.figures[BY_ZONE]["views"][0])
    assert (bought_kw.sum(), bought_kw.max()) == pytest.approx((summary.activated_kwh, summary.peak_kw), abs=0.2)
    money = page.series("Benefits and payments")
    assert sum(money["Net welfare"]) == pytest.approx(summary.net_welfare_eur, abs=0.02)
    assert sum(money["Payments"]) == pytest.approx(-summary.payments_eur, abs=0.02)
    voltage = page.series("Voltage over all buses")
    lowest = [min(voltage[f"Lowest, {stage}"]) for stage in ("before", "after")]
    assert lowest == pytest.approx([summary.baseline.vm_min_pu, summary.validated.vm_min_pu], abs=1e-4)


def test_the_dlmp_shows_whole_and_without_the_voltage_part(days):
    page, dlmp = report(days, "stress"), table(days, "stress", "dlmp")
    bus = dlmp.bus[dlmp.query("stage == 'ex_ante'").total_eur_per_mwh.abs().idxmax()]
    for stage, title in (("ex_ante", "Ex-ante DLMP"), ("final", "Final marginal value")):
        own = dlmp[(dlmp.stage == stage) & (dlmp.bus == bus)].sort_values("step")
        for figure, expected in (
            (title, own.total_eur_per_mwh),
            (
                f"{title}: aging and losses alone",
                own.total_eur_per_mwh - own.voltage_eur_per_mwh - own.overload_eur_per_mwh,
            ),
        ):
            stacked = total(trace for trace in page.figures[figure]["views"][0] if trace["type"] == "bar")
            assert stacked == pytest.approx(expected.to_numpy(), abs=0.03)


def test_aging_lists_the_worst_asset_first_with_the_days_true_length(days):
    states = table(days, "long", "asset_states").query("stage == 'validated'")
    faa = states.groupby(["element", "element_index"]).faa
    page = report(days, "long")
    name, _, _, feqa, life_hours, _ = page.tables["Fastest aging first, before → after"][0]
    assert name.startswith("{} {}".format(*faa.mean().idxmax()))
    assert amount(feqa.split("→")[1]) == pytest.approx(faa.mean().max(), rel=0.005)
    assert amount(life_hours.split("→")[1]) == pytest.approx(faa.sum().max(), rel=0.005)
    assert sum(page.series("Loss of life")["After"]) == pytest.approx(faa.sum().max())


def test_the_repeated_hour_keeps_both_steps_and_down_points_down(days):
    page = report(days, "long")
    labels = page.figures[BY_ZONE]["layout"]["xaxis"]["categoryarray"]
    assert len(set(labels)) == 25 and labels[1:5] == ["01:00", "02:00 CEST", "02:00 CET", "03:00"]
    assert total(page.figures[BY_ZONE]["views"][0])[1:5].tolist() == [0, -50, -70, 0]
    assert "120 down" in verdict(page)


def test_names_stay_text_in_the_page_and_in_the_csv_file(days):
    page = report(days, "long")
    assert MARKUP in [row[0] for row in page.tables["Providers, largest first"]] and "/x" not in page.links
    drawn = json.dumps([figure["views"] for figure in page.figures.values()], ensure_ascii=False)
    assert "&lt;a href" in drawn and "<a" not in drawn
    with days.file("long", "dispatch.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {MARKUP, f"'{FORMULA}"} <= {row["provider"] for row in csv.DictReader(file)}


def test_the_csv_files_hold_the_stored_dispatch_and_prices(days):
    dispatch, prices = (pd.read_csv(days.file("long", name)) for name in ("dispatch.csv", "prices.csv"))
    assert dispatch.payment_eur.sum() == pytest.approx(days.summary("long").payments_eur)
    assert prices.total_eur_per_mwh.to_numpy() == pytest.approx(table(days, "long", "dlmp").total_eur_per_mwh, abs=1e-4)
    assert {"2026-10-25T02:00:00+02:00", "2026-10-25T02:00:00+01:00"} <= set(prices.time)


def test_a_day_without_offers_still_shows_what_flexibility_is_worth(days):
    page = report(days, "idle")
    assert "no offers" in verdict(page) and BY_ZONE not in page.figures
    assert max(page.series("Ex-ante DLMP")["Voltage limits"]) > 0


def test_a_static_method_claims_no_prices_and_no_gap(days):
    page = report(days, "static")
    assert "has no DLMP" in page.text and "Predicted" not in page.text
    assert "Gap" not in {row[0] for row in page.tables["Outcome"]}


def test_a_rejected_run_has_its_findings_and_no_figures(days):
    page = report(days, "rejected")
    assert "Inputs rejected" in page.text and "EUR" not in page.text and "script" not in page.tags
    assert ["load_p.csv", "8", "hour"] in [row[2:] for row in page.tables["findings"]]
    assert not [name for name in days.store.find(days.ids["rejected"]).files if name.endswith(".csv")]


def test_a_tap_that_the_dispatch_moves_is_named(days, tmp_path):
    rows = [
        {"stage": stage, "step": step, "element": "trafo", "element_index": index}
        | {"tap_pos": -1 if (stage, index) == ("validated", 1) and step in (18, 19) else -2}
        for stage in ("baseline", "validated")
        for step in range(24)
        for index in (0, 1)
    ]
    page = report_of_altered(days, "base", tmp_path, taps=lambda _: pd.DataFrame(rows))
    assert "moves a transformer tap during 18:00–20:00" in verdict(page)
    ((name, *moved),) = page.tables["Taps moved by the dispatch"]
    assert name.startswith("trafo 1") and moved == ["18:00–20:00", "−2", "−1"]
    assert "Tap positions" not in report(days, "base").figures


def test_many_providers_are_cut_to_the_largest_without_losing_volume(days, tmp_path):
    def split(rows):
        parts = [
            rows.assign(provider=rows.provider + f"/{n}", accepted_kw=rows.accepted_kw * n / 5050) for n in range(101)
        ]
        return pd.concat(parts)

    page = report_of_altered(days, "base", tmp_path, dispatch=split)
    assert total(page.figures[BY_ZONE]["views"][0]).sum() == pytest.approx(days.summary("base").activated_kwh, abs=0.2)
    listed = page.tables["Providers, largest first"]
    assert len(listed) == 100 and listed[0][0].endswith("/100") and "The first 100 of 1,414" in page.text


def test_load_without_supply_shows_beside_the_verdict(tmp_path):
    area = write_example("cigre", tmp_path / "area")
    net = pp.from_json(str(network := area.with_name("network.json")))
    net.trafo.loc[net.trafo.lv_bus == 28, "in_service"] = False
    pp.to_json(net, str(network))
    page = Page(Path(run_day(area, home=tmp_path / "store").report).read_text(encoding="utf-8"))
    assert "Not safe" in verdict(page) and "kWh of load is not served" in verdict(page)
    assert "Problem No supply" in verdict(page) and "no purchase restores supply" in verdict(page).lower()
    buses = [row[0].split()[1] for row in page.tables["Buses nearest to a limit"]]
    assert "28" not in buses and "27" in buses
