import json
import pickle
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pytest
from pandapower import control

from lfm.inputs.assets import read_assets
from lfm.inputs.model import Regulator
from lfm.inputs.network.grid_model import read_network
from tests.inputs import cgmes, town
from tests.inputs.town import errors


def read(content, found=None):
    content = content if isinstance(content, str | bytes) else pp.to_json(content)
    return read_network(town.source("network", content), found or town.findings())


def voltages(net):
    pp.runpp(net, numba=False)
    return net.res_bus["vm_pu"].to_numpy()


@pytest.fixture(scope="module")
def regulated(tmp_path_factory):
    net = town.network()
    control.DiscreteTapControl(net, 0, 1.0, 1.03)
    control.ConstControl(net, "load", "p_mw", [0])
    control.ContinuousTapControl(net, 0, 0.9, in_service=False)
    folder = tmp_path_factory.mktemp("network")
    pp.to_json(net, str(folder / "net.json"))
    pp.to_excel(net, str(folder / "net.xlsx"))
    return folder


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_the_network_and_its_controllers_as_data(regulated, name):
    found = town.findings()
    grid = read((regulated / name).read_bytes(), found)
    np.testing.assert_allclose(voltages(grid.net), voltages(town.network()), atol=1e-12)
    assert grid.net.controller.empty
    assert grid.regulators == (Regulator("trafo", 0, 1, pytest.approx(1.015), pytest.approx(0.03)),)
    assert "ConstControl (1)" in town.warnings(found)
    (changed,) = read_assets(town.source("assets", "element,index,set_point_pu\ntrafo,0,1.04"), grid, found)[1]
    assert (changed.set_point_pu, changed.dead_band_pu) == (1.04, pytest.approx(0.03))


def test_the_format_of_pandapower_1():
    old = {
        "version": 1.6,
        "bus": {"vn_kv": {"0": 20.0, "1": 20.0}, "in_service": {"0": True, "1": True}},
        "ext_grid": {"bus": {"0": 0}, "vm_pu": {"0": 1.0}, "va_degree": {"0": 0.0}, "in_service": {"0": True}},
        "sgen": {
            "bus": {"0": 1},
            "p_kw": {"0": -500.0},
            "q_kvar": {"0": 0.0},
            "scaling": {"0": 1.0},
            "in_service": {"0": True},
        },
    }
    old["sgen"]["type"] = {"0": "PV"}
    old["gen"] = {column: {} for column in ("bus", "p_kw", "vm_pu", "type", "in_service")}
    assert read(json.dumps(old)).elements["p_mw"].tolist() == [0.5]


@pytest.fixture
def foreign(tmp_path, monkeypatch):
    """The description of an object from a module of our own, which nothing may import."""
    (tmp_path / "lfm_foreign_module.py").write_text("class Thing: ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "lfm_foreign_module", "_class": "Thing", "_object": "{}"}
    assert "lfm_foreign_module" not in sys.modules


@pytest.mark.parametrize("where", ["entry", "cell", "text cell", "escaped", "controller", "class"])
def test_a_foreign_module_is_refused_unimported(foreign, where):
    file = json.loads(town.network_json())
    entries = file["_object"]
    buses = json.loads(entries["bus"]["_object"])
    if where == "entry":
        entries["extra"] = [foreign]
    elif where == "class":
        entries["extra"] = foreign | {"_module": "pandapower.auxiliary"}
    elif where == "controller":
        module = "pandapower.control.controller.const_control"
        entries["extra"] = {
            "_module": module,
            "_class": "ConstControl",
            "_object": json.dumps({"data_source": foreign}),
        }
    else:
        buses["data"][0][0] = json.dumps(foreign) if where == "text cell" else foreign
        entries["bus"]["_object"] = json.dumps(buses).replace(
            "_module", "\\u005fmodule" if where == "escaped" else "_module"
        )
    assert "not on the allowed list" in errors(read, json.dumps(file))[0].message


def test_a_workbook_is_guarded_alike(foreign, regulated, tmp_path):
    book = openpyxl.load_workbook(regulated / "net.xlsx")
    book["controller"]["B2"] = json.dumps(foreign)
    book.save(tmp_path / "net.xlsx")
    assert "not on the allowed list" in errors(read, (tmp_path / "net.xlsx").read_bytes())[0].message


def test_a_table_given_as_a_path_is_refused(tmp_path):
    file = json.loads(town.network_json())
    (tmp_path / "bus.json").write_text(file["_object"]["bus"]["_object"])
    file["_object"]["bus"]["_object"] = str(tmp_path / "bus.json")
    assert "given as the path" in errors(read, json.dumps(file))[0].message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (pickle.dumps({}), "pickle"),
        ('{"shopping": ["milk"]}', "not a pandapower network"),
        ("[1]", "not a pandapower network"),
        ('{"bus": {"vn_kv": {"0": 20}}, "line": {"from_bus": {"0": 0}}}', "lacks the columns"),
        ('{"bus": ', "not valid JSON"),
        ("[" * 100_000, "cannot be read"),
        (cgmes.zipped({"notes.txt": ""}), "no whole CGMES model"),
    ],
    ids=range(7),
)
def test_files_that_are_no_network(content, words):
    assert words in errors(read, content)[0].message


def setting(element, column, value):
    def change(net):
        net[element].loc[0, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda net: pp.create_svc(net, 2, 1, -10, 1.0, 140, name="Booster"),
            "FACTS devices are not modelled: svc 0 ('Booster')",
        ),
        (lambda net: pp.create_dcline(net, 1, 2, 1, 1, 0, 1, 1), "DC parts are not modelled: dcline 0"),
        (setting("ext_grid", "in_service", False), "no slack"),
        (setting("load", "bus", 77), "load 0 refers to bus 77"),
        (setting("switch", "element", 5), "switch 0 refers to line 5"),
        (setting("line", "length_km", -1.0), "line 0 needs a number from 0 to 10,000 as its length_km"),
        (
            lambda net: net.trafo.insert(0, "tap_pos", net.trafo.pop("tap_pos").map(lambda _: "up")),
            "trafo 0 needs a number as its tap_pos",
        ),
        (setting("trafo", "vkr_percent", 15.0), "trafo 0 needs at most its vk_percent as its vkr_percent"),
        (setting("trafo", "vkr_percent", np.nan), "trafo 0 needs a number"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(change, words):
    net = town.network()
    change(net)
    assert words in errors(read, net)[0].message


def test_what_is_assumed_is_warned_about_by_name():
    net, found = town.network(), town.findings()
    net.line.loc[0, ["type", "max_i_ka"]] = None, np.nan
    net.trafo.loc[0, ["tap_changer_type", "tap_pos"]] = None, 2
    pp.set_user_pf_options(net, trafo_loading="power")
    pp.create_gen(net, 2, 0.1, reactive_capability_curve=True)
    pp.create_svc(net, 2, 1, -10, 1.0, 140, in_service=False)
    assert read(net, found).net.user_pf_options == {}
    for words in (
        "trafo_loading",
        "\"ol\": line 0 ('Long cable')",
        "max_i_ka",
        "tap_changer_type: trafo 0 ('Primary')",
        "at every power: gen 0",
    ):
        assert words in town.warnings(found)


def test_cgmes_as_a_zip_of_zips():
    found = town.findings()
    grid = read(
        cgmes.zipped({f"{name}.zip": cgmes.zipped({name: text}) for name, text in cgmes.documents().items()}), found
    )
    assert grid.elements[["name", "p_mw"]].to_numpy().tolist() == [["Farm", 2]]
    # The drop is (R P + X Q) / V.
    assert sorted(voltages(grid.net)) == pytest.approx([1.02 - 4.5 / 400 / 1.009, 1.02], abs=1e-5)
    assert "lines without a type" in town.warnings(found)
    assert "max_i_ka" in town.warnings(found)


def test_cgmes_with_entities_is_refused():
    documents = cgmes.documents()
    documents["TP.xml"] = '<!DOCTYPE r [<!ENTITY e "1">]>' + documents["TP.xml"]
    assert "entities" in errors(read, cgmes.zipped(documents))[0].message
