"""Which offers count before and after gate closure, and who has offered."""

import datetime as dt
import json
import os

import pytest
from prefect.logging import disable_run_logger
from typer.testing import CliRunner

from flows import daily
from flows.cli.main import build_app
from lfm.inputs.area import read_area
from lfm.store import Store
from lfm.store.journal import GateClosed
from lfm.workday import gate, timetable
from lfm.workday.desk import Desk
from lfm.workday.gate_findings import reasons_against_approval
from lfm.workday.turnout import turnout
from tests.cases.market import HEADER, on_eve, write_market
from tests.inputs.town import DATE

MILL, BATTERY = f"{HEADER}18,Mill,3,20,60\n", f"{HEADER}19,Battery,3,30,70\n"
CHEAPER = MILL.replace("60", "55")
NOON = '[market]\ngate_closure = "12:00"\n'


class Site:
    def __init__(self, folder, offers='"in"', settings=""):
        self.folder, self.store = folder, Store(folder / "home")
        self.path = write_market(folder, offers, settings)
        self.journal = self.store.journal("town", DATE)
        (folder / "in").mkdir()

    def area(self, *overrides):
        return read_area(self.path, overrides)

    def put(self, name, text, at="09:00"):
        (path := self.folder / "in" / name).write_text(text)
        os.utime(path, (on_eve(at).timestamp(),) * 2)

    def watch(self, at):
        gate.close_gate_if_due(self.store, self.area(), DATE, on_eve(at))

    def run(self, at):
        return self._told(gate.offers_for_run(self.store, self.area(), DATE, on_eve(at) if isinstance(at, str) else at))

    def look(self, at, *overrides):
        return self._told(gate.offers_that_count(self.store, self.area(*overrides), DATE, on_eve(at)))

    def _told(self, sources):
        """The tables that count, and the reasons against automatic approval."""
        self.findings = "\n".join(source.content.decode() for source in sources if source.role.startswith("gate"))
        tables = [source.content.decode() for source in sources if source.role in ("offers", "offers.portal")]
        return tables, "; ".join(reasons_against_approval(sources))


def test_files_that_change_come_or_go_after_the_gate_are_findings_and_do_not_count(tmp_path):
    site = Site(tmp_path)
    site.put("battery.csv", BATTERY)
    site.put("mill.csv", MILL)
    site.watch("13:59")
    assert site.run("13:59") == ([BATTERY, MILL], "") and site.journal.closure() is None
    site.watch("14:00")
    site.put("battery.csv", BATTERY, at="14:30")
    assert site.run("15:00") == ([BATTERY, MILL], "")
    site.put("mill.csv", CHEAPER)
    site.put("new.csv", BATTERY)
    (tmp_path / "in/battery.csv").unlink()
    assert site.run("15:00") == ([BATTERY, MILL], "in/battery.csv, in/mill.csv, in/new.csv changed after gate closure")
    assert all(words in site.findings for words in ("has gone", "has changed", "has come", "study with a later gate"))
    assert site.run(on_eve("12:00") + dt.timedelta(days=30))[0] == [BATTERY, MILL]


def test_a_study_closes_no_gate_and_can_admit_a_late_file(tmp_path):
    site = Site(tmp_path)
    site.put("mill.csv", MILL)
    assert site.look("14:30") == ([MILL], "") and site.journal.closure() is None
    site.run("14:30")
    site.put("mill.csv", CHEAPER, at="15:00")
    assert site.look("16:00")[0] == [MILL]
    assert site.look("16:00", "market.gate_closure=15:30") == ([CHEAPER], "the gate was moved after it had closed")
    assert site.look("16:00", "inputs.offers=in/mill.csv")[0] == [CHEAPER]
    assert len(site.journal.lines()) == 1


def test_moving_the_gate_admits_the_file_and_stays_a_finding(tmp_path):
    site = Site(tmp_path, settings=NOON)
    site.put("mill.csv", MILL)
    site.watch("12:00")
    site.put("mill.csv", CHEAPER, at="12:30")
    at_noon = site.path.read_text()
    site.path.write_text(at_noon.replace("12:00", "13:00"))
    assert site.run("14:00") == ([CHEAPER], "the gate was moved after it had closed")
    site.path.write_text(at_noon)
    assert site.run("15:00") == ([CHEAPER], "the gate was moved after it had closed")


@pytest.mark.parametrize(("settings", "reason"), [("", ""), (NOON, "in/mill.csv changed after gate closure")])
@pytest.mark.parametrize("broken", [None, "", MILL.replace(",3,", ",9,")])
def test_a_single_file_that_is_late_or_corrected_still_clears_the_day(tmp_path, broken, settings, reason):
    site = Site(tmp_path, '"in/mill.csv"', settings)
    if broken is not None:
        site.put("mill.csv", broken)
    site.watch("14:00")
    site.put("mill.csv", MILL, at="15:00")
    assert site.run("15:10") == ([MILL], reason)
    os.utime(tmp_path / "in/mill.csv", (0, 0))
    assert site.run("15:20") == ([MILL], reason)
    site.put("mill.csv", CHEAPER, at="15:30")
    assert site.run("15:40") == ([MILL], "in/mill.csv changed after gate closure")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [("", ([BATTERY, MILL], "")), (NOON, ([MILL], "in/battery.csv changed after gate closure"))],
)
def test_a_files_time_is_evidence_only_against_a_named_gate(tmp_path, settings, expected):
    site = Site(tmp_path, settings=settings)
    site.put("mill.csv", MILL)
    site.put("battery.csv", BATTERY, at="14:30")
    assert site.look("15:00") == site.run("15:00") == site.run("16:00") == expected


def test_a_file_that_is_being_copied_is_not_kept_in_half(tmp_path):
    site = Site(tmp_path)
    site.put("mill.csv", HEADER, at="13:59:59")
    site.watch("14:00")
    assert site.journal.closure() is None


def test_hindsight_and_the_default_date_use_the_files_as_they_are(tmp_path):
    site, later = Site(tmp_path, settings=NOON), on_eve("12:00") + dt.timedelta(days=2)
    for text in (MILL, CHEAPER):
        (tmp_path / "in/mill.csv").write_text(text)
        os.utime(tmp_path / "in/mill.csv", (later.timestamp(),) * 2)
        assert site.run(later) == ([text], "")
    site.path.write_text(f"default_date = {DATE}\n" + site.path.read_text().replace(NOON, ""))
    for text in (MILL, CHEAPER):
        site.put("mill.csv", text, at="14:30")
        site.watch("15:00")
        assert site.run("15:00") == ([text], "")
    assert not site.store.home.exists()


def test_a_run_waits_for_a_check_in_flight_and_then_no_receipt_is_given(tmp_path, monkeypatch):
    site = Site(tmp_path, '"portal"')
    desk = Desk(site.store, site.area())

    def send(provider, text):
        return desk.submit(provider, DATE, "offers", text.encode(), "offers.csv", on_eve("13:59:59"))

    send("Mill", MILL)
    assert site.run("13:59:59") == ([MILL], "it was cleared before gate closure")
    site.watch("14:00:01")
    monkeypatch.setattr(gate.time, "sleep", lambda seconds: send("Battery", BATTERY))
    assert site.run("14:00:01") == ([BATTERY, MILL], "")
    with pytest.raises(GateClosed):
        send("Mill", CHEAPER)
    site.put("mill.csv", CHEAPER)
    assert site.look("15:00", "inputs.offers=in") == ([CHEAPER], "submissions with a receipt are left out")


def test_a_corrected_file_beside_the_portal_counts_only_with_a_finding(tmp_path):
    site = Site(tmp_path, '["portal", "in"]', '[offers]\non_invalid = "reject"')
    site.put("mill.csv", "half a ta")
    site.watch("14:01")
    site.put("mill.csv", MILL, at="15:00")
    assert site.run("15:10") == site.run("15:20") == ([MILL], "in/mill.csv changed after gate closure")


def test_a_damaged_journal_does_not_stop_a_day_of_files(tmp_path):
    site = Site(tmp_path)
    site.put("mill.csv", MILL)
    site.run("14:00")
    (site.journal.folder / "journal.jsonl").write_text("damaged\n")
    assert site.run("15:00") == ([MILL], "the offers of gate closure are not known")


def test_staff_see_who_has_offered(tmp_path, monkeypatch):
    monkeypatch.setattr(timetable, "now", lambda: on_eve("11:00"))
    site = Site(tmp_path, '["portal", "in"]')
    desk = Desk(site.store, site.area())

    def states():
        return {each.provider: (each.state, each.channel) for each in turnout(site.store, site.area(), DATE)}

    assert set(states().values()) == {("none", None)}
    desk.submit("Mill", DATE, "offers", MILL.encode(), "mine.csv", on_eve("10:00"))
    desk.withdraw("Bäckerei", DATE, "offers", on_eve("10:00"))
    site.put("battery.csv", "half a ta")
    expected = {"Battery": ("faulty", "in/battery.csv"), "Bäckerei": ("withdrawn", "portal")}
    assert states() == expected | {"Mill": ("offered", "portal")}
    site.put("battery.csv", f"{BATTERY}20,Battery,3,81,70\n")
    arguments = ["offers", str(site.path), "--date", str(DATE), "--home", str(site.store.home)]
    result = CliRunner().invoke(build_app(), [*arguments, "--json"])
    listing = json.loads(result.stdout)
    assert [(each["state"], each["at"]) for each in listing["providers"]] == [
        ("faulty", "2026-07-07T07:00:00Z"),
        ("withdrawn", "2026-07-07T08:00:00Z"),
        ("offered", "2026-07-07T08:00:00Z"),
    ]
    assert listing["gate_open"] and "in/battery.csv, row 3, column p_max_kw" in result.stderr
    assert "Offered: 1, faulty: 1, withdrawn: 1, none: 0" in CliRunner().invoke(build_app(), arguments).stdout


def test_the_daily_flow_waits_for_a_later_gate_and_follows_it_when_it_is_moved(tmp_path, monkeypatch):
    site, clock = Site(tmp_path, settings=NOON), [on_eve("14:00")]

    def sleep(seconds):
        clock[0] += dt.timedelta(seconds=seconds)
        site.path.write_text(site.path.read_text().replace("15:00", "15:32"))

    def starts_at():
        with disable_run_logger():
            return daily._wait_for_gate(site.store, site.path, DATE, on_eve("14:00")), clock[0]

    monkeypatch.setattr(daily, "now", lambda: clock[0])
    monkeypatch.setattr(daily.time, "sleep", sleep)
    assert starts_at() == (on_eve("14:00"), on_eve("14:00"))
    site.path.write_text(site.path.read_text().replace("12:00", "15:00"))
    assert starts_at() == (on_eve("15:32"), on_eve("15:32"))


@pytest.mark.parametrize(
    ("settings", "is_watched", "counts"),
    [("", False, CHEAPER), ("", True, MILL), (NOON, False, MILL), ('[schedule]\nrun_at = "14:00"\n', False, MILL)],
    ids=["by hand", "under a scheduler", "with a gate", "with a time"],
)
def test_a_lone_file_may_be_edited_and_cleared_again_unless_the_area_keeps_time(tmp_path, settings, is_watched, counts):
    site = Site(tmp_path, '"in/mill.csv"', settings)
    site.path.write_text(site.path.read_text().replace('providers = "providers.csv"', ""))
    site.put("mill.csv", MILL)
    if is_watched:
        site.watch("14:00")
    assert site.run("15:00") == ([MILL], "")
    site.put("mill.csv", CHEAPER, at="15:30")
    assert site.run("16:00") == ([counts], "in/mill.csv changed after gate closure" * (counts == MILL))
