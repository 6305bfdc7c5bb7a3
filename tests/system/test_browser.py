"""The dashboard's pages and the map, in headless Chromium. test_run_page.py has a run's other tabs."""

import datetime as dt
import os
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest
import uvicorn
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from lfm import Store, run_day
from lfm.web.app import create_app
from lfm.web.links import day_link, provider_link, statement_link
from tests.inputs import town
from tests.report.conftest import days  # noqa: F401
from tests.report.days import DAY, LONG_DAY
from tests.store.making import add_run
from tests.system.chromium import watched
from tests.web.mixed import AWKWARD, NOW, mixed_in

PHONE = {"width": 390, "height": 800}

expect.set_options(timeout=60_000)


@contextmanager
def serving(home, **environment):
    command = [sys.executable, "-m", "flows.cli", "dashboard", "--port", "0", "--home", str(home)]
    env = os.environ | {"LFM_PASSWORD": ""} | environment
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
        finally:
            server.send_signal(signal.SIGINT)
    assert server.returncode == 0


@pytest.fixture(scope="module")
def runs(request):
    return request.getfixturevalue("days")


@pytest.fixture(scope="module")
def address(runs):
    with serving(runs.store.home) as address:
        yield address


@pytest.fixture
def page(browser, address):
    with watched(browser, f"{address}/", base_url=address) as page:
        yield page


def drawn(page):
    """Waits for the figures, each of which must hold something, on a page no wider than its window."""
    page.wait_for_load_state()
    if page.locator(".plot").count():
        page.wait_for_selector("body[data-figures]")
        expect(page.locator(".plot:not(:has(.trace, .hm image))")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_from_the_overview_to_the_reason_for_an_offer(page):
    page.goto("/")
    page.get_by_label("Another day").fill(str(DAY))
    page.get_by_role("button", name="Show").click()
    page.locator(".area", has_text="cigre-stress").get_by_role("link", name="Not safe", exact=True).click()
    drawn(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="dispatch.csv").click()
    assert download.value.path().read_text().startswith("step,time,provider")
    page.get_by_role("link", name="Offers").click()
    page.get_by_label("Outcome").select_option("refused")
    page.get_by_role("button", name="Filter").click()
    page.get_by_role("link", name="Next").click()
    drawn(page)
    page.locator("td a").first.click()
    drawn(page)
    expect(page.locator("table")).to_contain_text("Refused: it asks")


def serious_faults(page):
    found = Axe().run(page).response["violations"]
    return [(each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")]


def test_the_map_opens_at_the_worst_step_and_colours_only_what_is_near_a_limit(page, runs):
    page.goto(f"/runs/{runs.ids['stress']}/grid")
    page.wait_for_selector("[data-drawn=limits]")
    remaining = runs.summary("stress").remaining
    step = min(remaining, key=lambda violation: violation.value).step
    expect(page.get_by_role("slider")).to_have_value(str(step))
    before, after = page.locator(".stage").all()
    expect(after.locator(".marks .exceeded")).to_have_count(sum(violation.step == step for violation in remaining))
    assert before.locator(".marks .exceeded").count() > after.locator(".marks .exceeded").count()
    assert before.locator(".marks .up").count() == 0 < after.locator(".marks .up").count()
    expect(page.locator(".track.after i")).to_have_count(len({violation.step for violation in remaining}))
    expect(before.locator(".captions")).to_contain_text("LV 7")
    assert serious_faults(page) == []

    page.get_by_role("slider").fill("3")
    expect(page.locator("output")).to_have_text("03:00")
    expect(page.locator(".marks path")).to_have_count(0)
    assert len(set(page.locator(".node circle").evaluate_all("all => all.map(n => getComputedStyle(n).fill)"))) == 1
    page.locator(".track.after i").first.click()
    expect(page.get_by_role("slider")).to_have_value(str(remaining[0].step))
    for quantity, unit in (("loading", "%"), ("temperature", "°C"), ("dlmp", "EUR/MWh")):
        page.get_by_label("Colour by").select_option(quantity)
        expect(after.locator(".worst")).to_contain_text(unit)
    page.goto(f"/runs/{runs.ids['static']}/grid")
    page.wait_for_selector("[data-drawn=limits]")
    page.get_by_label("Colour by").select_option("dlmp")
    expect(page.locator("#message")).to_contain_text("has no DLMP")


def test_the_map_is_searched_and_moved_by_keyboard_on_a_phone(browser, address, runs):
    with watched(browser, f"{address}/", viewport=PHONE, color_scheme="dark") as page:
        page.goto(f"{address}/runs/{runs.ids['stress']}/grid")
        page.wait_for_selector("[data-drawn=limits]")
        page.get_by_label("Layout").select_option("schematic")
        drawing = page.locator(".stage > svg").last
        views = [drawing.get_attribute("viewBox")]
        for typed, name in (("lv 9A", "bus 23 “LV 9a”"), ("bus 2", "bus 2")):
            page.get_by_label("Find").fill(typed)
            page.keyboard.press("Enter")
            expect(page.locator("#chosen b")).to_have_text(name)
            expect(page.locator("#chosen")).to_contain_text(re.compile(r"Voltage 0\.\d{4} pu → 0\.\d{4} pu"))
            views.append(drawing.get_attribute("viewBox"))
        for key in ("ArrowLeft", "+", "0"):
            page.keyboard.press(key)
            views.append(drawing.get_attribute("viewBox"))
        assert len(set(views)) == 5 and views[-1] == views[0]
        drawn(page)
        assert serious_faults(page) == []


@contextmanager
def serving_here(app):
    """In this process, where the clock can be set and nothing is imported again."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(app, log_level="warning"))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


def test_the_map_opens_a_line_in_the_steps_of_the_plan(browser, tmp_path):
    area = town.write_area(tmp_path, switching="hour,element,index,closed\n4,switch,0,false\n")
    store = Store(tmp_path / "store")
    run_id = run_day(area, home=store.home).run_id
    with serving_here(create_app(store)) as address, watched(browser, f"{address}/") as page:
        page.goto(f"{address}/runs/{run_id}/grid")
        before = page.locator(".stage").first
        expect(page.locator("output")).to_have_text("04:00")
        expect(before.locator(".edge.open")).to_have_text(re.compile("^line 0 “Long cable”.*, open$"))
        expect(before.locator(".marks .unsupplied")).to_have_count(2)
        expect(page.locator(".track.switched i")).to_have_count(1)
        page.get_by_role("slider").press("ArrowRight")
        expect(before.locator(".edge.open, .marks .unsupplied, .marks .switched")).to_have_count(0)


@pytest.fixture(scope="module")
def twenty_areas(tmp_path_factory):
    mixed = mixed_in(tmp_path_factory.mktemp("mixed"))
    with serving_here(create_app(mixed.store, clock=lambda: NOW, **mixed.options)) as address:
        yield address


def test_twenty_areas_and_their_trouble_fit_on_one_screen(browser, twenty_areas):
    with watched(browser, f"{twenty_areas}/", viewport={"width": 1280, "height": 800}) as page:
        page.goto(twenty_areas)
        expect(page.locator(".area")).to_have_count(20)
        expect(page.locator(".area").last).to_be_in_viewport(ratio=1)
        expect(page.get_by_text("Waits for prices.csv")).to_be_in_viewport(ratio=1)
        drawn(page)
        assert serious_faults(page) == []
        page.get_by_role("link", name=AWKWARD).click()
        expect(page.get_by_role("heading", level=1)).to_contain_text(AWKWARD)


@pytest.mark.parametrize(
    "path",
    [
        "/",
        day_link("Silent", NOW.date() + dt.timedelta(days=1)),
        "/providers",
        provider_link("Mill"),
        "/statements?month=2026-03",
        statement_link("2026-02", "Mill"),
        "/history",
    ],
)
def test_on_a_phone_every_cell_is_on_the_screen_and_axe_finds_nothing_serious(browser, twenty_areas, path):
    with watched(browser, f"{twenty_areas}/", viewport=PHONE) as page:
        assert page.goto(twenty_areas + path).ok
        drawn(page)
        edges = page.locator("td").evaluate_all("cells => cells.map(cell => cell.getBoundingClientRect().right)")
        assert 0 < max(edges) <= PHONE["width"]
        assert serious_faults(page) == []


def test_a_replay_passes_and_a_diff_shows(page, runs):
    ledger = runs.store.ledger.content()
    page.goto(f"/runs/{runs.ids['stress']}/audit")
    page.get_by_role("button", name="Replay this run").click()
    expect(page.get_by_role("button", name="Replay this run")).to_be_disabled()
    expect(page.locator("#replay")).to_contain_text(re.compile("Passed|Failed|could not"), timeout=240_000)
    expect(page.locator("#replay")).to_contain_text("Passed: the replay agrees")
    assert runs.store.ledger.content() == ledger
    page.get_by_label("Other run").fill(runs.ids["unsettled"])
    page.get_by_role("button", name="Compare").click()
    expect(page.locator("main")).to_contain_text("clearing.max_rounds")


def test_the_history_filters(page):
    page.goto("/history")
    drawn(page)
    page.get_by_label(re.compile("^Area")).select_option("cigre-stress")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("#runs tbody tr")).to_have_count(3)
    drawn(page)


def test_pages_fit_a_phone_in_the_dark(browser, address):
    with watched(browser, f"{address}/", viewport=PHONE, color_scheme="dark") as page:
        for path in (f"/?date={DAY}", day_link("autumn", LONG_DAY), f"/providers?from={DAY}"):
            page.goto(address + path)
            drawn(page)


def test_the_overview_refreshes_itself_behind_a_password_and_owns_up_when_it_cannot(browser, tmp_path):
    store = Store(tmp_path)
    with browser.new_context(http_credentials={"username": "", "password": "secret"}) as context:
        page = context.new_page()
        page.clock.install()
        with serving(store.home, LFM_PASSWORD="secret") as address:
            page.goto(f"{address}/?date={DAY}")
            expect(page.locator("main")).to_contain_text("No runs yet")
            add_run(store, date=DAY)
            page.clock.fast_forward(30_000)
            expect(page.locator(".area")).to_contain_text("Safe")
            expect(page.get_by_role("alert")).to_be_hidden()
        page.clock.fast_forward(30_000)
        expect(page.get_by_role("alert")).to_contain_text("out of date")
