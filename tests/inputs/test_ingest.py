import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import lfm
from flows.cli.main import build_app
from lfm.inputs.area import read_area
from lfm.inputs.ingest import gather_sources, read_inputs, stale_inputs
from lfm.settings import Settings
from tests.inputs import town
from tests.inputs.forms import saved_again
from tests.inputs.town import DATE, LOAD_MW, csv, errors, hourly


def ingest(area_file, *overrides, date=DATE):
    area = read_area(area_file, overrides)
    return read_inputs(area.settings, date, gather_sources(area, date))


def test_a_day_reads_again_from_its_stored_bytes(tmp_path):
    first = ingest(
        town.write_area(
            tmp_path,
            assets="element,index,life_hours\nline,0,5\n",
            zones="bus,zone\n3,a\n",
            resources="provider,kind,energy_kwh\nAcme,energy,50\n",
            switching="hour,element,index,tap_pos\n3,trafo,0,1\n",
            voltage_limits="bus,min_pu\n3,0.95\n",
        )
    )
    shutil.rmtree(tmp_path)
    again = read_inputs(Settings.model_validate_json(first.settings.model_dump_json()), DATE, first.sources)
    np.testing.assert_allclose(again.injection_mw, LOAD_MW * [-1, -1, 1])
    assert again.offers[["step", "bus"]].to_numpy().tolist() == [[19, 3]]
    assert (again.zones, again.asset_overrides, again.resources[0].energy_kwh) == (
        {3: "a"},
        {("line", 0): {"life_hours": 5}},
        50,
    )
    assert (len(again.switching), len(again.voltage_limits), again.problems) == (1, 24, first.problems)
    assert {check.role for check in again.checks} == {source.role for source in again.sources} - {"area"}
    assert [problem.file for problem in stale_inputs(again, first.sources)] == ["load_p.csv", "prices.csv"]
    assert stale_inputs(again, [town.source("load_p", "another")]) == ()


def test_one_missing_file_hides_no_other_finding(tmp_path):
    area_file = town.write_area(tmp_path, prices=None, load_p=csv(hourly(LOAD_MW * 1000)), zones="bus,zone\n9,a\n")
    assert {problem.file for problem in errors(ingest, area_file)} == {"prices.csv", "load_p.csv", "zones.csv"}


@pytest.mark.parametrize(
    ("frame", "row", "column"),
    [
        (hourly(LOAD_MW * 1000), 25, "load_0"),
        (hourly(LOAD_MW).drop(index=7), 8, "hour"),
        (hourly(LOAD_MW).drop(columns="load_1"), 1, "load_1"),
    ],
    ids=["kW", "missing hour", "missing load"],
)
def test_check_exits_2_with_file_and_place(tmp_path, frame, row, column):
    result = CliRunner().invoke(build_app(), ["check", str(town.write_area(tmp_path, load_p=csv(frame))), "--json"])
    answer = json.loads(result.stdout)
    problem = next(problem for problem in answer["problems"] if problem["severity"] == "error")
    assert (result.exit_code, answer["status"]) == (2, "rejected")
    assert (problem["file"], problem["row"], problem["column"]) == ("load_p.csv", row, column)
    assert f"load_p.csv, row {row}, column {column}" in result.stderr


def test_check_passes_good_inputs(tmp_path):
    result = CliRunner().invoke(build_app(), ["check", str(town.write_area(tmp_path)), "--set", "step_minutes=15"])
    assert result.exit_code == 0
    assert "town, 2026-07-08: the inputs can be cleared. Steps: 96" in result.stdout


def test_the_published_day_in_mixed_forms_has_the_same_objective(shared, tmp_path):
    area_file = shared / "published/base.toml"
    forms = ["thousands separators", "parquet", "quarter hours", "from 1", "several days"]
    clean, mixed = (
        lfm.run_day(area_file, method="one-shot", overrides=overrides, home=tmp_path / "store")
        for overrides in ([], saved_again(area_file, tmp_path, forms))
    )
    assert mixed.objective_eur == pytest.approx(clean.objective_eur, abs=0.005)
    assert {problem.file for problem in clean.problems if problem.file and problem.severity != "info"} == {
        "weather.csv"
    }


def test_steps_of_two_lengths_are_ambiguous(tmp_path):
    area_file = town.write_area(
        tmp_path, load_p=LOAD_MW.rename_axis("step").to_csv(), offers="step,provider,bus,p_max_kw,price\n19,a,3,10,50\n"
    )
    (problem,) = errors(ingest, area_file, "step_minutes=15")
    assert (problem.file, problem.column) == ("offers.csv", "step")
