"""`lfm serve` with a real Prefect server, through a first life, a restart and a sudden death.

Nothing here waits for a time of day: test_serve_market.py shows that the schedule starts a flow run.
"""

import json
import os
import signal

import httpx
import psutil

from flows.alerts.watch import Watch
from lfm.audit.verify import verify
from lfm.inputs.area import read_area
from lfm.store import Store
from lfm.workday import timetable
from tests.flows.helpers import (
    OFFERS,
    SECRET_PATH,
    TOMORROW,
    VIOLATED,
    Program,
    kinds,
    local_time,
    stored_bytes,
    web_server,
    write_area,
)
from tests.system.serving import PASSWORD, Serving, it_stopped_cleanly

ODD = "<b>Süd/Ost</b> & {{x}}"


def test_serve(tmp_path):
    store = Store(tmp_path / "store")
    with web_server() as webhook:
        env = {"LFM_HOME": store.home, "LFM_PASSWORD": PASSWORD, "LFM_ALERT_WEBHOOK": webhook.url + SECRET_PATH}
        areas = {
            ODD: write_area(tmp_path / "odd", ODD, more=VIOLATED),
            "late": write_area(tmp_path / "late", "late", offers=None),
            "stuck": write_area(tmp_path / "stuck", "stuck", deadline=local_time(0), offers=None),
        }
        stuck = read_area(areas["stuck"])
        Watch(store, stuck).since(timetable.opens(stuck.settings, TOMORROW))  # or it would get time to clear
        with store.area_lock("stuck"), Serving(tmp_path / "1", "serve", *areas.values(), "--port", 0, **env) as first:
            first.ready()
            both_servers_are_guarded(first)
            other_commands_find_it(first, tmp_path, write_area(tmp_path / "study", "study"), env)
            a_missed_run_is_made_up_shown_and_alerted(first, store, webhook)
            a_hung_flow_run_misses_its_deadline_and_a_killed_one_alerts(first, areas["stuck"], webhook)
            assert first.flow_runs(areas["late"], "RUNNING")
            first.process.send_signal(signal.SIGTERM)
            it_stopped_cleanly(first)

        (tmp_path / "late/offers.csv").write_text(OFFERS)
        with Serving(tmp_path / "2", "serve", *areas.values(), "--port", 0, **env) as second:
            second.ready()
            assert second.prefect == first.prefect
            assert len(second.flow_runs(areas["late"], "CANCELLED")) == 1
            second.until(lambda: second.flow_runs(areas["late"], "COMPLETED"))
            assert store.current_run("late", TOMORROW).run_id in second.ask("GET", second.dashboard).text
            second.until(lambda: second.flow_runs(areas["stuck"], "FAILED"))
            prices = tmp_path / "late/prices.csv"
            prices.write_text(prices.read_text().replace("-20.25", "-21.25"))
            a_service_on_a_given_server_takes_its_processes_along_when_killed(second, tmp_path)
            second.until(lambda: len(second.flow_runs(areas["late"], "COMPLETED")) == 2)
            it_starts_its_processes_again(second, areas["late"])
            os.killpg(second.process.pid, signal.SIGINT)
            it_stopped_cleanly(second)

    assert {area: sorted(kinds(webhook, area)) for area in areas} == {
        ODD: ["violations"],
        "late": [],
        "stuck": ["deadline", "failed", "rejected"],
    }
    stored = sorted((run.summary.area, run.summary.date) for run in store.runs() if not run.study)
    assert stored == sorted((area, TOMORROW) for area in (*areas, "late"))
    audit = verify(store)
    assert audit.passed and not audit.notes
    assert not any(secret.encode() in stored_bytes(store.home) for secret in (SECRET_PATH, PASSWORD))


def both_servers_are_guarded(service):
    assert {address.ip for address in service.listening()} == {"127.0.0.1"}
    for url in (f"{service.dashboard}/api/runs", f"{service.prefect}/api/admin/settings"):
        assert httpx.get(url, timeout=120).status_code == 401
        assert httpx.get(url, headers={"host": "other.example"}, timeout=120).status_code == 400
    answer = service.ask("GET", f"{service.prefect}/api/admin/settings", headers={"origin": "http://other.example"})
    assert answer.json()["server"]["analytics_enabled"] is False
    assert "access-control-allow-origin" not in answer.headers


def a_missed_run_is_made_up_shown_and_alerted(service, store, webhook):
    [alert] = service.until(lambda: [alert for alert in webhook.took if alert["area"] == ODD])
    [shown] = service.ask("GET", f"{service.dashboard}/api/runs", params={"area": ODD}).json()["runs"]
    assert alert["url"] == f"{service.dashboard}/runs/{alert['run_id']}"
    assert (shown["run_id"], shown["date"]) == (alert["run_id"], str(TOMORROW))
    link = store.find(shown["run_id"]).prefect_url
    assert (
        link.startswith(service.prefect) and "<html" in service.ask("GET", link, headers={"accept": "text/html"}).text
    )


def other_commands_find_it(service, folder, area, env):
    with (
        Program(folder / "run", "run", area, "--method", "one-shot", "--json", **env) as run,
        Program(folder / "twice", "serve", area, "--port", 0, **env) as twice,
    ):
        assert run.exit_code() == 0 and not run.family
        assert twice.exit_code() == 1 and "another lfm serve" in twice.stderr
        link = Store(env["LFM_HOME"]).find(json.loads(run.stdout)["run_id"]).prefect_url
    flow_run = service.ask("GET", f"{service.prefect}/api/flow_runs/{link.rpartition('/')[2]}").json()
    assert flow_run["state_type"] == "COMPLETED"


def a_hung_flow_run_misses_its_deadline_and_a_killed_one_alerts(service, area, webhook):
    service.until(lambda: kinds(webhook, "stuck") == ["deadline"])
    [hung] = service.until(lambda: service.flow_runs(area, "RUNNING"))
    service.process_of(hung).kill()
    service.until(lambda: kinds(webhook, "stuck") == ["deadline", "failed"])
    assert service.flow_runs(area, "CRASHED")


def it_starts_its_processes_again(service, area):
    main = psutil.Process(service.process.pid)
    killed = set(main.children())
    for child in sorted(killed, key=psutil.Process.create_time, reverse=True):
        child.kill()
    service.until(lambda: len(set(main.children()) - killed) == 2)
    assert service.flow_runs(area, "COMPLETED") and service.flow_runs(area, "SCHEDULED")


def a_service_on_a_given_server_takes_its_processes_along_when_killed(service, folder):
    area = write_area(folder / "guest", "guest", offers=None)
    env = {"PREFECT_API_URL": f"{service.prefect}/api", "PREFECT_API_AUTH_STRING": f"lfm:{PASSWORD}"}
    with Serving(folder / "3", "serve", area, "--port", 0, "--home", folder / "other", **env) as guest:
        guest.ready()
        guest.until(lambda: service.flow_runs(area, "RUNNING"))
        assert guest.prefect == service.prefect and not (folder / "other/service/prefect").exists()
        guest.process.kill()
        guest.until(lambda: not guest.survivors(), or_ended=True)
