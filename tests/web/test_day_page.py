"""The stages and deadlines of a day, and the pages of days, providers and statements."""

import datetime as dt
import re
from html import unescape

import pytest

from lfm.settlement.statements import statements, write_statements
from lfm.web.links import day_link, provider_link, statement_link
from lfm.workday.access import Access
from tests.cases.market import on_eve
from tests.report.days import MARKUP
from tests.report.pages import Page
from tests.store.making import DAY, add_run, offer
from tests.web.conftest import client_of, scheduled
from tests.web.mixed import AWKWARD, NOW, PARTLY_SETTLED_DAY, SETTLED_DAY, approve, mixed_in

SYMBOLS = {"done": "✓", "open": "●", "ahead": "o", "overdue": "!", "failed": "x", "skipped": "-"}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return mixed_in(tmp_path_factory.mktemp("mixed"))


def progress(client, name, date=DAY):
    """The six stages as symbols, and the next deadline."""
    (area,) = (each for each in client.get(f"/api/areas?date={date}").json() if each["area"] == name)
    deadline = area["next_deadline"]
    due = deadline and (deadline["kind"], dt.datetime.fromisoformat(deadline["at"]), deadline["missed"])
    return "".join(SYMBOLS[stage["status"]] for stage in area["stages"]), due


def rows_of(html):
    """The overview's rows as text, by area."""
    rows = re.findall(r'<tr class="area.*?</tr>', html, re.DOTALL)
    return {unescape(re.search(r">([^<]*)</a></th>", row)[1]): Page(f"<tbody>{row}").text for row in rows}


def table_of(client, path, title=None):
    tables = Page(client.get(path).text).tables
    rows = tables[title] if title else next(iter(tables.values()))
    return {row[0]: row[1:] for row in rows}


@pytest.mark.parametrize(
    ("name", "stages", "deadline"),
    [
        ("Open gate", "●ooooo", ("gate_closure", "16:00", False)),
        ("No prices", "✓●oooo", ("run", "17:00", False)),
        ("Late", "✓!oooo", ("run", "15:00", True)),
        ("Rejected", "✓xoooo", ("run", "17:00", False)),
        ("To approve", "✓✓●ooo", ("approval", "17:00", False)),
        ("Nothing bought", "✓✓----", None),
        ("Just approved", "✓✓✓●oo", ("acknowledgement", "16:15", False)),
        ("Silent", "✓✓✓!oo", ("acknowledgement", "15:10", True)),
        ("Confirmed", "✓✓✓✓oo", None),
        (AWKWARD, "✓✓✓-oo", None),  # its provider has no account
    ],
)
def test_each_state_has_its_stages_and_its_deadline(mixed, name, stages, deadline):
    due = deadline and (deadline[0], on_eve(deadline[1], DAY), deadline[2])
    assert progress(mixed.client(), name) == (stages, due)


def test_as_time_passes_only_what_applies_becomes_overdue(mixed):
    evening, delivery, after, later = (mixed.client(NOW + dt.timedelta(hours=hours)) for hours in (2, 24, 48, 24 * 12))
    assert progress(evening, "To approve") == ("✓✓!ooo", ("approval", on_eve("17:00", DAY), True))
    assert progress(delivery, "Confirmed") == ("✓✓✓✓●o", None)
    readings_due = on_eve("23:59", dt.date(2026, 3, 13))
    assert progress(after, "Silent") == ("✓✓✓-✓●", ("readings", readings_due, False))
    assert progress(later, "Confirmed") == ("✓✓✓✓✓!", ("readings", readings_due, True))
    assert progress(later, "To approve") == ("✓✓●---", None)  # cleared in hindsight, so it missed no deadline
    assert progress(later, "Nothing bought") == ("✓✓----", None)
    assert progress(later, "Confirmed", SETTLED_DAY) == ("✓✓✓-✓✓", None)
    assert progress(later, "Confirmed", PARTLY_SETTLED_DAY)[0] == "✓✓✓-✓!"


def test_an_area_without_register_accounts_or_files_has_nothing_overdue(store):
    approve(store, add_run(store), "14:10")
    assert progress(client_of(store, NOW), "North") == ("✓✓✓-oo", None)
    morning = client_of(store, on_eve("09:00", DAY), areas=[scheduled("South")])
    assert progress(morning, "South") == ("●ooooo", ("run", on_eve("14:00", DAY), False))


def test_the_overview_puts_trouble_first_and_says_what_it_is(mixed):
    page = mixed.client().get("/").text
    rows = rows_of(page)
    assert len(rows) == 20 and next(iter(rows)) == "Late"
    assert set(list(rows)[:5]) == {"Late", "Rejected", "Unsafe", "No prices", "Silent"}
    assert "Need attention ✕ 5" in Page(page).text
    assert "Waits for prices.csv" in rows["No prices"] and "Every file has arrived" in rows["Late"]
    assert "1/3" in rows["Open gate"] and "Gate closure 16:00, in 30 min" in rows["Open gate"]
    assert "Battery" in rows["Silent"] and "Mill" not in rows["Silent"] and "15:10, missed" in rows["Silent"]
    assert "7.00" in rows["Confirmed"] and "2/2" in rows["Confirmed"]
    assert {"/?date=2026-03-01", "/?date=2026-03-03"} < set(Page(page).links)


def test_orders_that_are_unacknowledged_stay_in_view_on_their_day(mixed):
    rows = rows_of(mixed.client(NOW + dt.timedelta(hours=12)).get("/").text)
    assert "Today: Orders were not acknowledged" in rows["Silent"] and "Today" not in rows["Confirmed"]


def test_a_damaged_journal_troubles_only_its_own_area(store):
    Access(store.home).add("Mill", "provider")
    for name in ("North", "South"):
        approve(store, add_run(store, name), "15:15")
    journal = store.journal("South", DAY)
    journal.add("Mill", "readings", b"1", "readings.csv", NOW)
    (journal.folder / "journal.jsonl").write_text("spoiled\n")
    client = client_of(store, NOW)
    rows = rows_of(client.get("/").text)
    assert "is damaged" in rows["South"] and "damaged" not in rows["North"]
    assert "is damaged" in client.get(day_link("South", DAY)).text


def test_a_days_page_names_who_is_waited_for(mixed):
    client = mixed.client()
    offers = table_of(client, day_link("Open gate", DAY), "providers")
    assert [(name, row[0]) for name, row in offers.items()] == [
        ("Battery", "iNo offer"),
        ("Bäckerei", "iNo offer"),
        ("Mill", "✓Offered 09:10"),
    ]
    assert table_of(client, day_link("Open gate", DAY), "needs") == {"Town": ["up", "18:00–20:00", "", ""]}
    silent = table_of(client, day_link("Silent", DAY), "providers")
    assert next(iter(silent)) == "Battery" and (silent["Battery"][3], silent["Mill"][3]) == ("!Overdue", "✓15:20")
    readings = table_of(client, day_link("Confirmed", PARTLY_SETTLED_DAY), "providers")
    assert [readings[name][-1] for name in ("Mill", "Battery", "Dairy")] == ["✓In, for 5.00 EUR", "iNot in", "–"]
    assert [row[1] for row in table_of(client, day_link("To approve", DAY), "runs").values()] == ["study", "current"]


def test_any_name_has_its_pages_and_stays_text(mixed, store):
    client = mixed.client()
    assert day_link(AWKWARD, DAY) in Page(client.get("/").text).links
    for path in (day_link(AWKWARD, DAY), "/providers", provider_link(MARKUP), statement_link("2026-03", MARKUP)):
        page = Page(client.get(path).text)
        assert MARKUP in page.text and "/x" not in page.links
    add_run(store, "..")
    assert ".., Mon 2 Mar 2026" in Page(client_of(store).get(day_link("..", DAY)).text).text


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/areas/Nowhere/2026-03-02", 404),
        ("/areas/Late/tomorrow", 422),
        ("/areas/Late/0001-01-01", 422),
        ("/providers?name=Nobody", 404),
        ("/providers?name=Mill&from=2030-01-01", 200),
        ("/providers?area=Nowhere&page=9", 200),
        ("/statements?month=2026-13", 422),
        ("/statements?month=2020-01", 200),
        ("/statements?month=2026-02&provider=Dairy", 404),
        ("/statements/statement.csv?provider=Mill", 422),
    ],
)
def test_an_address_of_nothing_gets_a_plain_answer(mixed, path, status):
    assert mixed.client().get(path).status_code == status


def test_providers_show_what_they_offered_delivered_and_were_paid(mixed):
    client = mixed.client()
    listed = table_of(client, "/providers?area=Confirmed")
    # Mill delivered 60 of 100 kWh at 50 EUR/MWh with 40 short at 10, then all 100; tomorrow is not settled.
    assert listed["Mill"] == ["Confirmed", "✓Yes", "300", "300", "160", "15.00", "7.60not final"]
    assert listed["Bäckerei"] == ["Confirmed", "No", "–", "–", "–", "–", "–"]
    assert list(table_of(client, "/providers?find=BÄCK")) == ["Bäckerei"]
    path = provider_link("Battery", "area=Confirmed")
    assert table_of(client, path, "registration") == {"Confirmed": ["3", "80.0", "80.0", "zero"]}
    days = table_of(client, path, "days")
    assert [(day, row[1], row[6]) for day, row in days.items()] == [
        ("2026-03-02", "Not settled", "–"),
        ("2026-02-10", "✓Settled", "2.00"),
        ("2026-01-12", "!Not final", "0.00"),
    ]
    run_id = mixed.store.current_run("Confirmed", DAY).run_id
    assert f"/runs/{run_id}/explain?provider=Battery" in Page(client.get(path).text).links


def test_a_statement_is_final_only_when_all_is_settled_and_the_month_is_over(mixed, tmp_path):
    client = mixed.client()
    january = table_of(client, "/statements?month=2026-01")
    assert (january["Mill"][0], january["Battery"][0]) == ("✓Final", "!Not final1 order not settled")
    assert table_of(client, "/statements?month=2026-02")["Mill"][1:7] == ["1", "100", "60", "3.00", "0.40", "2.60"]
    assert table_of(mixed.client(NOW - dt.timedelta(days=9)), "/statements")["Mill"][0] == "iSettled so far"
    page = Page(client.get(statement_link("2026-02", "Mill")).text)
    assert "Due to the provider 2.60 EUR" in page.text and "Battery" not in page.text
    (written,) = write_statements(statements(mixed.store, 2026, 2, provider="Mill"), tmp_path)
    csv, printed = (client.get(link) for link in page.links if link.startswith("/statements/statement."))
    assert csv.content == written.read_bytes() and written.name in csv.headers["content-disposition"]
    assert "2.60 EUR" in printed.text and printed.headers["content-disposition"].startswith("attachment")


def test_the_statements_follow_a_new_approval_at_once(store):
    client = client_of(store, NOW)
    store.approve(add_run(store).run_id)
    assert list(table_of(client, "/statements")) == ["Mill"]
    store.approve(add_run(store, offers=[offer("Dairy")]).run_id, "a better run")
    assert list(table_of(client, "/statements")) == ["Dairy"]
