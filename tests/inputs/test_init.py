import re

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from typer.testing import CliRunner

from flows.cli.main import build_app
from lfm.inputs.area import delivery_date, read_area
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.inputs.starter import write_area
from tests.inputs import town
from tests.inputs.town import errors


def started(net, folder, **options):
    pp.to_json(net, str(folder / "grid.json"))
    return write_area(folder / "grid.json", folder / "area", town.ZONE, **options).area_file


def ingest(area_file):
    area = read_area(area_file)
    date = delivery_date(area.settings)
    return read_inputs(area.settings, date, gather_sources(area, date))


def awkward_names():
    net = town.network()
    for name in ("=cmd()", "load_0", "time", "Mühle", "School (W)", "a,b\nc", "12"):
        pp.create_load(net, 2, 0.01 * len(net.load), name=name)
    net.line["name"] = "@SUM(A1)"
    return net


@pytest.mark.parametrize("make", [awkward_names, pn.case33bw, lambda: pn.create_cigre_network_mv(with_der="all")])
def test_the_templates_hold_the_networks_own_power(tmp_path, make):
    net = make()
    inputs = ingest(started(net, tmp_path))
    own = [
        net[element].at[index, "p_mw"] * net[element].at[index, "scaling"] * (1 if element == "sgen" else -1)
        for element, index, _ in inputs.elements.to_numpy()
    ]
    np.testing.assert_allclose(inputs.injection_mw[5], own)
    assert not any(re.search(r'(^|,)"?[=@]', file.read_text("utf-8")) for file in (tmp_path / "area").glob("*.csv"))


def test_every_commented_setting_and_template_can_be_switched_on(tmp_path):
    area_file = started(town.network(), tmp_path, step_minutes=15)
    before = read_area(area_file).settings
    area_file.write_text(re.sub(r"^# (\w+ = )", r"\1", area_file.read_text("utf-8"), flags=re.MULTILINE), "utf-8")
    after = ingest(area_file).settings
    assert after.inputs.switching == "switching.csv"
    assert after.model_copy(update={"inputs": before.inputs}) == before


def test_the_command_says_what_it_assumed_and_overwrites_nothing(tmp_path):
    (tmp_path / "grid.json").write_text(town.network_json())
    result = CliRunner().invoke(
        build_app(), ["init", str(tmp_path / "grid.json"), str(tmp_path / "a"), "--timezone", town.ZONE]
    )
    assert all(kind in result.stdout for kind in ("Primary transformers (1)", "Cables (1)", "Loads (2)"))
    assert (tmp_path / "a/load_p.csv").read_text("utf-8-sig").startswith("hour,Mühle,Σχολείο,Roofs\n")
    (tmp_path / "a/offers.csv").write_text("mine")
    assert "already holds" in errors(write_area, tmp_path / "grid.json", tmp_path / "a", town.ZONE)[0].message
    assert (tmp_path / "a/offers.csv").read_text() == "mine"


def test_commands_that_need_no_store_still_take_home(tmp_path):
    (tmp_path / "grid.json").write_text(town.network_json())
    for command in (["init", tmp_path / "grid.json", tmp_path / "a"], ["check", tmp_path / "a/area.toml"]):
        assert CliRunner().invoke(build_app(), [*map(str, command), "--home", str(tmp_path / "store")]).exit_code == 0
    assert not (tmp_path / "store").exists()
