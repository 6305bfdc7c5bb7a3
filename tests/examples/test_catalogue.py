import datetime as dt
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import lfm
from flows.cli.main import build_app
from lfm.day import DeliveryDay
from lfm.examples import write_example
from lfm.market.offers import Resource
from tests.cases.providers import broken_constraints


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def cleared(area, tmp_path):
    summary = lfm.run_day(area, home=tmp_path / "store")
    assert (summary.status, summary.problems) == ("cleared", ())
    with lfm.Store(tmp_path / "store").open(summary.run_id) as view:
        return summary, {name: view.table(name) for name in ("dispatch", "step_states", "prices", "resources")}


def test_the_command_writes_the_same_files_again(tmp_path):
    for folder in ("a", "a", "b c"):
        done = CliRunner().invoke(build_app(), ["example", "cigre-stress", str(tmp_path / folder)])
        assert done.exit_code == 0
    assert f"lfm run '{tmp_path / 'b c' / 'area.toml'}'" in done.stdout
    assert contents(tmp_path / "a") == contents(tmp_path / "b c")


def test_no_file_is_overwritten_and_none_is_added_beside_a_clash(tmp_path):
    (tmp_path / "prices.csv").write_text("mine")
    with pytest.raises(lfm.InputRejected, match=r"would overwrite prices\.csv"):
        write_example("cigre", tmp_path)
    with pytest.raises(lfm.InputRejected, match="a file, not a folder"):
        write_example("cigre", tmp_path / "prices.csv")
    with pytest.raises(lfm.InputRejected, match="cannot be written here"):
        write_example("cigre", tmp_path / "prices.csv" / "below")
    assert contents(tmp_path) == {"prices.csv": b"mine"}


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("oberhein", None, "did you mean oberrhein"),
        ("paper", None, "needs --data"),
        ("paper", "absent", "needs the folder"),
        ("paper", ".", "lacks base_load_P_mw.csv"),
        ("cigre", ".", "only the example paper"),
        ("simbench:1-MV-rural-0-sw", None, "did you mean simbench:1-MV-rural--0-sw"),
        ("simbench:1-EHV-mixed--0-sw", None, "transmission grid"),
    ],
)
def test_a_wrong_call_names_its_remedy(tmp_path, name, data, message):
    with pytest.raises(lfm.InputRejected, match=message):
        write_example(name, tmp_path / "area", data=data and tmp_path / data)
    assert not (tmp_path / "area").exists()


def test_simbench_is_an_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(lfm.InputRejected, match="pip install simbench"):
        write_example("simbench:1-MV-rural--0-sw", tmp_path)


def test_an_example_runs_on_any_day_but_those_of_a_clock_change(tmp_path):
    area = write_example("cigre", tmp_path / "area")
    assert lfm.run_day(area, dt.date(2031, 1, 9), home=tmp_path / "store").status == "cleared"
    for date, hours in ((dt.date(2026, 3, 29), 23), (dt.date(2026, 10, 25), 25)):
        summary = lfm.run_day(area, date, home=tmp_path / "store")
        assert summary.status == "rejected" and f"has {hours} hours" in summary.problems[0].message


def test_cigre_pv_curtails_a_midday_overvoltage(tmp_path):
    summary, tables = cleared(write_example("cigre-pv", tmp_path / "area"), tmp_path)
    assert summary.steps == 96 and summary.baseline.vm_max_pu > 1.105
    taken = tables["dispatch"].query("accepted_kw > 0")
    assert set(taken["direction"]) == {"down"} and taken["step"].between(36, 68).all()
    assert (tables["prices"]["price_eur_per_mwh"][taken["step"]] < 0).any()


def test_every_provider_is_activated_within_its_limits(tmp_path):
    summary, tables = cleared(write_example("providers", tmp_path / "area"), tmp_path)
    offers = tables["dispatch"].rename(columns={"offered_kw": "p_max_kw"})
    kwh = offers.pivot_table("accepted_kw", "provider", "direction", "sum")
    assert len(kwh) == 5 and (kwh["up"] > 30).all()
    assert kwh["down"].dropna().to_dict() == pytest.approx(
        {"EV fleet": kwh["up"]["EV fleet"], "Heat pumps": 1.1 * 180, "Cold store": 170}
        | {"Battery": kwh["up"]["Battery"] / 0.95**2}
    )
    rows = pd.read_csv(tmp_path / "area" / "resources.csv").iterrows()
    resources = [Resource(**row.dropna()) for _, row in rows]
    day = DeliveryDay(summary.date, "Europe/Berlin", 60)
    assert not broken_constraints(offers, offers["accepted_kw"].to_numpy(), resources, day)
