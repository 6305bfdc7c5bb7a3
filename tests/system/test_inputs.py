"""Whole runs on the published day in every form, and on areas that `lfm init` writes."""

import pandapower as pp
import pandapower.networks as pn
import pytest
import simbench

import lfm
from lfm.inputs.starter import write_area
from tests.cases.networks import load_buses
from tests.inputs.forms import FORMS, saved_again

GRIDS = {
    "multivoltage": pn.example_multivoltage,
    "cigre mv": lambda: pn.create_cigre_network_mv(with_der="all"),
    "cigre lv": pn.create_cigre_network_lv,
    "case33bw": pn.case33bw,
    "kerber": pn.create_kerber_vorstadtnetz_kabel_1,
    "simbench": lambda: simbench.get_simbench_net("1-MV-rural--2-sw"),
}


@pytest.fixture(scope="module")
def clean(shared, tmp_path_factory):
    return lfm.run_day(shared / "published/base.toml", home=tmp_path_factory.mktemp("store"))


@pytest.mark.parametrize("form", FORMS)
def test_the_published_objective_in_every_form(shared, clean, tmp_path, form):
    area_file = shared / "published/base.toml"
    found = lfm.run_day(area_file, overrides=saved_again(area_file, tmp_path, [form] * 5), home=tmp_path / "store")
    assert found.objective_eur == pytest.approx(clean.objective_eur, abs=0.005), found.problems


@pytest.mark.parametrize("grid", GRIDS)
def test_a_new_area_runs_at_once_and_matches_pandapower(tmp_path, grid):
    net = GRIDS[grid]()
    pp.to_json(net, str(tmp_path / "grid.json"))
    area_file = write_area(tmp_path / "grid.json", tmp_path / "area", "Europe/Berlin").area_file
    summary = lfm.run_day(area_file, home=tmp_path / "store")
    assert summary.cleared, summary.problems
    pp.runpp(net, numba=False)
    assert summary.baseline.vm_min_pu == pytest.approx(net.res_bus["vm_pu"].min(), abs=1e-6)

    rows = [f"18,p{bus},{bus},{kw:.3f},-400\n" for bus, kw in load_buses(net).items()]
    (tmp_path / "area/offers.csv").write_text("hour,provider,bus,p_max_kw,price_eur_per_mwh\n" + "".join(rows))
    with lfm.Store(tmp_path / "store").open(lfm.run_day(area_file, home=tmp_path / "store").run_id) as view:
        bought = view.table("dispatch").query("accepted_kw > 0")
        validated = view.table("bus_states").query("stage == 'validated' and step == 18")
    assert len(bought)
    pp.create_sgens(net, bought["bus"].to_numpy(), bought["accepted_kw"].to_numpy() / 1000)
    pp.runpp(net, numba=False)
    assert validated["vm_pu"].tolist() == pytest.approx(net.res_bus["vm_pu"][validated["bus"]].tolist(), abs=1e-6)
