"""The reading layer, seen through the price table."""

import datetime as dt
import io
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.inputs import limits
from lfm.inputs.prices import read_prices
from lfm.inputs.sources import read_source
from lfm.inputs.tables import numbers
from lfm.inputs.tables.headers import names
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.stamps import parse_stamp
from lfm.settings import Prices
from tests.inputs import town
from tests.inputs.forms import FORMS
from tests.inputs.town import AUTUMN, DAY, PRICES, SPRING, ZONE, csv, errors

CLEAN = town.hourly(pd.DataFrame({"price_eur_per_mwh": PRICES}))


def read(content, day=DAY, found=None):
    return read_prices(town.source("prices", content), day, Prices(), found or town.findings())[0]


def table(times, values=None, header="time,price"):
    values = range(len(times)) if values is None else values
    return header + "\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(form):
    np.testing.assert_allclose(read(FORMS[form](CLEAN, DAY)), PRICES, rtol=1e-12)


@pytest.mark.parametrize(
    ("header", "factor"),
    [("Price [ct/kWh]", 10), ("price_eur_per_kwh", 1000), ("Spot (€/MWh)", 1), ("price\n,ct/kWh", 10)],
)
def test_the_header_gives_the_unit(header, factor):
    np.testing.assert_allclose(read(table(range(24), PRICES / factor, f"hour,{header}")), PRICES)


def test_hours_named_by_their_end():
    np.testing.assert_allclose(read(table(range(1, 25), PRICES, "Hour Ending,price")), PRICES)
    ends = [f"{hour:02}:00" for hour in range(1, 25)]
    for header in ("Hour Ending,price", "hour,price"):
        np.testing.assert_allclose(read(table(ends, PRICES, header)), PRICES)


def test_parquet_with_a_counting_index_and_single_precision():
    frame = pd.DataFrame({"price": np.float32([83.22] * 24)}, pd.RangeIndex(24, name="hour"))
    assert read(frame.to_parquet()).tolist() == [83.22] * 24


@given(
    values=st.lists(st.decimals(-(10**7), 10**7, places=2), min_size=1, max_size=8),
    marks=st.sampled_from([(".", ""), (".", ","), (",", "."), (",", "\u202f"), (".", "'"), (",", "")]),
    delimiter=st.sampled_from(";\t,|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_numbers_survive_any_convention(values, marks, delimiter, encoding):
    texts = [f"{value:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]}) for value in values]
    content = csv(pd.DataFrame({"key": "a", "value": texts}), sep=delimiter).encode(encoding)
    found = read_table(town.source("any", content), town.findings(), names("key", "value"))
    assert numbers.column(found, 1).tolist() == [float(value) for value in values]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(20.5)", -20.5),
        ("20,5-", -20.5),
        ("−1e2", -100),
        ("€ 83.2", 83.2),
        ("1 200", 1200),
        ("1_0", np.inf),
        ("1.2.3", np.inf),
    ],
)
def test_spellings_of_one_number(text, value):
    found = read_table(town.source("any", f"key;value\na;{text}\n"), town.findings(), names("key", "value"))
    assert numbers.column(found, 1).tolist() == [value]


def test_a_mark_that_could_be_either_is_refused_until_the_area_says():
    content = "hour;price\n" + "".join(f"{hour};{'1.200' if hour == 5 else 900}\n" for hour in range(24))
    (problem,) = errors(read, content)
    assert (problem.row, problem.column) == (7, "price")
    assert "files.decimal" in problem.message
    assert [read(content, found=town.findings(decimal=mark))[5] for mark in ".,"] == [1.2, 1200]


@given(
    date=st.one_of(st.sampled_from([SPRING, AUTUMN]), st.dates(dt.date(2024, 1, 1), dt.date(2027, 12, 31))),
    pattern=st.sampled_from(
        [
            "%Y-%m-%d %H:%M",
            "%d.%m.%Y %H:%M:%S",
            "%d/%m/%Y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%Y%m%dT%H%M%z",
            "%d.%m.%y %H:%M %Z",
        ]
    ),
    minutes=st.sampled_from([5, 15, 30, 60]),
    step=st.sampled_from([15, 30, 60]),
    backwards=st.booleans(),
)
def test_any_day_spelling_and_resolution_keeps_each_hours_energy(date, pattern, minutes, step, backwards):
    times = DeliveryDay(date, ZONE, minutes).times
    values = np.random.default_rng(len(times)).integers(0, 400, len(times))
    order = slice(None, None, -1 if backwards else 1)
    result = read(table(times.strftime(pattern)[order], values[order]), DeliveryDay(date, ZONE, step))
    np.testing.assert_allclose(
        result.reshape(-1, 60 // step).mean(axis=1), values.reshape(-1, 60 // minutes).mean(axis=1)
    )


@pytest.mark.parametrize("date", [SPRING, AUTUMN])
@pytest.mark.parametrize("first", [0, 1])
def test_hours_on_a_clock_change_by_count_or_by_the_wall_clock(date, first):
    day = DeliveryDay(date, ZONE, 60)
    for hours in (np.arange(day.steps), day.times.hour):
        assert read(table(hours + first, header="hour,price"), day).tolist() == list(range(day.steps))


@pytest.mark.parametrize(("date", "words"), [(SPRING, "has 23 hours"), (AUTUMN, "has 25 hours")])
def test_24_hours_do_not_fit_a_clock_change(date, words):
    assert words in errors(read, csv(CLEAN), DeliveryDay(date, ZONE, 60))[0].message


def test_the_repeated_hour_out_of_order_is_ambiguous():
    day = DeliveryDay(AUTUMN, ZONE, 60)
    times = np.random.default_rng(0).permutation(day.times.strftime("%Y-%m-%d %H:%M"))
    assert "occurs twice" in errors(read, table(times), day)[0].message


def test_times_in_another_zone_by_header_or_by_setting():
    utc = DAY.times.tz_convert("UTC").strftime("%Y-%m-%d %H:%M")
    assert read(table(utc, header="time_utc,price")).tolist() == list(range(24))
    assert read(table(utc), found=town.findings(timezone="UTC")).tolist() == list(range(24))
    assert "22:00, 23:00 is missing" in errors(read, table(utc))[0].message


def test_a_dotted_date_is_never_read_month_first():
    assert "no row for 2026-07-08" in errors(read, table(DAY.times.strftime("%m.%d.%Y %H:%M")))[0].message


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("46211.75", 1080),
        ("Wed, 8 July 2026 6 pm", 1080),
        ("2026-07-08 17:59:59.99", 1080),
        ("8.7.26 18.00 Uhr", 1080),
        ("2026-07-08 24:00", 1440),
    ],
)
def test_stamps(text, minutes):
    stamp = parse_stamp(text)
    assert (stamp.dates[0], stamp.minutes) == (town.DATE, minutes)


@pytest.mark.parametrize(
    ("change", "words", "row", "column"),
    [
        (lambda rows: rows.pop(8), "hour 7 (07:00) is missing", 8, "hour"),
        (lambda rows: rows.pop(1), "hour 0 (00:00) is missing", 2, "hour"),
        (lambda rows: rows.append("3,50"), "03:00 has more than one row", 5, "hour"),
        (lambda rows: rows.append("24,50"), "24 is outside the day", 26, "hour"),
        (lambda rows: rows.__setitem__(3, "2,about 5"), "'about 5' is not a number", 4, "price_eur_per_mwh"),
        (lambda rows: rows.__setitem__(3, "2,inf"), "'inf' is not a number", 4, "price_eur_per_mwh"),
        (lambda rows: rows.__setitem__(3, "2,"), "02:00 is missing", 4, "price_eur_per_mwh"),
        (lambda rows: rows.__setitem__(3, "2,50,25"), "more cells than the header", 4, None),
        (lambda rows: rows.__setitem__(3, '2,"50'), "quote opens here", 4, None),
        (lambda rows: rows.__setitem__(3, "2,9999"), "outside the exchange's limits", 4, "price_eur_per_mwh"),
        (lambda rows: rows.__setitem__(0, "hour,price [GBP/MWh]"), "does not fit", 1, "price [GBP/MWh]"),
        (lambda rows: rows.__setitem__(0, "hour,cost"), "price_eur_per_mwh is missing", 1, None),
        (lambda rows: rows.__setitem__(0, "hour ending,price"), "0 is outside the day", 2, "hour ending"),
    ],
)
def test_a_fault_is_named_with_its_place(change, words, row, column):
    rows = csv(CLEAN).splitlines()
    change(rows)
    problem = errors(read, "\n".join(rows))[0]
    assert words in problem.message
    assert (problem.file, problem.row, problem.column) == ("prices.file", row, column)


def test_a_mean_does_not_hide_an_impossible_quarter_hour():
    values = [9000 if step == 9 else 50 for step in range(96)]
    assert "9000 EUR/MWh in step 2" in errors(read, table(DeliveryDay(town.DATE, ZONE, 15).times, values))[0].message


@pytest.mark.parametrize(
    ("values", "words"), [([0] * 24, "zero all day"), ([80] * 24, "flat"), (PRICES / 5000, "EUR/kWh")]
)
def test_suspicious_prices_only_warn(values, words):
    found = town.findings()
    np.testing.assert_allclose(read(table(range(24), values, "hour,price"), found=found), values)
    assert words in town.warnings(found)


@cache
def saved_once(form):
    """A workbook holds the time of saving, and hypothesis needs the same bytes for each example."""
    return FORMS[form](CLEAN, DAY)


@given(data=st.data(), form=st.sampled_from(["bom", "xlsx", "parquet", "day first", "utf-16 with tabs"]))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(data, form):
    content = saved_once(form)
    at = data.draw(st.integers(0, len(content)))
    damaged = (
        content[:at] + data.draw(st.binary(max_size=4)) + content[at + data.draw(st.sampled_from([0, 1, 10**6])) :]
    )
    try:
        assert np.isfinite(read(damaged)).all()
    except InputRejected as rejected:
        assert rejected.problems[0].file == "prices.file"


@pytest.mark.parametrize("form", ["bom", "xlsx", "parquet"])
@pytest.mark.parametrize(
    ("limit", "words"), [("MAX_ROWS", "rows"), ("MAX_CELLS", "cells"), ("MAX_FILE_BYTES", "larger")]
)
def test_limits(monkeypatch, form, limit, words):
    monkeypatch.setattr(limits, limit, 20)
    assert words in errors(read, FORMS[form](CLEAN, DAY))[0].message


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "limit of 250 MB" in errors(read_source, "prices", tmp_path / "big.csv")[0].message


def rezipped(change):
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(FORMS["xlsx"](CLEAN, DAY))) as old,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return buffer.getvalue()


def test_a_workbook_that_unpacks_too_far_or_holds_entities(monkeypatch):
    entity = rezipped(lambda xml: xml.replace(b"<worksheet", b'<!DOCTYPE w [<!ENTITY e "1">]><worksheet'))
    assert "cannot be read" in errors(read, entity)[0].message
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1_000_000)
    assert "unpacked" in errors(read, rezipped(lambda xml: xml + b" " * 1_000_000))[0].message


def test_two_fitting_sheets_need_a_name():
    def workbook(*titles):
        buffer = io.BytesIO()
        with pd.ExcelWriter(buffer) as book:
            for number, title in enumerate(titles):
                CLEAN.assign(price_eur_per_mwh=PRICES + number).to_excel(book, sheet_name=title, index=False)
        return buffer.getvalue()

    assert "'Old', 'New'" in errors(read, workbook("Old", "New"))[0].message
    assert read(workbook("Old", "Prices"))[0] == PRICES[0] + 1
