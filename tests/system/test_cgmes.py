import os
import shutil

import pytest
from typer.testing import CliRunner

import lfm
from flows.cli.main import build_app
from lfm.audit import replay
from lfm.grid.assets import asset_table
from lfm.inputs.area import missing_inputs, read_area
from lfm.inputs.digest import digest_of_files
from lfm.inputs.network.delivery import gather_network
from lfm.inputs.network.grid_model import read_network
from tests.inputs import town
from tests.inputs.cgmes import zipped
from tests.inputs.cgmes_town import of
from tests.inputs.cgmes_town import town as model_of_town
from tests.inputs.solving import inputs_of, messages, started, voltages_by_name
from tests.inputs.town import DATE, errors


def read(model, found=None, slack=()):
    documents = model if isinstance(model, dict) else model.documents()
    return read_network(town.source("network", zipped(documents)), found or town.findings(), slack)


def saved(model, folder):
    (folder / "town.zip").write_bytes(zipped(model.documents()))
    return folder / "town.zip"


def by_pypowsybl(path):
    """The voltage at each load, and at the regulated bar, with the tap changer at work."""
    import pypowsybl as powsybl

    network = powsybl.network.load(str(path))
    buses = network.get_generators().set_index("name")["bus_id"]
    parameters = powsybl.loadflow.Parameters(
        distributed_slack=False,
        transformer_voltage_control_on=True,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": buses["infeed"],
            "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
        },
    )
    assert powsybl.loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    levels = network.get_buses().join(network.get_voltage_levels(), on="voltage_level_id", rsuffix="_level")
    return (levels["v_mag"] / levels["nominal_v"]).set_axis(levels["name_level"].str.removeprefix("level_")).dropna()


@pytest.mark.parametrize("version", ["2.4.15", "3.0"])
def test_taps_motors_fuses_pv_and_a_battery_agree_with_pypowsybl(tmp_path, version):
    inputs = started(saved(model_of_town(version), tmp_path), tmp_path)
    theirs = by_pypowsybl(saved(model_of_town(version, plain=True), tmp_path))
    assert set(theirs.index) >= {"top", "bar", "works", "far", "street", "third"}
    assert voltages_by_name(inputs)[theirs.index].to_dict() == pytest.approx(theirs.to_dict(), abs=1e-5)
    assert 1.03 <= theirs["bar"] <= 1.05
    assert inputs.net.storage["name"].tolist() == (["store"] if version == "3.0" else [])
    assert "cannot be converted" not in messages(inputs)


def test_what_is_skipped_or_unknown_is_named(tmp_path):
    model = model_of_town()
    model.equipment("FrequencyConverter", "drive", ["far"])
    model.equipment("Breaker", "loose", ["far"], state={"Switch.open": False})
    model.equipment("Breaker", "tie", ["far", "spare"], state={"Switch.open": False})
    model.add("RegularTimePoint", "noon")
    del model.values("spur")["Conductor.length"]
    inputs = started(saved(model, tmp_path), tmp_path)
    for words in ("FrequencyConverter 'drive'", "Breaker 'loose'", "RegularTimePoint (1)", "without a length"):
        assert words in messages(inputs)
    assert inputs.net.switch["name"].tolist()[:2] == ["tie", "fuse"]
    assert asset_table(inputs).set_index("name")["installed_size"][["cable", "spur"]].tolist() == [6, 0]


def test_a_plan_connects_a_line_that_is_open_at_one_end(tmp_path):
    net = started(saved(model_of_town(), tmp_path), tmp_path).net
    (ring,) = net.line.index[net.line["name"] == "ring"]
    (tmp_path / "area/switching.csv").write_text(f"hour,element,index,in_service\n0,line,{ring},true\n")
    meshed = voltages_by_name(inputs_of(tmp_path / "area/area.toml", "inputs.switching=switching.csv"))
    assert meshed["bar"] - meshed["far"] < 0.015  # 0.04 with the ring open


def test_controls_and_load_responses_are_read_from_the_model():
    model = model_of_town()
    model.values("avr")["RegulatingControl.Terminal"] = "#houses1"
    model.add("LoadResponseCharacteristic", "lamps", of("LoadResponseCharacteristic", exponentModel=True))
    model.values("lamps").update(of("LoadResponseCharacteristic", pVoltageExponent=1, qVoltageExponent=2))
    model.values("school")["EnergyConsumer.LoadResponse"] = "#lamps"
    grid = read(model)
    (regulator,) = grid.regulators
    assert grid.net.bus.at[regulator.bus, "name"] == "far"
    assert (regulator.set_point_pu, regulator.dead_band_pu) == pytest.approx((1.04, 0.02))
    shares = grid.net.load.set_index("name").loc["school", ["const_i_p_percent", "const_z_q_percent"]]
    assert shares.tolist() == [100, 100]
    model.values("oltc", "SSH")["TapChanger.controlEnabled"] = False
    assert read(model).regulators == ()


def test_the_slack_is_the_only_infeed_or_the_named_one():
    model = model_of_town()
    model.values("infeed", "SSH")["ExternalNetworkInjection.referencePriority"] = 0
    assert read(model).net.ext_grid[["name", "vm_pu"]].to_numpy().tolist() == [["infeed", pytest.approx(111 / 110)]]
    model.equipment("ExternalNetworkInjection", "neighbour", ["far"], state=of("ExternalNetworkInjection", p=-1, q=0))
    model.values("neighbour", "SSH")["ExternalNetworkInjection.referencePriority"] = 0
    refusal = errors(read, model)[0].message
    assert "grid.slack" in refusal and "'neighbour'" in refusal and "'infeed'" in refusal
    model.values("infeed", "SSH")["ExternalNetworkInjection.referencePriority"] = 1
    net = read(model, slack=["neighbour"]).net
    assert (net.ext_grid["name"].tolist(), net.gen["name"].tolist()) == (["neighbour"], ["infeed"])


def test_missing_boundary_files_are_named_as_the_cause():
    model = model_of_town()
    model.objects["EQ_BD"]["kv110"] = model.objects["EQ"].pop("kv110")
    documents = model.documents()
    assert read(documents).net.bus["vn_kv"].max() == 110
    del documents["town_EQ_BD.xml"]
    assert "boundary files" in errors(read, documents)[0].message


def test_two_hours_or_a_spoiled_value_are_refused_by_name():
    model = model_of_town()
    documents = model.documents()
    model.values("houses", "SSH")["EnergyConsumer.p"] = "3,5"
    assert "EnergyConsumer 'houses' needs a number as its p" in errors(read, model)[0].message
    documents["town_SSH_later.xml"] = model.documents()["town_SSH.xml"]
    assert "one hour only" in errors(read, documents)[0].message


@pytest.mark.parametrize("form", ["folder", "one XML file", "XML files", "zips", "pattern"])
def test_each_form_of_delivery_gives_the_same_network(tmp_path, form):
    documents = model_of_town().documents()
    documents["town_DY.xml"] = documents["town_TP.xml"].replace("Topology-EU", "Dynamics-EU")
    for name, text in documents.items():
        if form in ("zips", "pattern"):
            (tmp_path / f"{name}.zip").write_bytes(zipped({name: text}))
        else:
            (tmp_path / name).write_text(text)
    files = sorted(tmp_path.iterdir())
    (tmp_path / "notes.txt").write_text("not part of the model")
    paths = {"folder": [tmp_path], "one XML file": files[:1], "pattern": [tmp_path / "*.zip"]}.get(form, files)
    grid = read_network(gather_network(paths), found := town.findings())
    assert grid.net.load[["name", "p_mw"]].to_numpy().tolist() == [["houses", 3], ["school", 0.3], ["mill", 5]]
    assert any("town_DY.xml" in problem.message for problem in found.problems)


def test_the_digest_of_a_folder_follows_its_content_only(tmp_path):
    area, folder = read_area(town.write_area(tmp_path), ["inputs.network=model"]), tmp_path / "model"
    folder.mkdir()
    assert missing_inputs(area, DATE) == ["model"]
    for name, text in model_of_town().documents().items():
        (folder / name).write_text(text)
    before, state = digest_of_files(area, DATE), folder / "town_SSH.xml"
    os.utime(state, (1e9, 1e9))
    assert missing_inputs(area, DATE) == [] and digest_of_files(area, DATE) == before
    state.write_text(state.read_text().replace(">0.3<", ">0.4<"))
    assert digest_of_files(area, DATE) not in (before, None)


def test_a_run_on_a_folder_replays_without_it(tmp_path):
    folder = tmp_path / "model"
    folder.mkdir()
    for name, text in model_of_town().documents().items():
        (folder / name).write_text(text)
    arguments = ["init", *map(str, folder.iterdir()), str(tmp_path / "area"), "--slack", "infeed"]
    assert CliRunner().invoke(build_app(), arguments).exit_code == 0
    summary = lfm.run_day(tmp_path / "area/area.toml", overrides=["inputs.network=../model"], home=tmp_path / "store")
    shutil.rmtree(folder)
    assert summary.cleared and replay(lfm.Store(tmp_path / "store"), summary.run_id).passed
