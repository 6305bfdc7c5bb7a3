"""Folders, ranges, corrections of one provider, dry runs, and the days that wait."""

import datetime as dt
import json

import pytest

from lfm.audit import verify
from lfm.errors import InputRejected
from lfm.settlement.settle import settle
from tests.settlement.test_money import HEADER, approved
from tests.store.making import DAY, offer

DATED = "time,provider,bus,baseline_kw,metered_kw\n"


def folder_of(tmp_path, files):
    (tmp_path / "meters").mkdir(exist_ok=True)
    for name, text in files.items():
        (tmp_path / "meters" / name).write_text(text)
    return tmp_path / "meters"


def test_one_provider_is_corrected_without_unsettling_the_rest(store, lfm, metered):
    run_id = approved(store, offers=[offer(), offer("Dairy")])
    settle(store, run_id, metered(f"{HEADER}18,Mill,500,400\n18,Dairy,500,480\n"))
    correction = metered(f"{HEADER}18,Dairy,500,400\n18,Mill,1,1\n")
    out = lfm("settle", run_id, correction, "--provider", "Dairy", "--dry-run")[1]
    assert "version 2 not stored (dry run): 10.00 EUR net (+4.00" in out and len(store.index().settlements[run_id]) == 1
    corrected = settle(store, run_id, correction, providers=["Dairy"])
    assert (corrected.version, corrected.final, list(corrected.lines.from_version)) == (2, True, [2, 1])
    kept = store.sql("SELECT metered_kw FROM settlement_readings WHERE version = 2")
    assert list(kept.metered_kw) == [400, 400] and verify(store).passed
    with pytest.raises(InputRejected, match="no reading of 'dairy'"):
        settle(store, run_id, correction, providers=["dairy"])


def test_a_range_is_settled_from_a_folder(store, lfm, tmp_path):
    for days, bus in enumerate((4, 5, 4)):
        approved(store, date=DAY + dt.timedelta(days), offers=[offer(bus=bus), offer("Dairy")], penalty=10)
    files = {
        "mill.csv": f"{DATED}2026-03-02 18:00,Mill,4,500,400\n2026-03-03 18:00,Mill,5,500,450\n",
        "dairy_2026-03-02.csv": f"{HEADER}18,Dairy,90,-10\n",
        "letter.pdf": "",
    }
    command = ("settle-days", folder_of(tmp_path, files), "--from", DAY, "--to", "2026-03-04")
    code, out, err = lfm(*command, "--json")
    days = [(day["outcome"], day["net_eur"], day["final"]) for day in json.loads(out)["days"]]
    assert days == [("settled", 10, True), ("settled", 2, False), ("no_readings", None, None)]
    assert code == 0 and "letter.pdf" in err
    waiting = [(day["date"], day["state"], day["waiting"]) for day in json.loads(lfm("unsettled", "--json")[1])["days"]]
    assert waiting == [("2026-03-03", "readings_missing", 1), ("2026-03-04", "not_settled", 2)]
    assert "2026-03-14 overdue" in lfm("unsettled")[1]
    assert "3 of 3 days, 9.00 EUR net" in lfm(*command, "--close")[1]
    assert "No approved day waits" in lfm("unsettled")[1]


def test_a_folder_must_leave_no_doubt(store, lfm, tmp_path):
    run_id = approved(store)
    folder = folder_of(tmp_path, {"a.csv": f"{HEADER}18,Mill,500,400\n", "copy.csv": f"{HEADER}18,Mill,500,400\n"})
    assert "Dry run, nothing stored: 1 of 1 day, 5.00" in lfm("settle-days", folder, "--date", DAY, "--dry-run")[1]
    code, _, err = lfm("settle-days", folder, "--from", DAY, "--to", "2026-03-03")
    assert code == 2 and "a.csv: the rows have no date" in err
    code, _, err = lfm("settle", run_id, folder_of(tmp_path, {"copy.csv": f"{HEADER}18,Mill,500,450\n"}))
    assert code == 2 and "another reading for step 18 (18:00) in copy.csv" in err
    assert lfm("settle-days", folder)[0] == lfm("unsettled", "--area", "Nort")[0] == 2
    assert not store.index().settlements
