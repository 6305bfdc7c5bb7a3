import tomllib
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import lfm
from lfm.examples import write_example
from lfm.examples.cigre_grid import cigre_grid, cigre_zones

DEMO = Path(__file__).parents[2] / "data"


def assert_same_power_flow(ours, theirs):
    for net in (ours, theirs):
        pp.runpp(net, numba=False)
    for table in ("res_bus", "res_line", "res_trafo", "res_load"):
        pd.testing.assert_frame_equal(ours[table], theirs[table], atol=1e-7, rtol=0, check_index_type=False)


def test_the_demo_is_the_generators_output(tmp_path):
    area = write_example("cigre", tmp_path)
    assert {file.name for file in DEMO.iterdir() if file.is_file()} == {file.name for file in tmp_path.iterdir()}
    demo = tomllib.loads((DEMO / "area.toml").read_text())
    assert demo.pop("risk")["confidence"] == 0.95 and tomllib.loads(area.read_text()) == demo
    for file in tmp_path.glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(file), pd.read_csv(DEMO / file.name), rtol=1e-3)
    assert_same_power_flow(*(pp.from_json(str(folder / "network.json")) for folder in (tmp_path, DEMO)))


def test_the_grid_is_the_published_one(shared):
    net = cigre_grid()
    assert_same_power_flow(net, pp.from_json(str(shared / "published" / "network.json")))
    pd.testing.assert_frame_equal(cigre_zones(net), pd.read_csv(shared / "published" / "zones.csv"))


def test_moving_the_loads_keeps_the_benchmarks_demand():
    net, benchmark = cigre_grid(), pp.networks.create_cigre_network_mv()
    mv_bus = net.load["bus"].replace(dict(net.trafo.loc[2:, ["lv_bus", "hv_bus"]].to_numpy()))
    np.testing.assert_allclose(
        net.load.groupby(mv_bus)[["p_mw", "q_mvar"]].sum(), benchmark.load.groupby("bus")[["p_mw", "q_mvar"]].sum()
    )


def test_the_demo_cures_an_undervoltage(tmp_path):
    summary = lfm.run_day(DEMO / "area.toml", home=tmp_path)
    assert (summary.status, summary.problems) == ("cleared", ())
    assert summary.baseline.vm_min_pu < 0.895
    assert summary.validated.vm_min_pu > 0.9 and summary.risk.met and not summary.risk.high


def test_the_stress_day_leaves_a_violation(tmp_path):
    summary = lfm.run_day(write_example("cigre-stress", tmp_path / "area"), home=tmp_path / "store")
    assert summary.status == "cleared_with_violations"
    assert summary.baseline.vm_min_pu + 0.01 < summary.validated.vm_min_pu < 0.899
