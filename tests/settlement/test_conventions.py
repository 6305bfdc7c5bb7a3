"""Meter files against a real run, whose tables count their hours from 1."""

import json

import pandas as pd
import pytest

import lfm
from lfm.corrections import settings_of_their_time
from lfm.errors import InputRejected
from lfm.examples import write_example
from lfm.settlement.order_files import stored_orders

HEADER = "provider,baseline_kw,metered_kw"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("conventions")
    area = write_example("cigre", folder / "area")
    offers = pd.read_csv(area.parent / "offers.csv")
    offers.assign(hour=offers["hour"] + 1).to_csv(area.parent / "offers.csv", index=False)
    area.write_text(area.read_text() + '\nfiles.metering.ignore = ["flow"]\n')
    summary = lfm.run_day(area, method="one-shot", home=folder / "store")
    store = lfm.Store(folder / "store")
    store.approve(summary.run_id)
    ordered_kw = stored_orders(store, summary.run_id).groupby(["provider", "step"])["ordered_kw"].sum()
    return store, summary, ordered_kw


def settled_eur(run, tmp_path, header, rows, *overrides):
    (tmp_path / "metered.csv").write_text("\n".join([header, *rows]))
    return lfm.settle(run[0], run[1].run_id, tmp_path / "metered.csv", overrides=overrides).net_cents / 100


def test_full_delivery_is_paid_in_full_however_the_meter_stamps_it(run, tmp_path):
    _, summary, ordered_kw = run
    in_full = pytest.approx(summary.payments_eur, abs=0.1)
    by_hour = [f"{step + 1},{provider},900,{900 - kw},export" for (provider, step), kw in ordered_kw.items()]
    assert settled_eur(run, tmp_path, f"hour,{HEADER},flow", by_hour) == in_full
    quarters = [
        f"{end // 60:02}:{end % 60:02},{provider},900,{900 - ordered_kw.get((provider, (end - 15) // 60), 0)}"
        for provider in ordered_kw.index.unique("provider")
        for end in range(15, 1441, 15)
    ]
    assert settled_eur(run, tmp_path, f"time,{HEADER}", quarters) == in_full
    ends = [f"{step + 1}:00,{provider},900,{900 - kw}" for (provider, step), kw in ordered_kw.items()]
    stated = ('files.metering.columns.time = "Kl"', "files.metering.stamps=end")
    assert settled_eur(run, tmp_path, f"Kl,{HEADER}", ends, *stated) == in_full
    with pytest.raises(InputRejected, match="cannot be set here"):
        settled_eur(run, tmp_path, f"time,{HEADER}", quarters, "files.offers.count_from=0")


def test_the_run_stores_each_reading(run):
    with run[0].open(run[1].run_id) as view:
        readings = view.table("table_readings").set_index("role")
    assert readings["count_from"][["load_p", "offers"]].tolist() == [0, 1]
    assert json.loads(readings["units_json"]["prices"]) == {"price": "EUR/MWh"}


def test_a_run_from_before_questions_is_not_asked_any(run):
    with run[0].open(run[1].run_id) as view:
        stored = json.loads(view.info["settings_json"])
    assert settings_of_their_time(json.dumps(stored)).files.on_question == "reject"
    del stored["files"]["on_question"]
    assert settings_of_their_time(json.dumps(stored)).files.on_question == "warn"
