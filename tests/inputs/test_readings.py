"""Exports that are read as they come, questions and their answers, and the record of a reading."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli.main import build_app
from lfm.day import DeliveryDay
from lfm.inputs.area import read_area
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.inputs.offers import files_for_market
from tests.inputs import town
from tests.inputs.readers import findings_with, read, suggested
from tests.inputs.town import AUTUMN, DATE, DAY, SPRING, ZONE, errors

RAMP = list(range(10, 34))
OFFER = "provider,bus,p_max_kw,price"
MILL = "Mill,3,80,50"
METER = "provider,baseline_kw,metered_kw"


def hourly(header, row, day=DAY):
    """A row for each hour, from its start `t`, its end `e`, its start in UTC `u`, its number `n` and its value `v`."""
    times = enumerate(day.times)
    hour = pd.Timedelta(hours=1)
    return "\n".join(
        [header, *(row.format(t=t, e=t + hour, u=t.tz_convert("UTC"), n=n + 1, v=10 + n) for n, t in times)]
    )


def steps(content, found=None, day=DAY, role="offers"):
    return [row[0] for row in read(role, content, found, day)]


@pytest.mark.parametrize(
    ("header", "row", "zone"),
    [
        (",0", "{t},{v}", None),
        (",Zeitpunkt,price", "{n},{t:%F %R},{v}", None),
        ("Unnamed: 0,time,price", "{n},{t},{v}", None),
        ("Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);NO2 Price (EUR)", "{t:%F %T};{e:%F %T};7;{v}", "NO2"),
        ("HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", "{u:%F %R};{t:%F %R};DK1;7;{v}", "DK1"),
        ('Date (GMT+2),Day Ahead Auction (FR)\n,"Price (EUR/MWh, EUR/tCO2)"', "{t:%FT%R%z},{v}", "FR"),
        (
            "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)",
            "Poland,POL,{u:%F %T},{t:%F %T},{v}",
            "PL",
        ),
        ("MARGINALPDBC;", "{t:%Y;%m;%d};{n};7;{v};", "ES"),
        ("MARGINALPDBC;", "{t:%Y;%m;%d};{n};{v};7;", "PT"),
        ("time,price", "{t:%H:00 - %H:59},{v}", None),
        ("time,price", "{t:%F %H:59},{v}", None),
        ("Date (UTC),hour,price", "{u:%F},{u.hour},{v}", None),
        ("time,utc_offset,price", "{u:%F %R},0,{v}", None),
        ("Data,Godzina,price", "{t:%F},{n},{v}", None),
        ("Coordinated Universal Time\ntime,price", "{u:%F %R},{v}", None),
        ("Intervallende,price", "{e:%F %R},{v}", None),
        ("time,price", "{e:%F %R},{v}", None),
        ("Raport dobowy\nDoba;Godzina;Cena [EUR/MWh]", "{t:%d.%m.%Y};{t:%R};{v}", None),
    ],
)
def test_downloads_of_prices(header, row, zone):
    assert read("prices", hourly(header, row), zone=zone) == RAMP


def test_settlement_periods_are_half_hours_from_1():
    rows = "".join(f"{DATE},{number + 1},{10 + number // 2}\n" for number in range(48))
    assert read("prices", f"Settlement Date,Settlement Period,price\n{rows}") == RAMP


def test_open_meteos_csv_keeps_its_one_offset():
    day = DeliveryDay(SPRING, ZONE, 60)
    rows = "".join(f"{SPRING}T{hour:02}:00,{hour}\n" for hour in range(24))
    head = "latitude,utc_offset_seconds,timezone\n48.4,3600,Europe/Berlin\n\ntime,temperature_2m (°C)\n"
    assert read("weather", head + rows, day=day) == list(range(23))


@pytest.mark.parametrize(
    "labels",
    [
        ["00:00", "01:00", "2A:00", "2B:00", *(f"{hour}:00" for hour in range(3, 24))],
        ["1", "2", "3A", "3B", *map(str, range(4, 25))],
        [f"{hour:02}:00" for hour in (1, 2, 2, *range(3, 25))],
        [f"{hour:02}:00" for hour in (1, 2, 3, *range(3, 25))],
    ],
    ids=["2A:00", "3A", "ends as moments", "ends by the start's clock"],
)
def test_the_repeated_hour(labels):
    rows = [f"{label},{value}" for value, label in enumerate(labels)]
    assert read("prices", "\n".join(["Stunde,Preis", *rows]), day=DeliveryDay(AUTUMN, ZONE, 60)) == list(range(25))


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("StartTimeUTC,EndTimeUTC", "2026-07-08 15:00,2026-07-08 17:00", [17, 18]),
        ("timestamp,start,end", "2026-07-07 10:42:17,2026-07-08 17:00,2026-07-08 18:00", [17]),
        ("Start date,Start time,End date,End time", "08.07.2026,22:00,09.07.2026,23:00", [22, 23]),
        ("valid_from,valid_to", "2026-07-08 17:00,2026-07-08 19:59", [17, 18, 19]),
        ("start,valid_until", "2026-07-08 17:00,2026-07-07 14:00", [17]),
        ("start,duration_h", "17:00,2", [17, 18]),
        ("timestamp,date,hour", "2026-07-07 10:42:17,2026-07-08,17", [17]),
        ("note,hour", "2026-07-01,17", [17]),
        ("submitted,hour", "2026-07-07,17", [17]),
        ("hour ending", "18", [17]),
        ("hour_utc", "15", [17]),
    ],
)
def test_times_of_offers(header, row, expected):
    assert steps(f"{header},{OFFER}\n{row},{MILL}") == expected


def test_other_days_rows_do_not_count():
    assert steps(f"Liefertag,start,{OFFER}\n2026-07-08,17:00,{MILL}\n2026-07-09,09:00,{MILL}") == [17]


def test_imbalance_periods_count_from_1():
    assert steps(f"ISP,{OFFER}\n73,{MILL}", day=DeliveryDay(DATE, ZONE, 15)) == [72]


def test_each_offer_may_have_its_own_unit():
    content = "hour,provider,bus,p_max,price,yksikkö\n1,Mill,3,0.08,50,MW\n2,Mill,3,70,50,kW"
    assert [row[2] for row in read("offers", content)] == [80, 70]


@pytest.mark.parametrize(
    ("role", "content", "answer", "expected"),
    [
        ("offers", f"start,koniec,{OFFER}\n17:00,19:00,{MILL}", 0, [(17, "up", 80, 50), (18, "up", 80, 50)]),
        ("offers", f"start,koniec,{OFFER}\n17:00,19:00,{MILL}", 1, [(17, "up", 80, 50)]),
        ("offers", f"hour,service,{OFFER}\n12,demand_turn_up,{MILL}", 0, [(12, "down", 80, 50)]),
        ("offers", f"Downward bids\nhour,{OFFER}\n12,{MILL}", 0, [(12, "down", 80, 50)]),
        ("offers", f"PTU,{OFFER}\n73,{MILL}", 0, [(18, "up", 20, 50)]),
        ("prices", hourly("Converted from prices in DKK\ntime,price", "{t},{v}"), 0, RAMP),
        ("prices", hourly("Converted from prices in DKK\ntime,price", "{t},{v}"), 1, RAMP),
        ("prices", hourly("time,price", "{u:%F %R},{v}"), 0, RAMP),
        ("prices", hourly("Time zone: head office\ntime,price", "{t:%F %R},{v}"), 0, RAMP),
        ("weather", hourly("time,temperature,flag", "{t},{v},F"), 1, RAMP),
        ("metering", f"Hour ending\nhour,{METER}\n19,Mill,500,400", 0, [(18, 400)]),
        ("metering", f"Stamps: period end\ntime,{METER}\n19:00,Mill,500,400", 0, [(18, 400)]),
        ("metering", f"time,flow,{METER}\n19:00,export,Mill,-500,-600", 0, [(19, -600)]),
    ],
)
def test_the_line_that_a_question_gives_answers_it(role, content, answer, expected):
    problem = errors(read, role, content)[0]
    assert problem.file
    assert problem.row
    assert read(role, content, findings_with(suggested(problem)[answer])) == expected


def test_the_area_file_can_state_a_whole_reading():
    content = hourly("# T in 0.1 degrees\n# STN,DAG,HH,T", "7,{u:%Y%m%d},{u.hour},{v}0")
    assert "files.weather.columns.ambient_c" in errors(read, "weather", content)[0].message
    lines = ['columns = {date = "DAG", hour = "HH", ambient = "T"}', 'timezone = "UTC"', 'units.T = "0.1 °C"']
    assert read("weather", content, findings_with(*(f"files.weather.{line}" for line in lines))) == RAMP


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('columns.price = "Kurs"', "must name one column"),
        ('columns.prise = "x"', "no effect"),
        ('units.price = "kW"', "not fit"),
    ],
)
def test_a_setting_that_misses_is_an_error(line, words):
    content = hourly("time,price,x", "{t},{v},1")
    assert words in errors(read, "prices", content, findings_with(f"files.prices.{line}"))[0].message


def test_questions_can_be_warnings():
    found = findings_with('files.on_question = "warn"')
    assert steps(f"start,koniec,{OFFER}\n17:00,19:00,{MILL}", found) == [17]
    assert "columns.end" in town.warnings(found)


def test_7_august_does_not_pass_for_8_july():
    august = DeliveryDay(DATE.replace(month=8, day=7), ZONE, 60)
    spans = hourly("MTU,price", "{t:%d/%m/%Y %R} - {e:%d/%m/%Y %R},{v}", august)
    assert "begin on 2026-08-07" in errors(read, "prices", spans)[0].message
    found = findings_with()
    read("prices", hourly("time,price", "{t:%d/%m/%Y %R},{v}", august), found)
    assert "the month was taken to come first" in town.warnings(found)


@pytest.mark.parametrize(("date", "by_clock"), [(SPRING, 16), (AUTUMN, 18)])
@pytest.mark.parametrize(
    ("role", "content"), [("offers", f"hour,{OFFER}\n17,{MILL}"), ("metering", f"hour,{METER}\n17,Mill,5,4")]
)
def test_a_few_hours_follow_the_other_tables_when_the_clocks_change(date, by_clock, role, content):
    day = DeliveryDay(date, ZONE, 60)

    def after(prices):
        found = findings_with()
        read("prices", prices, found, day)
        return steps(content, found, day, role)

    assert after(hourly("hour,price", "{t.hour},{v}", day)) == [by_clock]
    assert after("hour,price\n" + "".join(f"{hour},{hour}\n" for hour in range(day.steps))) == [17]
    problem = errors(after, hourly("time,price", "{t},{v}", day))[0]
    assert steps(content, findings_with(suggested(problem)[0]), day, role) == [by_clock]


def test_a_meter_file_counts_hours_as_the_offers_do():
    found = findings_with()
    read("offers", hourly(f"hour,{OFFER}", f"{{n}},{MILL}"), found)
    assert steps(f"hour,{METER}\n19,Mill,5,4", found, role="metering") == [18]
    assert steps(f"step,{METER}\n19,Mill,5,4", found, role="metering") == [19]


def test_the_market_learns_how_to_read_offers_and_nothing_else(tmp_path):
    day = DeliveryDay(AUTUMN, ZONE, 60)
    files = {
        "load_p": hourly("hour,load_0,load_1,sgen_0,secret", "{t.hour},1.{v},0.1,0.1,x", day),
        "prices": hourly("time,price", "{t},{v}", day),
    }
    area = read_area(town.write_area(tmp_path, 'files.load_p.ignore = ["secret"]\n', **files))
    inputs = read_inputs(area.settings, AUTUMN, gather_sources(area, AUTUMN))
    terms = files_for_market(inputs)
    assert "secret" not in terms.model_dump_json()
    assert (terms.offers.hours, inputs.offers["step"].tolist()) == ("clock", [20])


def test_check_shows_each_reading(tmp_path):
    prices = hourly("Prices in ct/kWh\nslut,Kurs,note", "{e:%F %R},{v},fine")
    area = str(town.write_area(tmp_path, 'files.prices.columns.price = "Kurs"\n', prices=prices))
    shown = CliRunner().invoke(build_app(), ["check", area]).stdout
    assert (
        "prices: prices.csv\n"
        "  columns  time = slut, price = Kurs\n"
        "  ignored  note\n"
        "  zone     Europe/Berlin\n"
        "  stamps   end of each interval\n"
        "  units    price in ct/kWh\n"
        "  rows     24\n"
        "  first    row 3, from 2026-07-08 00:00+02:00\n"
        "  last     row 26, from 2026-07-08 23:00+02:00\n"
    ) in shown
    readings = json.loads(CliRunner().invoke(build_app(), ["check", area, "--json"]).stdout)["readings"]
    assert [reading["role"] for reading in readings] == ["prices", "load_p", "offers"]
