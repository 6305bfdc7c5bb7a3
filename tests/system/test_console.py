"""An operator's day in headless Chromium, on the real `lfm dashboard` and a real Prefect server."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from flows.service import prefect_server
from lfm import Store, run_day
from lfm.audit import verify
from lfm.examples import write_example
from lfm.http.serving import listen
from lfm.settlement.order_files import stored_orders
from lfm.summary import STAGES
from lfm.workday.access import Access
from tests.report.days import DAY
from tests.web.staff import raise_alert

expect.set_options(timeout=240_000)
PROXY = {"LFM_PROXY_USER_HEADER": "X-User", "LFM_PROXY_ADDRESSES": "192.0.2.5"}


@contextmanager
def prefect(folder):
    """As `lfm serve` has it."""
    with listen("127.0.0.1", 0) as listener:
        server = prefect_server.start_lasting(listener, folder)
        try:
            yield server, prefect_server.address(listener)
        finally:
            server.stop(prefect_server.STOP_SECONDS)


@contextmanager
def dashboard(area_file, home, **environment):
    command = [sys.executable, "-m", "flows.cli", "dashboard", str(area_file), "--port", "0", "--home", str(home)]
    env = os.environ | {"LFM_PASSWORD": ""} | environment
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as server:
        try:
            yield lambda: re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
        finally:
            server.send_signal(signal.SIGINT)
    assert server.returncode == 0


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The store with its one run, the console's address, and Prefect's."""
    folder = tmp_path_factory.mktemp("console")
    area_file, store = write_example("cigre", folder / "cigre"), Store(folder / "store")
    with (
        prefect(folder / "prefect") as (server, api),
        dashboard(area_file, store.home, **prefect_server.client_env(api, None), **PROXY) as address,
    ):
        assert run_day(area_file, home=store.home).cleared
        assert server.is_ready(prefect_server.START_SECONDS)
        yield store, address(), f"{api}/api"


@pytest.fixture
def page(browser, served):
    faults = []
    with browser.new_page(base_url=served[1], viewport={"width": 390, "height": 844}) as page:
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        yield page
    assert faults == []


def is_usable(page):
    page.wait_for_load_state()
    found = Axe().run(page).response["violations"]
    assert [(each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def press(page, name):
    page.locator("main :is(a, button)", has_text=name).first.click()


def half_delivered(store, run_id, path):
    """Writes the readings, and gives what they are worth."""
    orders = stored_orders(store, run_id)
    orders = orders.assign(kw=orders.ordered_kw.where(orders.direction == "up", -orders.ordered_kw) / 2)
    meters = orders.groupby(["time", "provider", "bus"], as_index=False).kw.sum()
    meters.assign(baseline_kw=2000, metered_kw=2000 - meters.kw).drop(columns="kw").to_csv(path, index=False)
    return (orders.ordered_kw / 2 * orders.price_eur_per_mwh / 1000).sum()


def test_a_day_from_what_if_through_approval_to_its_statement(served, page, tmp_path):
    store, _, api = served
    base = store.find(f"cigre/{DAY}")
    _, token = Access(store.home).add("day-shift", "operator")
    raise_alert(store, "cigre", DAY)

    page.goto("/alerts")
    is_usable(page)
    page.get_by_label("Token").fill(token)
    press(page, "Sign in")
    expect(page.locator("h1")).to_have_text("Alerts")
    is_usable(page)
    press(page, "Acknowledge")
    expect(page.locator("main")).to_contain_text("Acknowledged by day-shift")

    page.goto(f"/runs/{base.run_id}")
    press(page, "What if")
    page.get_by_label("Change of load").fill("+2")
    page.get_by_label("Lowest voltage").fill("0.97")
    page.locator("[name=switch]").fill("S3")
    expect(page.locator("#switches option")).to_have_count(1)
    page.locator("[name=switch]").fill("")
    is_usable(page)
    press(page, "Run the what-if")
    expect(page.locator(".stages li")).to_have_count(len(STAGES))
    is_usable(page)
    expect(page.locator("#progress h2")).to_contain_text(f"of {len(STAGES)}")
    expect(page.locator(".banner h2")).to_have_text("The day would be unsafe")
    is_usable(page)
    study = store.find("latest")
    assert study.study and study.started_by == "day-shift" and store.current_run("cigre", DAY).run_id == base.run_id
    expect(page.locator(".findings")).to_contain_text(f"instead of {base.summary.payments_eur:,.2f}")
    flow_run = httpx.get(f"{api}/flow_runs/{store.index().runs[study.run_id].prefect_flow_run_id}", trust_env=False)
    assert flow_run.json()["parameters"]["asked"]["base_run_id"] == base.run_id

    press(page, "Approve this study")
    expect(page.locator("main")).to_contain_text("lowest voltage 0.97 pu instead of 0.9 pu; load 2 % higher all day")
    is_usable(page)
    page.get_by_label("although the day is not safe").check()
    page.get_by_label("Reason").fill("the mill's new motor")
    press(page, "Approve for")
    expect(page.locator("main")).to_contain_text("Approved by day-shift")

    press(page, "Settle…")
    worth_eur = half_delivered(store, study.run_id, tmp_path / "meters.csv")
    page.get_by_label("Files of readings").set_input_files(tmp_path / "meters.csv")
    is_usable(page)
    press(page, "Show the result")
    expect(page.locator(".banner h2")).to_contain_text("Dry run")
    is_usable(page)
    press(page, "Settle for")
    expect(page.locator(".banner h2")).to_contain_text("Settled")
    (settlement,) = store.index().settlements[study.run_id]
    assert settlement.net_cents / 100 == pytest.approx(worth_eur, abs=0.1) and not settlement.missing
    press(page, "The month's statements")
    expect(page.locator("main")).to_contain_text(f"{settlement.net_cents / 100:,.2f}")

    page.goto(f"/runs/{study.run_id}")
    press(page, "Clear again")
    expect(page.get_by_role("link", name="Supersede with this run")).to_be_visible()
    again = store.find("latest")
    assert not again.study and again.summary.context.recheck.run_id == study.run_id
    assert [entry.by for entry in store.ledger.entries()[1:]] == ["day-shift"] * 4
    assert verify(store).passed

    page.get_by_role("button", name="Sign out").click()
    page.goto("/history")
    expect(page.locator("h1")).to_have_text("Sign in")


def test_a_forwarded_address_is_not_the_proxys(served):
    store, address, _ = served
    _, token = Access(store.home).add("auditor", "viewer")
    with httpx.Client(base_url=address, trust_env=False) as client:
        assert client.get("/metrics", headers={"X-User": "auditor", "X-Forwarded-For": "192.0.2.5"}).status_code == 401
        assert client.get("/metrics", headers={"Authorization": f"Bearer {token}"}).status_code == 200
