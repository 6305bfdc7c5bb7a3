"""The pages' words and forms. tests/system/test_portal_browser.py has them in a browser."""

import datetime as dt
import html
import re
from html.parser import HTMLParser

import pytest
from fastapi.testclient import TestClient

from tests.portal.conftest import MILL_BASELINE, MILL_OFFERS, REGISTER, sent
from tests.portal.market import DATE, FAR_BUS, NEAR_BUS, NORTH, api_of, at, form_token, page_of

ENTER_OFFERS = f"{page_of()}/enter/offers"


class Form(HTMLParser):
    """The values that a browser would send from an entry page as it is."""

    def __init__(self, page):
        super().__init__()
        self.values = {}
        self.feed(page.text.split('<form id="entry"')[1].split("</form>")[0])

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "input" and given["type"] != "checkbox":
            self.values[given["name"]] = given["value"]
        elif tag == "select":
            self.select = given["name"]
        elif tag == "option" and ("selected" in given or self.select not in self.values):
            self.values[self.select] = given["value"]


def words(answer, part="main"):
    opening = "<main>" if part == "main" else f'id="{part}"'
    text = answer.text.split(opening)[1].split("</main>" if part == "main" else "</section>")[0]
    return html.unescape(" ".join(re.sub("<[^>]*>", " ", text).split()))


def offer(number, start, end, power_kw, price="40"):
    row = {
        "time": start,
        "end": end,
        "bus": FAR_BUS,
        "direction": "up",
        "p_max_kw": power_kw,
        "price_eur_per_mwh": price,
    }
    return {f"{name}.{number}": str(value) for name, value in row.items()}


def test_the_page_leads_with_the_next_step_through_the_whole_day(market):
    app = market.app()
    mill, pages = market.api("Mill", app), market.signed_in("Mill", app)

    def next_step(date=DATE):
        return words(pages.get(page_of(date=date)), "next")

    assert "Not open yet" in next_step(DATE + dt.timedelta(31))
    assert "Send your offers" in next_step(DATE + dt.timedelta(30))
    assert "The gate has closed" in next_step(DATE - dt.timedelta(1))
    assert re.search("Send your offers By .*, 12:00 WAT", next_step())
    sent(mill, f"{api_of()}/offers", MILL_OFFERS)
    assert "Nominate your baseline" in next_step()
    sent(mill, f"{api_of()}/baseline", MILL_BASELINE)
    assert "Your offers are in" in next_step()
    market.now = at("12:00", -1)
    assert re.search("Wait for your orders They are due by .*, 17:00", next_step())
    run_id = market.clear_and_approve()
    market.now = market.store.approvals()[0].at
    assert re.search("Acknowledge your orders By .* 2 orders for 40.0 kWh", next_step())
    market.now += dt.timedelta(minutes=61)
    assert "This was due by" in next_step()
    pages.post(f"{page_of()}/acknowledge", data=form_token(pages) | {"run_id": run_id})
    sent(mill, f"{api_of()}/readings", "time,metered_kw\n18:00,380\n19:00,380\n")
    assert re.search("Deliver your orders .* 18:00 WAT.* 20:00 WAT", next_step())
    market.now = at("20:00")
    assert "Send your meter readings" in next_step()  # those from before delivery are no measurement
    sent(mill, f"{api_of()}/readings", "time,metered_kw\n18:00,381\n19:00,380\n")
    assert "Your readings are in" in next_step()
    assert "Your readings are in" in words(pages.get("/"))


def test_offers_that_the_register_no_longer_allows_are_not_called_in(market):
    sent(market.api("Mill"), f"{api_of()}/offers", MILL_OFFERS)
    register = market.areas[NORTH].with_name("providers.csv")
    register.write_text(register.read_text().replace(f"{FAR_BUS},100", f"{FAR_BUS},5"))
    mill = market.signed_in("Mill")
    page = mill.get(page_of())
    assert "Check your offers" in words(page, "next") and "above the 5 kW" in words(page, "offers")
    assert Form(mill.get(ENTER_OFFERS)).values["p_max_kw.1"] == ""


def test_a_days_page_has_own_zones_first_and_marks_withdrawn_orders(cleared):
    page = cleared.signed_in("Mill").get(page_of())
    assert re.search(
        "In your zones .* 17:00–20:00 Hills ! high, up .* 12:00–13:00 Centre low, down", words(page, "needs")
    )
    assert f"18:00–20:00 {FAR_BUS} up 20 40.00 1.60" in words(page, "orders")
    assert f"17:00–18:00 {FAR_BUS} up 15 ✕ Withdrawn" in words(page, "withdrawn")
    assert re.search("03:00–04:00 .* Not taken.* 18:00–20:00 .* Taken in full", words(page, "outcomes"))
    assert NORTH in words(page) and "<b>" not in page.text


def test_findings_name_the_forms_row_and_field_and_the_values_are_kept(market):
    mill = market.signed_in("Mill")
    for rows, finding in (
        (offer(2, 18, 20, "101"), "Row 2, Power (kW): "),
        (offer(2, 18, 18, "10"), "Row 2, To: the end must be after the start"),
        (offer(2, "", 18, "10"), "Row 2, From: choose a time"),
        (offer(2, 18, 20, "10", ""), "Row 2, Price (EUR/MWh): enter a number"),
        (offer(2, 18, 20, "inf"), "Row 2, Power (kW): enter a number"),
    ):
        typed = offer(1, 3, 9, "1.125") | rows
        answer = mill.post(ENTER_OFFERS, data=form_token(mill) | typed)
        assert answer.status_code == 422 and finding in words(answer, "refused")
        assert typed.items() <= Form(answer).values.items()
    assert market.store.journal(NORTH, DATE).receipts() == []


def test_a_form_that_comes_too_late_says_so_and_keeps_its_values(market):
    mill = market.signed_in("Mill")
    market.now = at("12:00", -1)
    answer = mill.post(ENTER_OFFERS, data=form_token(mill) | offer(1, 18, 20, "10"))
    assert answer.status_code == 409 and Form(answer).values["p_max_kw.1"] == "10"
    assert "<form id" not in mill.get(ENTER_OFFERS).text


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        (
            "offers",
            "time,end,bus,direction,p_max_kw,price_eur_per_mwh,p_min_kw,block,exclusive_group,offer_id\n"
            f"06:00,08:00,{FAR_BUS},up,10.125,-1.234,,,,\n06:00,09:00,{FAR_BUS},up,10.125,-1.234,,,,\n"
            f'22:00,24:00,{NEAR_BUS},up,30,50,5,"=a,""b""",,own\n'
            f"12:00,13:00,{FAR_BUS},down,30,5,,,either,\n13:00,14:00,{FAR_BUS},down,30,5,,,either,\n"
            f"15:00,17:00,{FAR_BUS},down,30,5,,,either,\n",
        ),
        ("baseline", f"time,bus,baseline_kw\n17:00,{FAR_BUS},-4\n18:00,{FAR_BUS},-4\n18:00,{NEAR_BUS},1.234\n"),
        ("baseline", MILL_BASELINE),
        ("resources", "kind,capacity_kwh,initial_kwh,efficiency\nbattery,200,0,0.9\n"),
        ("resources", "kind,payback_hours,payback_ratio,energy_kwh\nshiftable,3,1.1,80\n"),
    ],
    ids=["offers", "baseline by bus", "baseline", "battery", "shiftable"],
)
def test_sending_the_form_as_it_opens_changes_nothing(market, kind, content):
    mill, pages, address = market.api("Mill"), market.signed_in("Mill"), f"{page_of()}/enter/{kind}"
    sent(mill, f"{api_of()}/{kind}", content)
    before = mill.get(f"{api_of()}/{kind}").json()
    answer = pages.post(address, data=Form(pages.get(address)).values)
    after = mill.get(f"{api_of()}/{kind}").json()
    assert answer.status_code == 200 and after["receipt"] != before["receipt"]
    assert after["rows"] == before["rows"]


def test_the_hour_that_a_clock_change_repeats_can_be_chosen(market):
    autumn = dt.date(2026, 10, 25)
    market.add_area("Berlin", REGISTER, zone="Europe/Berlin", step_minutes=15)
    market.now = at("09:00", -1, autumn)
    mill, address = market.signed_in("Mill"), f"{page_of('Berlin', autumn)}/enter/offers"
    edges = {label: edge for edge, label in re.findall(r'<option value="(\d+)">([^<]+)', mill.get(address).text)}
    day = mill.post(address, data=form_token(mill) | offer(1, edges["02:45 CEST"], edges["02:15 CET"], "10"))
    assert "02:45 CEST–02:15 CET" in words(day, "offers")
    rows = market.api("Mill").get(f"{api_of('Berlin', autumn)}/offers").json()["rows"]
    assert [row["time"][11:] for row in rows] == ["02:45:00+02:00", "02:00:00+01:00"]


def test_more_offers_than_the_form_holds_are_never_cut_short(market):
    ladder = "".join(f"{hour},{FAR_BUS},1,{100 * rung + hour}\n" for hour in range(24) for rung in range(6))
    sent(market.api("Mill"), f"{api_of()}/offers", f"hour,bus,p_max_kw,price_eur_per_mwh\n{ladder}")
    page = market.signed_in("Mill").get(ENTER_OFFERS)
    assert 'id="entry"' not in page.text and "Download it" in words(page)


def test_an_upload_is_stored_as_it_is_under_the_files_own_name(market):
    mill = market.signed_in("Mill")
    answer = mill.post(f"{page_of()}/upload/offers", data=form_token(mill), files={"file": ("x/Süd.csv", MILL_OFFERS)})
    assert "Offers received" in words(answer)
    journal = market.store.journal(NORTH, DATE)
    (receipt,) = journal.receipts()
    assert (receipt.name, journal.content(receipt.sha256)) == ("Süd.csv", MILL_OFFERS.encode())
    assert "choose a file" in mill.post(f"{page_of()}/upload/offers", data=form_token(mill)).text


def test_orders_that_were_replaced_since_the_page_was_opened_are_not_acknowledged(cleared):
    mill, superseded = cleared.signed_in("Mill"), cleared.store.approvals(NORTH)[0].run_id
    assert mill.post(f"{page_of()}/acknowledge", data=form_token(mill) | {"run_id": superseded}).status_code == 409
    assert cleared.store.journal(NORTH, DATE).receipts("acknowledgement", "Mill") == []


def test_only_the_sessions_own_forms_are_taken(market):
    mill, row = market.signed_in("Mill"), offer(1, 18, 20, "10")
    for secret in ({}, form_token(market.signed_in("Mill"))):
        assert mill.post(ENTER_OFFERS, data=row | secret).status_code == 403
    for header in ({"Sec-Fetch-Site": "same-site"}, {"Origin": "http://localhost:1"}):
        assert mill.post(ENTER_OFFERS, data=row | form_token(mill), headers=header).status_code == 403
        assert mill.post("/sign-in", data={"token": market.tokens["Mill"]}, headers=header).status_code == 403
    assert market.store.journal(NORTH, DATE).receipts() == []


def test_signing_in_leads_back_to_the_page_that_was_asked_for_and_out_again(market):
    browser, token = TestClient(market.app(), base_url="http://localhost"), {"token": market.tokens["Mill"]}
    wanted = html.unescape(re.search('name="next" value="([^"]*)"', browser.get(page_of()).text)[1])
    assert "Send your offers" in words(browser.post("/sign-in", data=token | {"next": wanted}), "next")
    away = browser.post("/sign-in", data=token | {"next": "//other.example"}, follow_redirects=False)
    assert away.headers["location"] == "/"
    browser.post("/sign-out", data=form_token(browser))
    assert browser.get("/").url.path == "/sign-in"


def test_the_statement_is_shown_and_downloaded(cleared):
    mill = cleared.signed_in("Mill")
    page = mill.get("/statements")
    assert "Due to the provider 1.60 EUR" in words(page)
    download = mill.get(f"{page.url.path}/html")
    assert "1.60 EUR" in download.text and download.headers["Content-Disposition"].startswith("attachment")
    assert "no orders in this month" in mill.get("/statements/2001-01").text
