import datetime as dt
import json
import shutil

import numpy as np
import pandas as pd
import pytest

from lfm import InputRejected, Store
from lfm.actuals.meters import Meters
from lfm.audit import verify
from lfm.inputs.measured import read_measured
from lfm.inputs.model import Source
from lfm.pipeline.jobs import AreaJob
from lfm.settings import Files
from lfm.settlement.order_files import stored_orders
from tests.actuals.area import DAY, FORECAST_MW, clear, csv, inputs_of, ordered_mw, record, write_feeder
from tests.cases.oracle import Oracle
from tests.report.pages import Page
from tests.web.conftest import client_of

# The day as it would have been without flexibility.
TRUE_MW = (FORECAST_MW * [1.06, 0.98, 1.05]).round(6)
NEXT = DAY + dt.timedelta(1)


@pytest.fixture(scope="module")
def cleared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feeder")
    area = write_feeder(folder / "area")
    return folder, clear(Store(folder / "store"), area, approve=False)


@pytest.fixture(scope="module")
def inputs(cleared):
    return inputs_of(cleared[0] / "area/area.toml")


@pytest.fixture
def run(cleared, store):
    shutil.copytree(cleared[0] / "store", store.home)
    return cleared[1]


@pytest.fixture
def area(cleared, tmp_path):
    return shutil.copytree(cleared[0] / "area", tmp_path / "area") / "area.toml"


def measured_mw(store, run, share=1.0):
    return TRUE_MW.assign(load_2=TRUE_MW.load_2 - share * ordered_mw(store, run.run_id))


def judge(area, store, run, share):
    """The oracle on the true loads, and the kW that were delivered on its offers."""
    orders = stored_orders(store, run.run_id)
    return Oracle(inputs_of(area, TRUE_MW), orders), share * orders.ordered_kw.to_numpy()


def assert_as_by_plain_runpp(result, oracle, delivered_kw):
    none_kw = 0 * delivered_kw
    for course, kw in ((result["as_it_was"], delivered_kw), (result["without_flexibility"], none_kw)):
        assert course["extremes"]["vm_min_pu"] == pytest.approx(oracle._day(kw)["vm"].min(), abs=1e-6)
        assert course["exceeded_steps"] == (oracle.excesses_eur(kw) > 1).any(axis=1).sum()
    saved_eur = oracle.smooth_cost_eur(none_kw) - oracle.smooth_cost_eur(delivered_kw)
    assert result["net_welfare_eur"] == pytest.approx(saved_eur, abs=0.011)  # payments are in whole cents
    assert result["delivered_kwh"] == pytest.approx(delivered_kw.sum(), abs=0.01)


def test_the_day_is_judged_on_its_orders_and_again_once_it_is_settled(lfm, store, area, run, tmp_path):
    store.approve(run.run_id)
    (file := tmp_path / "measured.csv").write_text(csv(measured_mw(store, run, 0.5)))
    code, out, err = lfm("actuals", area, file, "--date", DAY, "--json")
    first = json.loads(out)
    assert (code, first["version"], first["delivery"]) == (0, 1, "ordered") and "not settled" in err
    assert first["stated_risk"]["day_probability"] == run.risk.day_probability
    assert first["payments_eur"] == pytest.approx(run.payments_eur, abs=0.005)

    orders = stored_orders(store, run.run_id)
    readings = orders[["time", "provider"]].assign(baseline_kw=500, metered_kw=500 - orders.ordered_kw / 2)
    readings.to_csv(tmp_path / "metered.csv", index=False)
    assert "judged again, as version 2" in lfm("settle", run.run_id, tmp_path / "metered.csv")[2]
    second = json.loads(lfm("actuals", area, file, "--date", DAY, "--json")[1])
    assert (second["status"], second["version"], second["delivery"]) == ("unchanged", 2, "settled")
    oracle, delivered_kw = judge(area, store, run, 0.5)
    assert_as_by_plain_runpp(second, oracle, delivered_kw)
    assert second["as_it_was"]["exceeded_steps"] and second["payments_eur"] == pytest.approx(
        run.payments_eur / 2, abs=0.01
    )
    errors = store.sql("SELECT error_mw FROM actual_loads JOIN actuals USING (run_id, version) WHERE latest").error_mw
    assert errors.to_numpy() == pytest.approx((FORECAST_MW - TRUE_MW).to_numpy().ravel(), abs=1e-7)
    assert "LIMITS WERE EXCEEDED" in lfm("actuals", area, "--date", DAY)[1]

    page = Page(client_of(store).get("/history").text)
    shown = page.series("Forecast against actual")
    assert shown["Forecast"] == pytest.approx(FORECAST_MW.sum(axis=1), abs=1e-3)
    assert shown["Without flexibility"] == pytest.approx(TRUE_MW.sum(axis=1), abs=1e-3)
    assert page.series("Realised benefit")["Cost"] == [second["payments_eur"]]

    expected = store.sql("SELECT sum(probability) FROM risk_steps").iat[0, 0]
    came_true = {"Exceeded": [second["as_it_was"]["exceeded_steps"]], "Expected": [round(expected, 2)]}
    assert page.series("Did the risk come true?") == came_true

    tomorrow = AreaJob(area, NEXT).day_before(store, inputs_of(area, date=NEXT))
    top_oil_c = oracle.temperatures_c(delivered_kw)[0][-1]
    assert tomorrow.rises.query("element == 'trafo'").slow_rise_k.to_numpy() == pytest.approx(top_oil_c - 30, abs=1e-3)

    assert verify(store).passed
    sealed = store.home / store.actuals()[0].database
    sealed.write_bytes(sealed.read_bytes() + b"x")
    assert [sealed.name in finding for finding in verify(store).findings] == [True]


def test_a_run_that_nobody_approved_delivered_nothing(store, area, run):
    recorded = record(store, area, TRUE_MW)
    realised = recorded.entry.realised
    assert (realised.delivery, realised.payments_eur, realised.stated_risk) == ("none", 0, None)
    assert realised.as_it_was == realised.without_flexibility and realised.as_it_was.exceeded_steps
    assert ["never approved" in problem.message for problem in recorded.problems] == [True]


def test_gaps_and_stuck_meters_are_findings_and_the_forecast_stands_in(store, area, run):
    loads = TRUE_MW.copy()
    loads.loc[15:21, "load_0"], loads.loc[5, "load_1"] = 0.2, np.nan
    recorded = record(store, area, loads.drop(index=2))
    found = [(p.message.split(";")[0], p.row, p.column) for p in recorded.problems if p.file]
    assert found == [
        ("every meter has no value during 02:00–03:00", None, None),
        ("load_1 has no value during 02:00–03:00, 05:00–06:00", None, "load_1"),
        ("load_0 is stuck at one value during 15:00–22:00", 16, "load_0"),
    ]
    assert (recorded.entry.realised.missing_values, recorded.entry.realised.stuck_values) == (4, 7)
    used = TRUE_MW.mask(loads.isna() | (loads == 0.2) | (loads.index == 2)[:, None], FORECAST_MW)
    assert store.sql("FROM actual_steps").as_it_was_mw.to_numpy() == pytest.approx(used.sum(axis=1))
    unknown = store.sql("SELECT quality, count(*) AS n FROM actual_loads WHERE error_mw IS NULL GROUP BY 1 ORDER BY 1")
    assert unknown.to_numpy().tolist() == [["missing", 4], ["stuck", 7]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (csv(TRUE_MW).replace("\n3,", "\n3,x"), "row 5, column load_0: "),
        (csv(TRUE_MW * 1000), "if the values are in kW"),
        (csv(TRUE_MW / 1000), "is the unit right"),
        (csv(-TRUE_MW), "sign looks flipped"),
        (csv(TRUE_MW.rename(columns={"load_2": "lod 2"})), "'lod 2' is no load"),
        (csv(TRUE_MW * np.nan), "no measured value"),
        ("time,load_0\n2026-06-01 00:00,0.2\n", "no row for 2026-07-01"),
    ],
    ids=["text", "kW", "GW", "sign", "misspelt", "empty", "other day"],
)
def test_a_bad_file_is_refused(inputs, text, said):
    with pytest.raises(InputRejected, match=said):
        read_measured(Source("measured", "m.csv", text.encode()), inputs, Files())


def test_a_long_table_in_the_units_stated_for_the_forecast(inputs):
    quarters = pd.date_range("2026-06-30 22:00Z", periods=100, freq="15min")
    kw = 1000 * TRUE_MW.iloc[np.arange(100) // 4 % 24, 1:].add(np.tile([-0.01, 0.01], 50), axis=0)
    long = kw.assign(time=quarters).melt("time", var_name="element", value_name="measured")
    files = Files(load_p={"units": {"value": "kW"}})
    measured = read_measured(Source("measured", "m.csv", long.to_csv(index=False).encode()), inputs, files)
    np.testing.assert_allclose(measured.read_mw, TRUE_MW * [np.nan, -1, -1])


def test_a_day_without_a_run_says_what_to_do(lfm, area):
    code, _, err = lfm("actuals", area, area.with_name("load_p.csv"), "--date", DAY)
    assert code == 1 and "no cleared run for 2026-07-01" in err


def test_flexibility_is_in_the_meters_at_its_bus_or_else_behind_it(store, run):
    with store.open(run.run_id) as view:
        buses, links = view.table("buses"), view.table("links")
    meters = Meters(buses, links, pd.Series([3, 5, 5]))
    assert [meters.behind(bus).tolist() for bus in (5, 4, 2, 6)] == [[1, 2], [1, 2], [0, 1, 2], []]
