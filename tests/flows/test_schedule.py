"""Times, names and what the commands refuse before they start anything."""

import asyncio
import datetime as dt
import sys
import threading
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
import yaml
from prefect.server.schemas.schedules import CronSchedule

from flows import attempts
from flows.alerts.watch import Watch
from flows.cli.main import main
from flows.service.deployments import deployment, deployment_name, owed_days
from flows.service.prefect_server import ServiceNote
from lfm.http.serving import listen
from lfm.inputs.area import read_area
from lfm.workday import timetable
from lfm.workday.timetable import DAY
from tasks.backfill import done_run
from tests.flows.helpers import OFFERS, TOMORROW, write_area
from tests.store.making import add_run, start, summary_of

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Pacific/Kiritimati"])
@pytest.mark.parametrize("run_at", ["14:00:00", "00:30:00", "02:30:00", "23:30:15"])
def test_prefect_plans_one_run_for_every_day_of_a_year(store, tmp_path, zone, run_at):
    settings = read_area(write_area(tmp_path), [f"timezone={zone}", f"schedule.run_at={run_at}"]).settings
    plan = deployment(store, tmp_path / "area.toml", settings).schedules[0].schedule
    schedule = CronSchedule(cron=plan.cron, timezone=plan.timezone)
    times = asyncio.run(schedule.get_dates(366, dt.datetime(2026, 1, 1, tzinfo=ZoneInfo(zone))))
    days = [timetable.delivery_day(settings, time) for time in times]
    assert sorted(set(days))[:360] == [dt.date(2026, 1, 2) + offset * DAY for offset in range(360)]
    assert sum(time != timetable.opens(settings, day) for time, day in zip(times, days, strict=True)) <= 2


def test_any_area_name_gives_a_deployment_of_its_own(store, tmp_path):
    names = ["Süd 2", "a/b", "a%b", "a&b", "<b>", "a.py", "a.b", "{{ x }}", "北", "x" * 300]
    made = [deployment(store, tmp_path, read_area(write_area(tmp_path, name)).settings).name for name in names]
    assert made == [deployment_name(name) for name in names] and made[0] == "Süd 2"
    assert len(set(made)) == len(names) and not set("".join(made)) & set("/%&<>{.")


def test_prefect_yaml_follows_the_sample_area():
    daily, watch, needs = yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]
    settings = read_area(ROOT / daily["parameters"]["area_file"]).settings
    assert daily["schedules"] == [{"cron": timetable.cron(settings.schedule.run_at), "timezone": settings.timezone}]
    assert watch["parameters"] == needs["parameters"] == daily["parameters"]


def test_a_service_that_starts_is_owed_today_and_tomorrow_at_most(store, tmp_path):
    area = read_area(write_area(tmp_path))
    opens = timetable.opens(area.settings, TOMORROW)
    assert owed_days(store, area, opens - dt.timedelta(seconds=1)) == []
    assert owed_days(store, area, opens) == [TOMORROW]
    assert Watch(store, area).since(opens + DAY) < opens
    assert owed_days(store, area, opens + 5 * DAY) == [TOMORROW + 4 * DAY, TOMORROW + 5 * DAY]
    add_run(store, "town", TOMORROW)
    add_run(store, "town", TOMORROW + DAY)  # a day early, on provisional inputs
    assert owed_days(store, area, timetable.now()) == []
    assert owed_days(store, area, opens + DAY) == [TOMORROW + DAY]


def test_a_file_that_is_still_growing_is_not_read(tmp_path, monkeypatch):
    area, rows = write_area(tmp_path), [f"{hour},Acme,1,100,60\n" for hour in range(3)]

    def copy_on(seconds):
        if rows:
            with (tmp_path / "offers.csv").open("a") as file:
                file.write(rows.pop())

    with monkeypatch.context() as patch:
        patch.setattr(attempts, "time", type("Clock", (), {"sleep": copy_on, "time": lambda: 0}))
        look = attempts.look_at(area, TOMORROW)
    assert not rows and look == attempts.look_at(area, TOMORROW)
    (tmp_path / "offers.csv").write_text(OFFERS)
    assert look != attempts.look_at(area, TOMORROW)


def test_only_a_service_that_runs_is_found(store):
    note, found = ServiceNote(store.home), []
    with note.lock:
        note.write("http://127.0.0.1:4200", 4200)
        thread = threading.Thread(target=lambda: found.append(ServiceNote(store.home).running_url()))
        thread.start()
        thread.join()
    assert found == ["http://127.0.0.1:4200"]
    assert note.running_url() is None and note.last_port() == 4200


def test_a_day_is_done_while_it_follows_the_day_before_or_is_binding(store):
    alone = add_run(store, "town", TOMORROW)
    assert done_run(store, "town", TOMORROW).run_id == alone.run_id
    assert done_run(store, "town", TOMORROW, replacing=alone.run_id) is None
    add_run(store, "town", TOMORROW - DAY, "failed")
    assert done_run(store, "town", TOMORROW) and not done_run(store, "town", TOMORROW - DAY)
    before = add_run(store, "town", TOMORROW - DAY)
    assert done_run(store, "town", TOMORROW) is None
    writer, figures = start(store, "town", TOMORROW)
    writer.annotate(previous_run_id=before.run_id)
    following = writer.seal(summary_of(writer, "town", TOMORROW, **figures))
    assert done_run(store, "town", TOMORROW).run_id == following.run_id
    store.approve(alone.run_id)
    assert done_run(store, "town", TOMORROW, replacing=alone.run_id).run_id == alone.run_id


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("serve a/area.toml --host 0.0.0.0", 1, "LFM_PASSWORD"),
        ("serve a/area.toml --port 0", 1, "only ASCII passwords"),
        ("serve a/area.toml --port BUSY", 1, "another --port"),
        ("serve a/area.toml twin/area.toml", 2, "a name of its own"),
        ("serve a/area.toml none.toml", 2, "none.toml"),
        ("serve backwards/area.toml", 2, "must be after schedule.run_at"),
        ("serve hasty/area.toml", 2, "must be before gate closure"),
        ("serve a/area.toml --port 0 --portal-port BUSY", 1, "another --portal-port"),
        ("serve a/area.toml --portal-host localhost", 2, "only if it is given a port"),
        ("backfill a/area.toml --from 2026-07-02 --to 2026-07-01", 2, "is before"),
        ("backfill a/area.toml --from 2026-07-02 --to 2126-07-01", 2, "more than 3,660 days"),
        ("backfill a/area.toml --from 2.7.2026 --to 2026-07-09", 2, "YYYY-MM-DD"),
        ("backfill a/area.toml twin/area.toml --from 2026-07-02 --to 2026-07-09", 2, "a name of its own"),
    ],
)
def test_what_the_commands_refuse(tmp_path, monkeypatch, capsys, command, code, words):
    for folder in ("a", "twin"):
        write_area(tmp_path / folder)
    write_area(tmp_path / "backwards", run_at="18:00:00", deadline="17:00:00")
    write_area(tmp_path / "hasty", more='[market]\nneeds_at = "07:00"\n')
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LFM_PASSWORD", "Schlüssel" if "ASCII" in words else "")
    with listen("127.0.0.1", 0) as busy, pytest.raises(SystemExit) as ended:
        monkeypatch.setattr(sys, "argv", ["lfm", *command.replace("BUSY", str(busy.getsockname()[1])).split()])
        main()
    assert ended.value.code == code and words in capsys.readouterr().err
