"""The audit of runs that the pipeline made, after their inputs are gone."""

import datetime as dt
import json
import shutil

import duckdb
import pandas as pd
import pytest

from lfm import run_day
from lfm.audit import diff, explain, replay, verify
from lfm.examples import write_example
from lfm.pipeline import jobs
from lfm.store import Store


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Two days in a row; the second has one bad offer. The first is then cleared again, with other temperatures."""
    folder, store = tmp_path_factory.mktemp("area"), Store(tmp_path_factory.mktemp("store"))
    area = write_example("cigre", folder)
    first = run_day(area, home=store.home)
    offers = pd.read_csv(folder / "offers.csv")
    pd.concat([offers, offers.head(1).assign(provider="Lost", bus=999)]).to_csv(folder / "offers.csv", index=False)
    second = run_day(area, first.date + dt.timedelta(1), home=store.home)
    study = run_day(area, method="one-shot", overrides=["transformers.top_oil_rise_k=60"], home=store.home)
    store.approve(study.run_id)
    shutil.rmtree(folder)
    return store, first, second, study


@pytest.fixture
def store(days, tmp_path):
    return Store(shutil.copytree(days[0].home, tmp_path / "store"))


def test_replay_needs_only_the_store(store, days, lfm):
    _, first, second, study = days
    head = verify(store).head
    assert second.payments_eur > 0 and store.find(second.run_id).previous_run_id == first.run_id
    code, out, _ = lfm("audit", "replay", second.run_id)
    assert code == 0 and out.startswith("PASSED")
    assert replay(store, study.run_id).passed
    assert verify(store).head == head


def test_replay_finds_a_payment_edited_by_a_cent(store, days, lfm):
    run_id = days[1].run_id
    with duckdb.connect(store.file(run_id, f"{run_id}.duckdb")) as file:
        file.execute(
            "UPDATE dispatch SET payment_eur = payment_eur + 0.01 "
            "WHERE payment_eur = (SELECT max(payment_eur) FROM dispatch)"
        )
    code, out, _ = lfm("audit", "replay", run_id, "--json")
    (table,) = json.loads(out)["tables"]
    assert code == 1 and table["table"] == "dispatch"
    assert [(column["column"], column["rows"]) for column in table["columns"]] == [("payment_eur", 1)]


def test_replay_fails_if_the_program_no_longer_computes_the_same(store, days, monkeypatch):
    monkeypatch.setattr(jobs.StoredJob, "day_before", lambda *_: jobs.DayBefore())
    result = replay(store, days[2].run_id)
    assert result.intact and not result.passed and "asset_states" in [change.table for change in result.tables]


def test_diff_names_the_causes(store, days):
    _, first, second, study = days
    changed = diff(store, first.run_id, study.run_id)
    assert [change.name for change in changed.files] == ["offers"]
    assert {change.name for change in changed.settings} == {"clearing.method", "transformers.top_oil_rise_k"}
    assert "objective_eur" in [change.name for change in changed.figures]
    assert diff(store, first.run_id, second.run_id).starting_temperatures[0].after == first.run_id


@pytest.mark.parametrize("which", [2, 3])
def test_every_offer_is_accounted_for(store, days, which):
    run = days[which]
    providers = store.sql(f"SELECT DISTINCT provider FROM dispatch WHERE run_id = '{run.run_id}'").provider
    explanations = [explain(store, run.run_id, provider) for provider in providers]
    assert sum(explanation.payment_eur for explanation in explanations) == pytest.approx(run.payments_eur)
    for offer in (offer for explanation in explanations for offer in explanation.offers):
        assert "no constraint" not in offer.reason
        assert sum(offer.components_eur_per_mwh.values()) == pytest.approx(offer.value_eur_per_mwh, abs=0.01)
    (left_out,) = explain(store, run.run_id, "Lost").left_out
    assert "bus '999'" in left_out


def test_orders_delivered_in_full_are_paid_what_the_run_cleared(store, days, lfm, tmp_path):
    run = days[2]
    assert lfm("approve", run.run_id)[0] == lfm("orders", run.run_id, tmp_path / "orders")[0] == 0
    files = list((tmp_path / "orders").iterdir())
    orders = pd.concat(map(pd.read_csv, files))
    orders["metered_kw"] = orders.ordered_kw.where(orders.direction == "down", -orders.ordered_kw)
    readings = orders.groupby(["time", "provider", "bus"]).metered_kw.sum().add(500).reset_index()
    readings.assign(baseline_kw=500).to_excel(tmp_path / "metered.xlsx", index=False)
    settled = json.loads(lfm("settle", run.run_id, tmp_path / "metered.xlsx", "--json")[1])
    assert settled["missing"] == 0 and settled["net_cents"] == round(orders.payment_eur.sum() * 100)
    assert settled["net_eur"] == pytest.approx(run.payments_eur, abs=0.005 * len(files))
