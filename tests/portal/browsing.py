"""A real portal process, and a provider's steps through its pages in a browser. `page` is Playwright's."""

import re
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import expect

from lfm.portal.parameters import day_address


@contextmanager
def portal_process(home, area_files):
    """Gives the process and its address."""
    command = [sys.executable, "-m", "flows.cli", "portal", *map(str, area_files), "--port", "0", "--home", str(home)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())[0]
        finally:
            process.send_signal(signal.SIGINT)


def sign_in(page, portal, token):
    page.goto(f"{portal}/sign-in")
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_role("heading", name="Your days")).to_be_visible()


def open_day(page, portal, area_name, date):
    """`#next h2` says what to do next. Sections: #needs, #offers, #orders, #outcomes, #readings, #receipts."""
    page.goto(portal + day_address(area_name, date))


def fill_row(page, number, values):
    """`values` by the fields' labels."""
    row = page.get_by_role("group", name=f"Row {number}", exact=True)
    for label, value in values.items():
        field = row.get_by_label(label, exact=True)
        if label in ("From", "To"):
            field.select_option(label=value)
        elif label in ("Bus", "Direction"):
            field.select_option(value=str(value))
        else:
            field.fill(str(value))


def enter_offer(page, start, end, bus, direction, power_kw, price_eur_per_mwh):
    """From the page of a day on which nothing is offered yet. Times read like 18:00."""
    page.locator("#next").get_by_role("link", name="Enter offers").click()
    place = {"From": start, "To": end, "Bus": bus, "Direction": direction}
    fill_row(page, 1, place | {"Power (kW)": power_kw, "Price (EUR/MWh)": price_eur_per_mwh})
    page.get_by_role("button", name="Send offers").click()
    expect(page.locator("#sent")).to_contain_text("Offers received")


def acknowledge_orders(page):
    """From a day's page."""
    page.get_by_role("button", name="Acknowledge these orders").click()
    expect(page.locator("#sent")).to_contain_text("Acknowledgement received")


def upload_readings(page, content):
    """From a day's page. `content` is CSV text."""
    page.locator("#readings").get_by_role("link", name=re.compile("(Upload|Change) readings")).click()
    page.get_by_label("File").set_input_files({"name": "meter.csv", "mimeType": "text/csv", "buffer": content.encode()})
    page.get_by_role("button", name="Upload readings").click()
    expect(page.locator("#sent")).to_contain_text("Readings received")


def statement_amount(page, portal, date):
    """Such as "12.50 EUR"."""
    page.goto(f"{portal}/statements/{date:%Y-%m}")
    return page.locator(".statement .due strong").inner_text()
