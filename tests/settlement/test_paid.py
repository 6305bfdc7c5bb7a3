"""What is called paid is what was settled, wherever it is shown."""

import datetime as dt
import json
from pathlib import Path

import pytest

from lfm.audit import explain, verify
from lfm.report.reading import Reading
from lfm.report.statement import write_statement_pages
from lfm.settlement.settle import settle
from lfm.settlement.statements import statements
from lfm.store import Store
from tests.report.pages import Page, amount
from tests.store.making import DAY, add_run, offer
from tests.web.conftest import client_of

NAME = "<b>Mill</b>"
HEADER = "hour,provider,baseline_kw,metered_kw\n"


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """One day that is settled and corrected, one that is only approved, and one that never was."""
    folder = tmp_path_factory.mktemp("paid")
    store = Store(folder / "store")
    offers = [offer(NAME, 1, 0), offer(NAME, 2), offer(NAME, 3), offer(NAME, 4), offer("Rival", 2)]
    runs = [add_run(store, date=DAY + dt.timedelta(n), offers=offers, penalty=200.0).run_id for n in range(3)]
    for run_id in runs[:2]:
        store.approve(run_id)
    for metered_kw, paid_eur in ((400, 10), (460, -5)):
        (folder / "meter.csv").write_text(f"{HEADER}2,{NAME},500,{metered_kw}\n3,{NAME},500,400\n2,Rival,500,400\n")
        settle(store, runs[0], folder / "meter.csv")
        assert store.provider_totals().set_index("provider").paid_eur[NAME] == paid_eur
    return store, runs


@pytest.fixture
def store(month):
    return month[0]


def test_totals_history_and_runs_agree_with_the_statement(store, lfm):
    stated = {
        each["provider"]: each["net_eur"]
        for each in json.loads(lfm("statements", "2026-03", "--json")[1])["statements"]
    }
    totals = store.provider_totals().set_index("provider")
    assert totals.paid_eur.to_dict() == stated == {NAME: -5, "Rival": 5}
    assert (totals.payment_eur[NAME], totals.unsettled_kwh[NAME]) == (45, 400)
    assert not store.provider_totals(date_from=DAY + dt.timedelta(1)).paid_eur.any()
    page = Page(client_of(store).get("/history").text)
    assert {row[0]: amount(row[-1]) for row in page.tables["Volume and pay"]} == stated
    assert "Paid 0.00 EUR 0 of 2 approved days settled" in page.text
    runs = json.loads(lfm("runs", "--json")[1])["runs"]
    assert [(run["paid_eur"], run["unsettled_orders"]) for run in runs] == [(None, None), (None, None), (0, 1)]
    assert "*0.00" in lfm("runs")[1] and verify(store).passed


def test_explain_follows_an_order_to_its_cents(month, lfm):
    store, runs = month
    told = explain(store, runs[0], NAME)
    assert [each.step for each in told.paid_first()] == [3, 4, 2, 1]
    assert (told.paid_eur, told.payment_eur, told.settlement_version) == (-5, 15, 2)
    out = " ".join(lfm("audit", "explain", runs[0], "--provider", NAME)[1].split())
    assert "Reading: 460 kW against a baseline of 500 kW" in out and "NOT FINAL: 1 order" in out
    assert "40 kW count as delivered and 60 kW as short: pay of 2.00 EUR less a penalty of 12.00 EUR is -10.00" in out
    assert out.index("(step 3)") < out.index("(step 1)") and "Rival" not in out
    for run_id, words in zip(runs[1:], ("not settled", "not approved"), strict=True):
        unpaid = explain(store, run_id, NAME)
        assert unpaid.paid_eur is None and words in unpaid.standing


def test_a_statement_is_a_page_with_its_own_orders_only(store, lfm, tmp_path):
    path = json.loads(lfm("statements", "2026-03", "--json", "--out", tmp_path)[1])["pages"][0]
    html = Path(path).read_text(encoding="utf-8")
    text = Page(html).text
    assert NAME in text and NAME not in html and "Rival" not in html
    assert "Owed by the provider 5.00 EUR" in text and "4 orders unsettled" in text
    assert "02:00 CET 4 up 100.000 500.000 460.000 40.000 60.000 50.00 2.00 12.00 −10.00" in text
    assert "Its reading or baseline is missing." in text


def test_a_superseded_settlement_is_not_paid(tmp_path):
    store = Store(tmp_path / "store")
    first = store.approve(add_run(store).run_id).run_id
    (tmp_path / "meter.csv").write_text(f"{HEADER}18,Mill,500,400\n")
    settle(store, first, tmp_path / "meter.csv")
    assert store.find(first).paid_eur == store.provider_totals().paid_eur.item() == 5
    store.approve(add_run(store).run_id, supersede="a better one")
    assert store.provider_totals().paid_eur.item() == 0
    assert store.find(first).paid_eur is explain(store, first, "Mill").paid_eur is None


def test_pay_on_a_reading_from_before_delivery_is_nowhere_final(tmp_path):
    store = Store(tmp_path / "store")
    run_id = store.approve(add_run(store, date=dt.date(2099, 3, 2), offers=[offer(price=-50.0)]).run_id).run_id
    (tmp_path / "meter.csv").write_text(f"{HEADER}18,Mill,500,460\n")
    settle(store, run_id, tmp_path / "meter.csv")
    assert (store.find(run_id).unsettled_orders, store.provider_totals().unsettled_kwh.item()) == (1, 100)
    told = explain(store, run_id, "Mill")
    assert "NOT FINAL" in told.standing and "The price applies to 100.000 kW" in told.offers[0].order.words
    (page,) = write_statement_pages(store, statements(store, 2099, 3), tmp_path)
    assert "NOT FINAL: some readings were given before delivery" in Page(page.read_text(encoding="utf-8")).text


def test_unpaid_rebound_is_no_offer_and_has_no_price(tmp_path):
    store, down = Store(tmp_path), {"direction": "down", "price": 0.0}
    rows = [offer("Cell"), *(offer("Cell", n, 60 * (n < 2), offer_id=f"rebound-{n}", **down) for n in range(4))]
    rows += [offer("Oven", block="b"), offer("Oven", 20, block="b", **down), offer("Free", **down)]
    run_id = add_run(store, offers=rows).run_id
    with store.open(run_id) as view:
        providers = Reading(view).providers.set_index("provider")
    assert (
        providers[["offers", "accepted", "offered_kwh", "accepted_kwh"]].to_numpy().tolist() == [[1, 1, 100, 100]] * 3
    )
    assert providers.rebound_kwh.to_dict() == {"Cell": 120, "Free": 0, "Oven": 100}
    totals = store.provider_totals().set_index("provider").loc["Cell"]
    assert (totals.accepted_kwh, totals.bid_accepted_kwh, totals.bid_offered_kwh) == (220, 100, 100)
    assert [each.step for each in explain(store, run_id, "Cell").paid_first()] == [18, 0, 1]
    client = client_of(store)
    assert len(Page(client.get(f"/runs/{run_id}/offers").text).tables["Offers, highest cost first"]) == 3
    assert sum(row["is_rebound"] for row in client.get(f"/api/runs/{run_id}/offers").json()["rows"]) == 5
