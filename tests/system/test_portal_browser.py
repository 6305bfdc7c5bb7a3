"""Every page of the real portal in headless Chromium: without JavaScript, on a phone, and under axe-core."""

import datetime as dt
import json

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.portal import browsing
from tests.portal.conftest import whole_day  # noqa: F401
from tests.portal.market import DATE, FAR_BUS, NEAR_BUS, NORTH, api_of, page_of

PHONE = {"width": 390, "height": 844}
OPEN_DAY = DATE + dt.timedelta(1)


@pytest.fixture(scope="module")
def market(request, tmp_path_factory):
    return request.getfixturevalue("whole_day").copied_to(tmp_path_factory.mktemp("copy") / "market")


@pytest.fixture(scope="module")
def portal(market):
    with browsing.portal_process(market.store.home, market.areas.values()) as (_, address):
        yield address


@pytest.fixture
def new_page(request, portal):
    """Pages that ask nothing of another origin, and break no rule of the content security policy."""
    faults, contexts = [], []

    def opened(**options):
        contexts.append(request.getfixturevalue("browser").new_context(viewport=PHONE, base_url=portal, **options))
        contexts[-1].set_default_timeout(60_000)
        page = contexts[-1].new_page()
        page.on("request", lambda sent: sent.url.startswith(portal) or faults.append(sent.url))
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        return page

    yield opened
    for context in contexts:
        context.close()
    assert faults == []


def test_every_page_fits_a_phone_and_passes_axe(new_page, portal, market):
    page = new_page()

    def check():
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url
        assert page.evaluate(
            "[...document.querySelectorAll('.scroll')].every(box => box.scrollWidth <= box.clientWidth)"
        )
        results = Axe().run(page)
        assert results.violations_count == 0, (page.url, results.generate_report())

    page.goto("/sign-in")
    check()
    browsing.sign_in(page, portal, market.tokens["Mill"])
    entries = [f"{page_of()}/enter/{kind}" for kind in ("resources", "baseline", "readings", "offers")]
    for address in ("/", "/statements", "/nothing", page_of(), page_of(date=DATE + dt.timedelta(2)), *entries):
        page.goto(address)
        check()
    browsing.fill_row(page, 1, {"Power (kW)": 101})
    page.get_by_role("button", name="Send offers").click()
    expect(page.locator("[aria-invalid]")).to_have_value("101")
    check()
    page.emulate_media(color_scheme="dark")
    check()
    page.goto(page_of())
    check()


def test_a_provider_works_its_days_without_javascript(new_page, portal, market):
    page, mill = new_page(java_script_enabled=False), market.api("Mill")

    def standing(kind, *names):
        rows = mill.get(f"{api_of(date=OPEN_DAY)}/{kind}").json()["rows"]
        return [tuple(row[name][11:16] if name == "time" else row[name] for name in names) for row in rows]

    browsing.sign_in(page, portal, market.tokens["Mill"])
    browsing.open_day(page, portal, NORTH, OPEN_DAY)
    expect(page.locator("#next")).to_be_in_viewport()
    browsing.enter_offer(page, "18:00", "20:00", FAR_BUS, "up", 20.5, 40)

    page.get_by_role("link", name="Change offers").click()
    row = {"From": "23:00", "To": "24:00", "Bus": NEAR_BUS, "Power (kW)": 41, "Price (EUR/MWh)": -3}
    browsing.fill_row(page, 2, row)
    page.get_by_role("button", name="More rows").click()
    page.get_by_role("group", name="Row 4").wait_for()
    page.get_by_role("button", name="Send offers").click()
    expect(page.locator("#refused")).to_contain_text("Row 2, Power (kW)")
    assert standing("offers", "time", "p_max_kw") == [("18:00", 20.5), ("19:00", 20.5)]
    browsing.fill_row(page, 2, {"Power (kW)": 40})
    page.get_by_role("group", name="Row 1").get_by_label("Remove").check()
    page.get_by_role("group", name="Row 2").get_by_label("Power (kW)").press("Enter")
    with page.expect_download() as download:
        page.get_by_role("link", name="Keep the receipt").click()
    assert (
        json.loads(download.value.path().read_text()) == mill.get(f"{api_of(date=OPEN_DAY)}/offers").json()["receipt"]
    )
    assert standing("offers", "time", "bus", "p_max_kw", "price_eur_per_mwh") == [("23:00", NEAR_BUS, 40, -3)]

    page.get_by_role("link", name="Enter a baseline").click()
    browsing.fill_row(page, 1, {"From": "22:00", "To": "24:00", "Baseline (kW)": 400})
    page.get_by_role("button", name="Send baseline").click()
    page.get_by_role("link", name="Enter charge").click()
    page.get_by_label("Capacity (kWh)").fill("200")
    page.get_by_label("Charge at 00:00 (kWh)").fill("120")
    page.get_by_role("button", name="Send charge").click()
    expect(page.locator("#next h2")).to_have_text("Your offers are in")
    assert standing("baseline", "time", "baseline_kw") == [("22:00", 400), ("23:00", 400)]
    assert standing("resources", "kind", "initial_kwh") == [("battery", 120)]
    page.get_by_text("Withdraw offers…").click()
    page.get_by_role("button", name="Yes, withdraw offers").click()
    expect(page.locator("#next h2")).to_have_text("Send your offers")

    page.locator("#next").get_by_role("link").click()
    page.get_by_label("File").set_input_files({"name": "big.csv", "mimeType": "text/csv", "buffer": b"x" * 8_000_000})
    page.get_by_role("button", name="Upload offers").click()
    expect(page.get_by_role("heading", name="Too large")).to_be_visible()

    browsing.open_day(page, portal, NORTH, DATE)
    browsing.acknowledge_orders(page)
    browsing.upload_readings(page, "time,metered_kw\n18:00,379\n19:00,379\n")
    assert "meter.csv" in [receipt["name"] for receipt in mill.get(f"{api_of()}/receipts").json()["receipts"]]
    assert browsing.statement_amount(page, portal, DATE) == "1.60 EUR"
