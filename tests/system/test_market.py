"""Whole runs on several providers' tables, through the gate."""

import datetime as dt
import hashlib

import pytest

from lfm.audit import replay
from lfm.inputs.area import read_area
from lfm.pipeline.operator import clear_request, export_request
from lfm.pipeline.recorded import run_day
from lfm.settlement.settle import settle
from lfm.store import Store
from lfm.workday.changed_inputs import reason_to_clear_again
from lfm.workday.desk import Desk
from tests.cases.market import HEADER, RESOURCES, on_eve, write_market
from tests.inputs.town import DATE

AUTOMATIC = '[approval]\nautomatic = true\n[clearing]\nmethod = "one-shot"\n'
MILL, BAKERY = f"{HEADER}19,Mill,3,10,1\n", f"{HEADER}19,Bäckerei,1,10,-1\n"


@pytest.fixture
def set_clock(monkeypatch):
    def set_to(time):
        for clock in ("lfm.workday.timetable.now", "lfm.store.store.now"):
            monkeypatch.setattr(clock, lambda: time)

    return set_to


def test_a_day_from_submissions_and_files_to_payment(tmp_path, set_clock):
    path = write_market(tmp_path, '["portal", "in"]', AUTOMATIC, resources=RESOURCES)
    store, area = Store(tmp_path / "home"), read_area(path)
    (tmp_path / "in").mkdir()
    (tmp_path / "in/bakery.csv").write_text(BAKERY)
    desk = Desk(store, area)

    def send(provider, kind, text, at):
        return desk.submit(provider, DATE, kind, text.encode(), "table", on_eve(at)).receipt

    def run(at, *overrides):
        set_clock(on_eve(at))
        return run_day(path, DATE, overrides=overrides, home=store.home)

    def is_due_again(at):
        return bool(reason_to_clear_again(store, area, DATE, on_eve(at)))

    send("Mill", "baseline", "hour,baseline_kw\n19,300\n", "09:00")
    early = run("10:00")
    assert early.cleared and early.context.held_back == ("it was cleared before gate closure",)
    battery = "hour,bus,p_max_kw,price\n19,3,80,0\n"
    receipts = [
        send("Mill", "offers", MILL, "11:00"),
        send("Mill", "baseline", "hour,baseline_kw\n19,100\n", "11:00"),
        send("Battery", "offers", battery, "11:00"),
        send("Battery", "resources", '{"initial_kwh": 20, "final_kwh": 0}', "11:00"),
    ]
    assert not is_due_again("13:59") and is_due_again("14:00")

    # Long after the gate, so that only its receipt shows that the nomination came in time.
    binding = run("16:00")
    assert store.find(binding.run_id).approved and not is_due_again("16:01")
    assert not [problem for problem in binding.problems if "nomination" in problem.message]
    with store.open(binding.run_id) as view:
        stored = {hashlib.sha256(content).hexdigest() for content in view.table("sources")["content"]}
        accepted_kw = view.table("dispatch").groupby("provider")["accepted_kw"].sum().to_dict()
    assert {receipt.sha256 for receipt in receipts} <= stored
    assert accepted_kw == pytest.approx({"Battery": 20 * 0.9, "Bäckerei": 10, "Mill": 10})

    (tmp_path / "in/bakery.csv").write_text(BAKERY.replace(",10,", ",400,"))
    assert is_due_again("16:10")
    again = run("16:10")
    assert "in/bakery.csv changed after gate closure" in again.context.held_back
    assert again.activated_kwh == pytest.approx(binding.activated_kwh) and not is_due_again("16:11")
    assert replay(store, again.run_id).passed

    export_request(store, binding.run_id, tmp_path / "request.json")
    (tmp_path / "apart").mkdir()
    for name, text in {"a": MILL, "b": BAKERY, "c": f"{HEADER}19,Battery,3,80,0\n"}.items():
        (tmp_path / f"apart/{name}.csv").write_text(text)
    apart = clear_request(tmp_path / "request.json", tmp_path / "apart")
    assert {row["provider"]: row["accepted_kw"] for row in apart.dispatch} == pytest.approx(accepted_kw)

    set_clock(on_eve("12:00") + dt.timedelta(days=3))
    (tmp_path / "metered.csv").write_text("hour,provider,metered_kw\n19,Mill,96\n")
    lines = settle(store, binding.run_id, tmp_path / "metered.csv").lines.set_index("provider")
    assert lines.loc["Mill", ["baseline_kw", "delivered_kw", "baseline_source"]].tolist() == [100, 4, "nomination"]
