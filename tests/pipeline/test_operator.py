import json
import subprocess
import sys

import pandas as pd
import pytest

import lfm
from lfm.examples import write_example

WITHOUT_THE_GRID = """
import sys
sys.modules["pandapower"] = sys.modules["prefect"] = None
from flows.cli.main import main
main()
"""


def exported(folder, example, method=None, name="request.json"):
    summary = lfm.run_day(write_example(example, folder / "area"), method=method, home=folder / "store")
    lfm.export_request(lfm.Store(folder / "store"), summary.run_id, folder / name)
    return summary, folder / name, folder / "area" / "offers.csv"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return exported(tmp_path_factory.mktemp("demo"), "cigre")


def test_the_command_gives_the_runs_payments_without_pandapower(demo, tmp_path):
    summary, request, offers = demo
    pd.read_csv(offers).sample(frac=1, random_state=0).to_csv(tmp_path / "shuffled.csv", index=False)
    arguments = ["clear", request, tmp_path / "shuffled.csv", "--json", "--dispatch", tmp_path / "out.csv"]
    done = subprocess.run([sys.executable, "-c", WITHOUT_THE_GRID, *arguments], capture_output=True, text=True)
    result = json.loads(done.stdout)
    assert result["payments_eur"] == pytest.approx(summary.payments_eur, abs=1e-6)
    assert result["activated_kwh"] == pytest.approx(summary.activated_kwh, abs=1e-6)
    assert result["predicted"]["objective_eur"] == pytest.approx(summary.predicted.objective_eur, abs=1e-6)
    assert result["problems"] == []
    assert pd.read_csv(tmp_path / "out.csv").payment_eur.sum() == pytest.approx(summary.payments_eur, abs=1e-4)


def test_a_one_shot_request_reproduces_its_run(tmp_path):
    summary, request, offers = exported(tmp_path, "cigre-stress", "one-shot", "request.json.gz")
    assert lfm.clear_request(request, offers).payments_eur == pytest.approx(summary.payments_eur, abs=1e-6)


def test_the_runs_provider_limits_hold_unless_others_are_given(tmp_path):
    summary, request, offers = exported(tmp_path, "providers", name="new folder/request.json")
    assert lfm.clear_request(request, offers).payments_eur == pytest.approx(summary.payments_eur, abs=1e-6)
    (tmp_path / "none.csv").write_text("provider,kind\n")
    unlimited = lfm.clear_request(request, offers, tmp_path / "none.csv")
    assert unlimited.predicted.objective_eur > summary.predicted.objective_eur + 1


def test_other_offers_clear_much_as_a_run_with_them_does(demo, tmp_path):
    summary, request, offers = demo
    table = pd.read_csv(offers)
    table.assign(price_eur_per_mwh=0.8 * table.price_eur_per_mwh).to_csv(tmp_path / "cheap.csv", index=False)
    result = lfm.clear_request(request, tmp_path / "cheap.csv")
    run = lfm.run_day(
        offers.with_name("area.toml"), overrides=[f"inputs.offers={tmp_path / 'cheap.csv'}"], home=tmp_path
    )
    assert run.activated_kwh > 1.1 * summary.activated_kwh
    assert result.activated_kwh == pytest.approx(run.activated_kwh, rel=0.1)
    assert "not the offers that the request was issued for" in result.problems[-1].message


def test_no_offers_buy_nothing_and_an_unlisted_place_is_left_out(demo, tmp_path):
    _, request, _ = demo
    header = "hour,provider,bus,p_max_kw,price_eur_per_mwh\n"
    (tmp_path / "none.csv").write_text(header)
    assert lfm.clear_request(request, tmp_path / "none.csv").payments_eur == 0
    (tmp_path / "two.csv").write_text(header + "19,a,2,50,1\n19,b,15,50,1\n")
    result = lfm.clear_request(request, tmp_path / "two.csv")
    assert [(row["provider"], row["accepted_kw"]) for row in result.dispatch] == [("b", 50)]
    assert result.problems[0].row == 2


def test_the_file_lists_places_and_holds_nothing_of_the_network_tables(demo):
    text = demo[1].read_text()
    request = json.loads(text)
    assert request["terms"]["trafo_buses"]["2"] == 15
    assert set(request["terms"]["trafo_buses"].values()) <= set(request["buses"])
    assert not any(word in text for word in ("from_bus", "hv_bus", "ohm", "vk_percent", "load_1", "Line "))


@pytest.mark.parametrize(
    ("damage", "says"),
    [
        (lambda request: request.update(version=3), "needs a newer lfm"),
        (lambda request: request.update(format="other"), "not a request"),
        (lambda request: request.pop("limits"), "lacks 'limits'"),
        (lambda request: request["origin_mw"].pop(), "origin_mw should have the shape"),
        (lambda request: request["assets"]["group"].__setitem__(0, 10**6), "group points outside"),
        (lambda request: request["value_eur_per_mw"][0][0].__setitem__(0, None), "not a number"),
        (lambda request: request["guidance"]["accepted_kw"].pop(), "does not fit"),
    ],
)
def test_a_damaged_request_is_rejected(demo, tmp_path, damage, says):
    request = json.loads(demo[1].read_text())
    damage(request)
    (tmp_path / "damaged.json").write_text(json.dumps(request))
    with pytest.raises(lfm.InputRejected, match=says):
        lfm.clear_request(tmp_path / "damaged.json", demo[2])


def test_the_arguments_in_the_wrong_order_exit_2_with_one_json_object(demo, lfm_cli):
    done = lfm_cli("clear", demo[2], demo[1], "--json")
    (problem,) = json.loads(done.stdout)["problems"]
    assert (done.returncode, problem["file"]) == (2, "offers.csv")
    assert done.stderr.startswith("error: offers.csv: not a request")
