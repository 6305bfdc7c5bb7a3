"""The commands of the manual's two worked examples, as they stand there."""

import datetime as dt
import json
import re
import subprocess
import sys
import time
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import pytest

from flows.cli.main import main
from lfm.examples.files import TIMEZONE
from tests.flows.helpers import Program

DOCS = Path(__file__).parents[2] / "docs"
LONGEST = dt.timedelta(minutes=6)


def commands(page):
    return [
        line for block in re.findall(r"```sh\n(.*?)```", (DOCS / page).read_text(), re.S) for line in block.splitlines()
    ]


def words(line):
    """As a shell would split and expand it."""
    return subprocess.run(["sh", "-c", f"printf '%s\\n' {line}"], capture_output=True, text=True).stdout.splitlines()


def wait_out_midnight():
    """`tomorrow` must mean one day throughout."""
    while (now := dt.datetime.now(ZoneInfo(TIMEZONE))).date() != (now + LONGEST).date():
        time.sleep(5)


def overview(log, arguments, token):
    with Program(log, *arguments, "--port", 0) as console:
        console.until(lambda: "http://" in console.stdout)
        url = re.search(r"http://\S+", console.stdout)[0]
        areas = httpx.get(f"{url}api/areas", headers={"Authorization": f"Bearer {token}"}, timeout=120, trust_env=False)
        return {area["area"]: (area["verdict"], area["stage"]) for area in areas.json()}


def test_an_operators_day_and_an_auditors_question(tmp_path, monkeypatch, capsys):
    def lfm(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["lfm", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert ended.value.code == code, err
        return out

    wait_out_midnight()
    monkeypatch.chdir(tmp_path)
    said = {}
    for line in (*commands("operators-day.md"), *commands("auditors-question.md")):
        program, *arguments = words(line)
        if program == "export":
            monkeypatch.setenv(*arguments[0].split("="))
        elif arguments[0] == "showcase":
            token = re.search(r"day-shift with (\S+)", lfm(*arguments, "--days", "1"))[1]
        elif arguments[0] == "dashboard":
            assert overview(tmp_path / "log", arguments, token) == {
                "harbour": ("Not safe", "cleared"),
                "town": ("Safe", "cleared"),
                "meadows": ("Safe", "approved"),
            }
        else:
            said[line.removeprefix("lfm ")] = lfm(*arguments)

    assert "Offered: 5" in said["offers demo/town/area.toml"]
    assert "is now binding" in said["approve town/tomorrow"]
    assert "dry run" in said["settle town/yesterday --dry-run"] and "NOT FINAL" not in said["settle town/yesterday"]
    assert any(path.suffix == ".html" for path in (tmp_path / "statements").iterdir())
    paid = re.search(r"Paid ([\d.]+) EUR", said["audit explain town/yesterday --provider Mill"])[1]
    accounts = json.loads(lfm("settle", "town/yesterday", "--json"))["accounts"]
    assert float(paid) == next(account["net_eur"] for account in accounts if account["provider"] == "Mill") != 0
    assert "was cleared with it" in said["audit verify --receipt demo/receipt.json"]
    lfm("showcase", "other", "--home", "demo/store", code=2)
    assert not (tmp_path / "other").exists()
