"""A whole market day under `lfm serve`, with no file handled by hand: from the needs to the statement and the audit."""

import datetime as dt
import json
import shutil
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from flows.cli.main import build_app
from lfm.store import Store
from lfm.workday.access import Access
from tests.flows.helpers import SECRET_PATH, TOMORROW, ZONE, kinds, local_time, mail_server, web_server
from tests.portal import browsing
from tests.portal.market import FAR_BUS, OFFERS_HEAD, api_of, write_area
from tests.system.serving import PASSWORD, Serving, it_stopped_cleanly

AREA = "Hill side"
API = api_of(AREA, TOMORROW)
# Kiln bids in the browser. All but Dairy are small and cheap, so that the evening's need takes them in full.
PRICES_EUR_PER_MWH = {"Mill": 20, "Bakery": 30, "Kiln": 40, "Dairy": 60}
OFFERED_KW = {"Mill": 10, "Bakery": 10, "Kiln": 10, "Dairy": 900}
BY_API = ("Mill", "Bakery", "Dairy")
OPEN_GATE = 'gate_closure = "22:00"'
START_SECONDS = 45

expect.set_options(timeout=120_000)


@dataclass
class Day:
    store: Store
    area_file: Path
    tokens: dict
    service: Serving
    page: object

    def api(self, provider, method, path, **options):
        headers = {"Authorization": f"Bearer {self.tokens[provider]}"}
        return httpx.request(method, self.service.portal + path, headers=headers, timeout=300, **options)

    def offer(self, provider):
        row = f"16:00,22:00,{FAR_BUS},{OFFERED_KW[provider]},{PRICES_EUR_PER_MWH[provider]}\n"
        return self.api(provider, "PUT", f"{API}/offers", content=OFFERS_HEAD + row)


@pytest.fixture
def page(browser):
    with browser.new_page() as page:
        page.set_default_timeout(120_000)
        yield page


def test_a_market_day(tmp_path, page):
    store, scheduled = Store(tmp_path / "store"), time.time() + START_SECONDS
    area_file = write_market_area(tmp_path / "area", local_time(START_SECONDS))
    prices = area_file.with_name("prices.csv").rename(tmp_path / "before the auction")
    with web_server() as staff, web_server() as providers, mail_server() as mail:
        access = Access(store.home)
        tokens = {name: access.add(name, "provider", webhook=f"{providers.url}/{name}")[1] for name in BY_API}
        tokens["Kiln"] = access.add("Kiln", "provider", email="desk@kiln.example")[1]
        tokens["day-shift"] = access.add("day-shift", "operator")[1]
        env = {"LFM_HOME": store.home, "LFM_PASSWORD": PASSWORD, "LFM_ALERT_WEBHOOK": staff.url + SECRET_PATH}
        env |= mail.env | {"LFM_SMTP_SECURITY": "none"}
        with Serving(tmp_path / "log", "serve", area_file, "--port", 0, "--portal-port", 0, **env) as service:
            service.ready()
            in_time = time.time() < scheduled - 15
            day = Day(store, area_file, tokens, service, page)
            wanted = needs_are_published(day)
            receipts = providers_offer(day)
            the_schedule_starts_the_day(day, scheduled, in_time)
            prices.rename(area_file.with_name("prices.csv"))
            the_gate_closes_and_the_portal_outlives_its_process(day)
            run_id = staff_approve(day, staff)
            orders = orders_go_out(day, providers, mail, run_id)
            assert {order["step"] for order in orders["Dairy"]} <= wanted <= {row["step"] for row in orders["Mill"]}
            receipts += providers_acknowledge(day, staff)
            receipts += providers_send_readings(day, orders)
            staff_settle_and_providers_see_their_pay(day, run_id, orders)
            service.process.send_signal(signal.SIGTERM)
            it_stopped_cleanly(service)

    assert kinds(staff) == ["ready", "unacknowledged"] and (len(providers.took), len(mail.took)) == (3, 1)
    assert not any(token in service.stderr for token in tokens.values())
    assert [run.run_id for run in store.runs()] == [run_id]
    the_audit_agrees(store, run_id, receipts, tmp_path)


def write_market_area(folder, run_at):
    register = "".join(f"{name},{FAR_BUS},1000,0,declared\n" for name in OFFERED_KW)
    path = write_area(folder, AREA, register, ZONE)
    market = f'{OPEN_GATE}\nneeds_at = "06:00"\nacknowledge_minutes = 0.01'
    schedule = f'[schedule]\nrun_at = {run_at}\ndeadline = "23:00"\npoll_seconds = 0.5\n'
    exact = "[risk]\ncommon_error_percent = 0\nown_error_percent = 0\n"
    path.write_text(path.read_text().replace('gate_closure = "12:00"', market) + schedule + exact)
    return path


def needs_are_published(day):
    """The service started after their time, and the prices are not out. Gives the steps in which help is needed."""
    day.service.until(lambda: day.service.flow_runs(day.area_file, "COMPLETED", flow="needs"))
    rows = day.api("Mill", "GET", f"{API}/needs").json()["rows"]
    needed = [row for row in rows if row["zone"] == "Hills" and row["need"] == "high"]
    assert {row["direction"] for row in needed} == {"up"}
    return {row["step"] for row in needed}


def providers_offer(day):
    receipts = [day.offer(provider).raise_for_status().text for provider in BY_API]
    browsing.sign_in(day.page, day.service.portal, day.tokens["Kiln"])
    browsing.open_day(day.page, day.service.portal, AREA, TOMORROW)
    expect(day.page.locator("#needs")).to_contain_text("Hills")
    browsing.enter_offer(day.page, "16:00", "22:00", FAR_BUS, "up", OFFERED_KW["Kiln"], PRICES_EUR_PER_MWH["Kiln"])
    return receipts


def the_schedule_starts_the_day(day, scheduled, in_time):
    """A service that came up too late for Prefect to plan the flow run has made up for it."""
    [flow_run] = day.service.until(lambda: day.service.flow_runs(day.area_file, "RUNNING"))
    assert flow_run["auto_scheduled"] or not in_time
    assert abs(dt.datetime.fromisoformat(flow_run["expected_start_time"]).timestamp() - scheduled) < 2


def the_gate_closes_and_the_portal_outlives_its_process(day):
    """Instead of waiting for the gate, the test moves it to the present."""
    time.sleep(1)  # since it is given in whole seconds
    draft = day.area_file.with_suffix(".new")
    draft.write_text(day.area_file.read_text().replace(OPEN_GATE, f"gate_closure = {local_time(0)}"))
    draft.replace(day.area_file)
    children = psutil.Process(day.service.process.pid).children()
    [portal] = [child for child in children if "flows.service.portal_process" in child.cmdline()]
    assert not any(PASSWORD in value or SECRET_PATH in value for value in portal.environ().values())
    portal.kill()
    day.service.until(lambda: not portal.is_running())
    assert day.offer("Mill").status_code == 409


def staff_approve(day, staff):
    [alert] = day.service.until(lambda: staff.took)
    assert alert["kind"] == "ready" and day.api("Mill", "GET", f"{API}/orders").status_code == 404
    day.page.goto(f"{day.service.dashboard}/sign-in")
    day.page.get_by_label("Token").fill(day.tokens["day-shift"])
    day.page.get_by_role("button", name="Sign in").click()
    day.page.goto(alert["url"])
    day.page.get_by_role("link", name="Approve").first.click()
    day.page.get_by_role("button", name="Approve for").click()
    [approval] = day.service.until(day.store.approvals)
    assert (approval.by, approval.run_id) == ("day-shift", alert["run_id"])
    return approval.run_id


def orders_go_out(day, providers, mail, run_id):
    day.service.until(lambda: len(providers.took) == 3 and mail.took)
    orders = {name: day.api(name, "GET", f"{API}/orders").json()["rows"] for name in OFFERED_KW}
    assert sorted(providers.paths) == sorted(f"/{name}" for name in BY_API)
    for notice in providers.took:
        sent, shown = ([row["ordered_kw"] for row in rows] for rows in (notice["orders"], orders[notice["provider"]]))
        assert notice["run_id"] == run_id and sent == shown
    [link] = [line for line in mail.took[0].get_body().get_content().splitlines() if line.startswith("http")]
    day.page.goto(link)
    expect(day.page.locator("#next h2")).to_have_text("Acknowledge your orders")
    return orders


def providers_acknowledge(day, staff):
    """Only after the staff have been told that nobody has."""
    [_, alert] = day.service.until(lambda: len(staff.took) == 2 and staff.took)
    assert "“Bakery”, “Dairy”, “Kiln”, “Mill”" in alert["text"]

    def console_warns():
        return "Orders were not acknowledged" in day.service.ask("GET", alert["url"]).text

    assert console_warns()
    browsing.acknowledge_orders(day.page)
    receipts = [day.api(name, "POST", f"{API}/orders/acknowledgement").raise_for_status().text for name in BY_API]
    assert not console_warns()
    return receipts


def delivered_kw(provider, order):
    return order["ordered_kw"] / 2 if provider == "Bakery" else order["ordered_kw"]


def providers_send_readings(day, orders):
    def readings(provider):
        rows = (f"{order['time']},400,{400 - delivered_kw(provider, order)}\n" for order in orders[provider])
        return "time,baseline_kw,metered_kw\n" + "".join(rows)

    browsing.upload_readings(day.page, readings("Kiln"))
    return [day.api(name, "PUT", f"{API}/readings", content=readings(name)).raise_for_status().text for name in BY_API]


def staff_settle_and_providers_see_their_pay(day, run_id, orders):
    day.page.goto(f"{day.service.dashboard}/runs/{run_id}/settle")
    day.page.get_by_role("button", name="Show the result").click()
    day.page.get_by_role("button", name="Settle for").click()
    expect(day.page.get_by_role("heading", name="Settled")).to_be_visible()
    due_eur = {
        name: sum(delivered_kw(name, order) for order in orders[name]) * price / 1000
        for name, price in PRICES_EUR_PER_MWH.items()
    }
    assert min(due_eur.values()) > 0.3
    for name in BY_API:
        statement = day.api(name, "GET", f"/v1/statements/{TOMORROW:%Y-%m}").json()
        assert statement["net_eur"] == pytest.approx(due_eur[name], abs=0.03)  # each line is rounded to a cent
    assert browsing.statement_amount(day.page, day.service.portal, TOMORROW) == f"{due_eur['Kiln']:.2f} EUR"


def the_audit_agrees(store, run_id, receipts, folder):
    def lfm(*arguments):
        return CliRunner().invoke(build_app(), ["audit", *map(str, arguments), "--home", str(store.home), "--json"])

    options = []
    for number, receipt in enumerate(receipts):
        (path := folder / f"receipt-{number}.json").write_text(receipt)
        options += ["--receipt", path]
    verified = lfm("verify", *options)
    assert verified.exit_code == 0, verified.output
    assert sum(f"run {run_id} was cleared with it" in note for note in json.loads(verified.stdout)["notes"]) == 3
    shutil.rmtree(store.home / "submissions")
    assert lfm("replay", run_id).exit_code == 0
    assert lfm("verify", *options).exit_code == 1
