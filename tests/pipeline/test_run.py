import datetime as dt
import re
import shutil
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import lfm
from lfm.market.request import COMPONENTS
from lfm.pipeline import stages
from lfm.store import schema
from lfm.summary import STAGES

ROOT = Path(__file__).parents[2]
DAY = dt.date(2026, 7, 15)


@pytest.fixture
def area(tmp_path):
    return Path(shutil.copytree(ROOT / "data", tmp_path / "data")) / "area.toml"


@pytest.fixture
def store(tmp_path):
    return lfm.Store(tmp_path / "store")


def table(store, summary, name):
    with store.open(summary.run_id) as view:
        return view.table(name)


def test_the_demo_cures_a_violation_and_its_tables_add_up(area, store):
    summary = lfm.run_day(area, home=store.home)
    assert summary.status == "cleared"
    assert summary.baseline.vm_min_pu < 0.895 < 0.8999 < summary.validated.vm_min_pu
    assert tuple(summary.seconds) == STAGES
    assert Path(summary.report).is_file()
    assert COMPONENTS == schema.COMPONENTS
    empty = {name for name in schema.TABLES if table(store, summary, name).empty}
    not_given = {"resources", "register", "nominations"}
    assert empty <= not_given | {"problems", "taps", "remaining", "shortfalls", "risk_shortfalls"}

    dispatch, benefits, dlmp = (table(store, summary, name) for name in ("dispatch", "benefits", "dlmp"))
    assert dispatch.payment_eur.sum() == pytest.approx(summary.payments_eur)
    assert benefits[[f"{name}_eur" for name in COMPONENTS]].sum().sum() - benefits.payments_eur.sum() == pytest.approx(
        summary.objective_eur
    )
    np.testing.assert_allclose(dlmp[[f"{name}_eur_per_mwh" for name in COMPONENTS]].sum(axis=1), dlmp.total_eur_per_mwh)
    assert len(dlmp) == 2 * 24 * dispatch.bus.nunique()
    aging_eur = table(store, summary, "asset_states").groupby("stage").aging_cost_eur.sum()
    gains = summary.benefit_eur
    assert aging_eur["baseline"] - aging_eur["validated"] == pytest.approx(
        gains.primary_aging + gains.secondary_aging + gains.cable_aging
    )


def test_temperatures_carry_over_from_the_current_run_and_not_from_a_study(area, store):
    def rises(summary, moment):
        return (
            table(store, summary, "thermal_states")
            .query("moment == @moment")[["slow_rise_k", "fast_rise_k"]]
            .to_numpy()
        )

    first = lfm.run_day(area, DAY, home=store.home)
    lfm.run_day(area, DAY, overrides=["transformers.top_oil_rise_k=70"], home=store.home)
    second = lfm.run_day(area, DAY + dt.timedelta(days=1), home=store.home)
    np.testing.assert_array_equal(rises(second, "start"), rises(first, "end"))
    assert np.abs(rises(second, "start") - rises(first, "start")).max() > 5
    with store.open(second.run_id) as view:
        assert view.info["previous_run_id"] == first.run_id


def test_a_diverging_step_fails_the_run_without_figures(area, store):
    loads = pd.read_csv(area.with_name("load_p.csv"))
    behind_substations = loads.columns[1:][loads.iloc[19, 1:] < 1]
    loads.loc[19, behind_substations] *= 3.2
    loads.to_csv(area.with_name("load_p.csv"), index=False)
    summary = lfm.run_day(area, home=store.home)
    assert summary.status == "failed"
    assert "diverged at step 19 (19:00)" in summary.problems[0].message
    assert summary.payments_eur is summary.activated_kwh is summary.validated is None
    assert [record.summary.status for record in store.runs()] == ["failed"]
    assert len(table(store, summary, "sources")) > 5


def test_a_fault_in_a_late_stage_leaves_no_figures_and_no_current_run(area, store, monkeypatch):
    monkeypatch.setattr(stages, "state_risk", lambda *_: 1 / 0)
    summary = lfm.run_day(area, DAY, home=store.home)
    assert (summary.status, summary.objective_eur) == ("failed", None)
    assert summary.problems[0].message.startswith("validation: ZeroDivisionError")
    assert store.current_run(summary.area, DAY) is None


@pytest.mark.parametrize(
    ("options", "says"), [({"overrides": ["voltage.min=0.9"]}, "min_pu"), ({"method": "best"}, "iterated")]
)
def test_a_bad_setting_is_stored_as_rejected(area, store, options, says):
    summary = lfm.run_day(area, home=store.home, **options)
    assert summary.status == store.runs()[0].summary.status == "rejected"
    assert says in summary.problems[0].message


def test_automatic_approval_never_replaces_an_approved_run(area, store):
    area.write_text(area.read_text() + "\n[approval]\nautomatic = true\n")
    first, second = (lfm.run_day(area, DAY, home=store.home) for _ in range(2))
    assert second.status == "cleared"
    current = store.current_run(first.area, DAY)
    assert (current.summary.run_id, current.approved) == (first.run_id, True)


def test_the_api_example_runs_and_names_the_whole_surface(area, monkeypatch):
    page = (ROOT / "docs" / "api.md").read_text()
    monkeypatch.chdir(area.parents[1])
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    assert all(getattr(lfm, name) and f"`{name}" in page for name in lfm.__all__)
    assert all(f"`{key}`" in page for key in lfm.Summary.model_fields)


def test_the_report_shows_a_tap_that_the_dispatch_moved(area, store):
    net = pp.from_json(area.with_name("network.json"))
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 0.5}
    for column, value in (taps | {"tap_changer_type": "Ratio"}).items():
        net.trafo.loc[0, column] = value
    pp.to_json(net, str(area.with_name("network.json")))
    area.with_name("assets.csv").write_text("element,index,set_point_pu,dead_band_pu\ntrafo,0,1.01,0.007\n")
    area.with_name("offers.csv").write_text("hour,provider,bus,p_max_kw,price_eur_per_mwh\n19,plant,1,15000,-1\n")
    summary = lfm.run_day(area, overrides=["inputs.assets=assets.csv"], home=store.home)
    positions = table(store, summary, "taps").pivot(index="step", columns="stage", values="tap_pos")
    assert positions.validated[19] > positions.baseline[19]
    assert "The dispatch moves none" not in Path(summary.report).read_text()
    assert "The dispatch moves" in Path(summary.report).read_text()
