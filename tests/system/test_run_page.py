"""A run's tabs and its report.html, in headless Chromium."""

import shutil
import socket
import threading

import pytest
import uvicorn
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from lfm import Store
from lfm.report.statement import write_statement_pages
from lfm.settlement.settle import settle
from lfm.settlement.statements import statements
from lfm.web.app import create_app
from tests.report.conftest import days  # noqa: F401
from tests.report.days import DAY, EVE, MARKUP
from tests.system.chromium import watched

DESK, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 800}
TABS = ("Summary", "Purchases", "Prices", "Limits", "Aging", "Risk", "Record")
PATHS = ("", "/market", "/prices", "/limits", "/aging", "/risk", "/record", "/offers?provider=3", "/audit")
TOO_WIDE = """[document.documentElement, ...document.querySelectorAll('.scroll')]
    .filter(box => box.scrollWidth > box.clientWidth).map(box => box.innerText.slice(0, 60))"""


@pytest.fixture(scope="module")
def runs(request):
    return request.getfixturevalue("days")


@pytest.fixture(scope="module")
def store(runs, tmp_path_factory):
    """With the run `stress` approved, and settled for one provider."""
    folder = tmp_path_factory.mktemp("run_page")
    store = Store(shutil.copytree(runs.store.home, folder / "store"))
    store.approve(runs.ids["stress"], by="day-shift")
    rows = "".join(f"{hour},Aggregator 3,500,450\n" for hour in range(19))
    (folder / "metered.csv").write_text(f"hour,provider,baseline_kw,metered_kw\n{rows}")
    settle(store, runs.ids["stress"], folder / "metered.csv")
    return store


@pytest.fixture(scope="module")
def address(store):
    server = uvicorn.Server(uvicorn.Config(create_app(store, clock=lambda: EVE), log_level="warning"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        server.should_exit = True
        thread.join()


def drawn(page):
    """Waits until each figure in view holds something."""
    page.wait_for_load_state()
    expect(page.locator(".plot:visible:not(:has(.trace, .hm image))")).to_have_count(0, timeout=60_000)


def check_fit_and_access(page):
    drawn(page)
    assert page.evaluate(TOO_WIDE) == [], page.url
    # Without `preload`, axe does not fetch the style sheets again, which the page's policy forbids.
    options = {"resultTypes": ["violations"], "preload": False}
    # A chart is one labelled image, and its thousands of shapes would take most of the time.
    found = (
        Axe().run(page, {"exclude": [[".plot > *"], [".panel:not(.first, :target)"]]}, options).response["violations"]
    )
    assert [(each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")] == []


def figure(page, title):
    return page.locator("figure", has=page.get_by_role("heading", name=title, exact=True))


def test_the_first_screen_has_the_verdict_the_cost_and_the_story(browser, address, runs):
    with watched(browser, address, viewport=DESK, base_url=address) as page:
        page.goto(f"/runs/{runs.ids['long']}")
        check_fit_and_access(page)
        for part in (".banner", ".tile >> nth=0", ".beats", "#story .xtick >> nth=0"):
            expect(page.locator(part)).to_be_in_viewport(ratio=1)
        hours = page.locator("#story .xtick", has_text="04:00")
        expect(hours).to_have_count(0)
        page.get_by_role("button", name="Whole day").click()
        expect(hours).to_have_count(1)
        page.locator("#story .plot").hover()
        expect(page.locator("#story .hoverlayer")).to_contain_text("With purchases")

        page.get_by_role("link", name="Purchases").click()
        expect(figure(page, "Each provider")).to_contain_text(MARKUP[:20], timeout=60_000)
        assert page.locator("a[href='/x'], .plot a").count() == 0
        with page.expect_download():
            figure(page, "Each provider").locator(".modebar-btn").last.click()
        rows = page.locator("#activation tbody tr:visible")
        expect(rows).to_have_count(10)
        page.get_by_text("5 more rows").press("Enter")
        expect(rows).to_have_count(15)

        page.goto(f"/runs/{runs.ids['long']}#merit")  # a section of another tab
        page.get_by_label("Time").select_option("2")
        page.get_by_role("button", name="Show").click()
        expect(figure(page, "Offers against their value")).to_contain_text("Accepted, down", timeout=60_000)


def test_every_tab_fits_a_phone_and_passes_axe(browser, address, runs):
    with watched(browser, address, viewport=PHONE, base_url=address, color_scheme="dark") as page:
        for path in (*PATHS, "/explain?provider=Aggregator 3"):
            page.goto(f"/runs/{runs.ids['stress']}{path}")
            check_fit_and_access(page)
        for label in ("Paid (EUR)", "Why"):
            cell = page.locator(f"td[data-label='{label}']").first
            cell.scroll_into_view_if_needed()
            expect(cell).to_be_in_viewport(ratio=0.99)
        page.goto(f"/runs/{runs.ids['rejected']}")
        check_fit_and_access(page)


def test_the_report_works_offline_on_a_phone_by_keyboard_and_in_print(browser, runs):
    with watched(browser, "file:", viewport=PHONE, offline=True) as page:
        page.goto(runs.file("stress").as_uri())
        check_fit_and_access(page)
        for name in TABS[1:]:
            page.get_by_role("link", name=name, exact=True).press("Enter")
            expect(page.locator("[aria-current]:visible")).to_have_text(name)
            page.wait_for_function("() => document.body.dataset.figures")
            check_fit_and_access(page)

        page.get_by_role("link", name="Prices", exact=True).click()
        page.get_by_label("Time").select_option(index=3)
        expect(figure(page, "Offers against their value")).to_contain_text("0 of 14 offers accepted")

        page.goto(runs.file("stress").as_uri())  # anew, so that only the first tab is drawn
        drawn(page)
        undrawn = "document.querySelectorAll('.plot:not(:has(.trace, .hm image))').length"
        assert page.evaluate(undrawn) > 10
        assert page.evaluate(f"dispatchEvent(new Event('beforeprint')), {undrawn}") == 0
        page.emulate_media(media="print")
        expect(page.locator(".panel:visible")).to_have_count(len(TABS))
        drawn(page)


def test_the_reports_story_and_tabs_need_no_script(browser, runs):
    with watched(browser, "file:", viewport=DESK, java_script_enabled=False) as page:
        page.goto(runs.file("unsettled").as_uri())
        for name in ("Not safe", "Still exceeded"):
            expect(page.get_by_role("heading", name=name)).to_be_in_viewport()
        expect(page.locator("#clearing")).to_be_hidden()
        page.locator("a[href='#clearing']").click()
        expect(page.locator("#clearing")).to_be_in_viewport()
        expect(page.locator("#verdict")).to_be_hidden()
        page.get_by_role("link", name="Summary").click()
        expect(page.locator("h1")).to_be_in_viewport()
        expect(page.locator("#verdict")).to_be_visible()


def test_a_statement_fits_a_phone(browser, store, tmp_path):
    month = statements(store, DAY.year, DAY.month, provider="Aggregator 3")
    (path,) = write_statement_pages(store, month, tmp_path)
    with watched(browser, "file:", viewport=PHONE) as page:
        page.goto(path.as_uri())
        check_fit_and_access(page)
        expect(page.locator(".due")).to_contain_text(f"{month.net_cents / 100:.2f} EUR")
        expect(page.locator("td[data-label=Remarks]").last).to_have_text("Its reading or baseline is missing.")
