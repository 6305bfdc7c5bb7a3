import datetime as dt
import json
import logging
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest

from lfm.day import DeliveryDay
from lfm.inputs.area import missing_inputs, read_area
from lfm.inputs.feeds import FeedNotPublished, FeedUnavailable, fetch
from lfm.inputs.feeds.open_meteo import addresses
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.inputs.prices import read_prices
from lfm.inputs.sources import read_source
from lfm.inputs.weather import read_weather
from lfm.settings import Feeds, Prices, Weather
from tests.inputs import town
from tests.inputs.town import AUTUMN, DATE, DAY, SPRING, ZONE, errors

TOKEN = "0f3a-not-a-real-token"
NO_DATA = (
    '<Acknowledgement_MarketDocument xmlns="urn:ack"><Reason><code>999</code>'
    "<text>No matching data found</text></Reason></Acknowledgement_MarketDocument>"
)


def series(points, sequence=1, contract="A01", curve="A03", currency="EUR", date=DATE, minutes=60):
    day = DeliveryDay(date, ZONE, 60)
    position = "classificationSequence_AttributeInstanceComponent.position"
    listed = "".join(
        f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>" for at, price in points.items()
    )
    return (
        f"<TimeSeries><contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>"
        f"<currency_Unit.name>{currency}</currency_Unit.name><{position}>{sequence}</{position}>"
        f"<curveType>{curve}</curveType><Period><timeInterval><start>{day.start_utc:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{day.end_utc:%Y-%m-%dT%H:%MZ}</end></timeInterval><resolution>PT{minutes}M</resolution>"
        f"{listed}</Period></TimeSeries>"
    )


def document(*parts):
    return (
        f'<Publication_MarketDocument xmlns="urn:any:7:0"><type>A44</type>{"".join(parts)}</Publication_MarketDocument>'
    )


def open_meteo(offset_hours=0, unit="°C", start="2026-07-07"):
    times = pd.date_range(start, periods=72, freq="h").strftime("%Y-%m-%dT%H:%M").tolist()
    hourly = {"time": times, "temperature_2m": [hour / 2 for hour in range(72)], "soil_temperature_54cm": [14] * 72}
    return json.dumps(
        {"utc_offset_seconds": offset_hours * 3600, "hourly_units": dict.fromkeys(hourly, unit), "hourly": hourly}
    )


def fault(reason):
    return json.dumps({"error": True, "reason": reason})


def out_of_range(first, last):
    return fault(f"Parameter 'start_date' is out of allowed range from {first} to {last}")


def with_empty_hour(response, hour):
    parsed = json.loads(response)
    parsed["hourly"]["temperature_2m"][hour] = None
    return json.dumps(parsed)


def prices(content, day=DAY, **rules):
    return read_prices(town.source("prices", content), day, Prices(**rules), town.findings())[0].tolist()


def test_the_real_files_give_the_expected_values(shared):
    entries = json.loads((shared / "feeds/expected.json").read_text())
    assert len(entries) >= 15
    for entry in entries:
        source, date = read_source("prices", shared / "feeds" / entry["file"]), dt.date.fromisoformat(entry["day"])
        if entry["file"].endswith(".json"):
            day = DeliveryDay(date, "America/Toronto", 60)
            values = read_weather(source, day, Weather(), town.findings())[0] * 1.8 + 32
        else:
            day = DeliveryDay(date, ZONE, 15 if "PT15M" in entry["select"] else 60)
            rules = Prices(
                zone="DE/LU" if entry["select"] == "DE/LU" else None, sequence=1 + ("seq 2" in entry["select"])
            )
            values = read_prices(source, day, rules, town.findings())[0]
        found = [len(values), values[0], values[-1], values.min(), values.max(), values.mean()]
        assert found == pytest.approx(
            [entry[key] for key in ("steps", "first", "last", "min", "max", "mean")], abs=1e-4
        ), entry


def test_a44_repeats_omitted_points_and_takes_the_coupled_auction():
    content = document(series({1: 7}, sequence=2), series({1: 9}, contract="A07"), series({1: 50, 3: -4.5}))
    assert prices(content) == [50, 50] + [-4.5] * 22
    assert prices(content, sequence=2) == [7] * 24


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (document(series({1: 7}, sequence=2)), "only of sequence 2"),
        (document(series({1: 7}, contract="A07")), "intraday"),
        (document(series({1: 7, 2: 8}, curve="A01")), "02:00, 03:00"),
        (document(series({2: 7})), "00:00 is missing"),
        (document(series({1: 7}, currency="PLN")), "PLN"),
        (document(series({1: 7}), series({1: 8})), "two different prices"),
        (document(series({1: 7}))[:-30], "damaged"),
        ('<!DOCTYPE a [<!ENTITY e "7">]>' + document(series({1: "&e;"})), "entities"),
        (NO_DATA, "No matching data"),
    ],
)
def test_a44_faults(content, words):
    assert words in errors(prices, content)[0].message


def spans(day, pattern, marked=False):
    """Each step as the platform writes it, with the end an hour on by the wall clock, or with its true zone."""
    for time in day.times:
        end = (time if marked else time.tz_localize(None)) + pd.Timedelta(minutes=day.step_minutes)
        zone = " (%Z)" if marked and 1 <= time.hour <= 3 else ""
        yield f"{time:{pattern}{zone}} - {end:{pattern}{zone}}"


@pytest.mark.parametrize("date", [DATE, SPRING, AUTUMN])
def test_both_web_exports(date):
    day = DeliveryDay(date, ZONE, 60)
    rows = [f'"{span}","{step}.50","EUR"' for step, span in enumerate(spans(day, "%d.%m.%Y %H:%M"))]
    if date == SPRING:
        rows.insert(2, '"29.03.2026 02:00 - 29.03.2026 03:00","",""')
    old = "\n".join(['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"', *rows])
    assert prices(old, day) == [step + 0.5 for step in range(day.steps)]

    day = DeliveryDay(date, ZONE, 15)
    header = (
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)"
    )
    rows = [
        f"{span},BZN|DE-LU,Sequence Sequence {sequence},{step * sequence},,"
        for step, span in enumerate(spans(day, "%d/%m/%Y %H:%M:%S", marked=True))
        for sequence in (2, 1)
    ]
    assert prices("\n".join([header, *rows]), day, zone="DE-LU") == list(range(day.steps))


def test_smard_is_in_german_time_and_needs_a_zone():
    times = pd.date_range("2026-07-07", periods=48, freq="h")
    header = "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Polen [€/MWh] Originalauflösungen"
    content = "\n".join(
        [header, *(f"{time:%d.%m.%Y %H:%M};wrong;-;1.0{hour:02},50" for hour, time in enumerate(times))]
    )
    assert prices(content, DeliveryDay(DATE, "Europe/Athens", 60), zone="PL")[0] == 1023.5
    assert "prices.zone" in errors(prices, content)[0].message
    assert "is missing" in errors(prices, content, zone="DE-LU")[0].message


def test_open_meteo_keeps_one_offset_across_a_clock_change():
    source = town.source("weather", open_meteo(1, "°F", "2026-03-28"))
    ambient_c, soil_c = read_weather(source, DeliveryDay(SPRING, ZONE, 60), Weather(), town.findings())
    np.testing.assert_allclose([ambient_c * 1.8 + 32, soil_c], [np.arange(24, 47) / 2, [-10] * 23])


class Service(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        self.server.queries[address.path] = dict(parse_qsl(address.query))
        status, body = self.server.answers[address.path]
        if status is None:
            self.server.released.wait(10)
            return
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.replace("ECHO", self.path.replace("&", " ")).encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def service(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Service)
    server.queries, server.released = {}, threading.Event()
    server.answers = {"/prices": (200, document(series({1: 50, 3: 60}))), "/weather": (200, open_meteo())}
    base = f"http://127.0.0.1:{server.server_port}"
    settings = [
        "inputs.prices=entsoe",
        "inputs.weather=open-meteo",
        "prices.zone=DE-LU",
        "weather.latitude=48",
        "weather.longitude=8",
    ]
    settings += [f"feeds.entsoe_url={base}/prices", f"feeds.open_meteo_url={base}/weather"]
    server.history = f"feeds.open_meteo_history_url={base}/history"
    server.area = lambda *more: read_area(town.write_area(tmp_path), [*settings, *more])
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("ENTSOE_API_TOKEN", TOKEN)
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.released.set()
    server.shutdown()
    server.server_close()


def test_fetching_and_that_tokens_stay_secret(service, caplog):
    caplog.set_level(logging.DEBUG)
    service.answers["/prices"] = (200, document(series({1: 50, 3: 60}), "<echo>ECHO</echo>"))
    area = service.area()
    sources = gather_sources(area, DATE, {"open-meteo-api-key": f"key-{TOKEN}"}.get)
    inputs = read_inputs(area.settings, DATE, sources)
    assert (inputs.price_eur_per_mwh[:3].tolist(), inputs.ambient_c[0], inputs.soil_c[0]) == ([50, 50, 60], 11, 14)
    assert service.queries["/prices"] == {
        "documentType": "A44",
        "in_Domain": "10Y1001A1001A82H",
        "out_Domain": "10Y1001A1001A82H",
        "contract_MarketAgreement.type": "A01",
        "periodStart": "202607072200",
        "periodEnd": "202607082200",
        "securityToken": TOKEN,
    }
    asked = service.queries["/weather"]
    assert [asked[key] for key in ("start_date", "end_date", "timezone", "apikey")] == [
        "2026-07-07",
        "2026-07-08",
        "UTC",
        f"key-{TOKEN}",
    ]
    assert "securityToken=***" in caplog.text
    assert TOKEN not in caplog.text + repr(sources) + area.settings.model_dump_json()
    assert missing_inputs(area, DATE) == []


@pytest.mark.parametrize(
    ("path", "answer", "error"),
    [
        ("/prices", (200, NO_DATA), FeedNotPublished),
        ("/prices", (400, NO_DATA), FeedNotPublished),
        ("/prices", (200, document(series({1: 7}, sequence=2))), FeedNotPublished),
        ("/prices", (429, "ECHO"), FeedUnavailable),
        ("/prices", (200, "<html>Maintenance</html>"), FeedUnavailable),
        ("/prices", (None, ""), FeedUnavailable),
        ("/prices", (404, "404 page not found ECHO"), FeedUnavailable),
        ("/prices", (404, NO_DATA), FeedNotPublished),
        ("/prices", (200, document(series({1: 7}))[:-30]), FeedUnavailable),
        ("/weather", (503, "ECHO"), FeedUnavailable),
        ("/weather", (404, "<html>Not Found</html>"), FeedUnavailable),
        ("/weather", (200, "Unexpected error while streaming data: timeoutReached"), FeedUnavailable),
        ("/weather", (200, open_meteo()[:300] + "Unexpected error ECHO"), FeedUnavailable),
        ("/weather", (200, fault("Something went wrong.")), FeedUnavailable),
        ("/weather", (200, ""), FeedUnavailable),
        ("/weather", (200, "{}"), FeedUnavailable),
        ("/weather", (400, out_of_range("2026-03-20", "2026-07-07")), FeedNotPublished),
    ],
)
def test_faults_that_pass(service, path, answer, error):
    service.answers[path] = answer
    with pytest.raises(error) as raised:
        gather_sources(service.area(f"feeds.timeout_seconds={30 if answer[0] else 0.2}"), DATE)
    assert TOKEN not in "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize(
    ("path", "answer", "words"),
    [
        ("/prices", (401, "ECHO"), "refused the token"),
        ("/prices", (400, NO_DATA.replace("No matching data found", "Bad ECHO")), "HTTP 400"),
        ("/weather", (400, '{"error":true,"reason":"Out of range"}'), "Out of range"),
        ("/prices", (302, ""), "HTTP 302"),
        ("/weather", (400, fault("The supplied API key is invalid.")), "check OPEN_METEO_API_KEY"),
        ("/weather", (404, fault("Not Found")), "HTTP 404"),
        ("/weather", (400, out_of_range("2026-07-08", "2026-10-24")), "93 days"),
    ],
)
def test_faults_that_stay_reject_the_day(service, path, answer, words):
    service.answers[path] = answer
    area = service.area()
    sources = gather_sources(area, DATE)
    assert words in errors(read_inputs, area.settings, DATE, sources)[0].message
    assert TOKEN not in repr(sources)


def test_without_a_token_nothing_is_sent(service, monkeypatch):
    monkeypatch.delenv("ENTSOE_API_TOKEN")
    assert any(b"ENTSOE_API_TOKEN" in source.content for source in gather_sources(service.area(), DATE))
    assert "/prices" not in service.queries


def test_lisbon_is_fetched_before_its_last_hour_is_published(service):
    area = service.area("timezone=Europe/Lisbon", "prices.zone=PT")
    today = series({1: 50, 24: 80})
    service.answers["/prices"] = (200, document(today))
    inputs = read_inputs(area.settings, DATE, gather_sources(area, DATE))
    assert inputs.price_eur_per_mwh.tolist() == [50] * 22 + [80, 80]
    assert "held until midnight" in town.warnings(inputs)

    # A study of the day, later, gets the true price.
    assert service.queries["/prices"]["periodEnd"] == "202607082300"
    service.answers["/prices"] = (200, document(today, series({1: 30}, date=DATE + dt.timedelta(days=1))))
    inputs = read_inputs(area.settings, DATE, gather_sources(area, DATE))
    assert inputs.price_eur_per_mwh[-2:].tolist() == [80, 30]
    assert "held" not in town.warnings(inputs)


@pytest.mark.parametrize("zone", ["Europe/Lisbon", "Europe/Helsinki"])
def test_the_auction_of_the_day_before_is_not_enough(service, zone):
    service.answers["/prices"] = (200, document(series({1: 50}, date=DATE - dt.timedelta(days=1))))
    with pytest.raises(FeedNotPublished):
        gather_sources(service.area(f"timezone={zone}"), DATE)


OLD_DAY, OLD_WEATHER = DeliveryDay(dt.date(2023, 7, 8), ZONE, 60), open_meteo(start="2023-07-07")


@pytest.mark.parametrize(
    "answer", [(400, out_of_range("2026-04-06", "2026-07-23")), (200, with_empty_hour(OLD_WEATHER, 22))]
)
def test_an_old_day_comes_from_the_archive(service, answer):
    service.answers |= {"/weather": answer, "/history": (200, OLD_WEATHER)}
    settings = service.area(service.history).settings
    assert fetch("weather", settings, OLD_DAY, None).content.decode() == OLD_WEATHER
    assert service.queries["/history"] == service.queries["/weather"]

    service.answers["/history"] = answer
    assert "no weather as old as 2023-07-08" in errors(fetch, "weather", settings, OLD_DAY, None)[0].message


def test_an_empty_hour_is_waited_for_only_if_it_is_of_the_day(service):
    day, whole = DeliveryDay(dt.date(2036, 7, 8), ZONE, 60), open_meteo(start="2036-07-07")
    settings = service.area(service.history).settings
    service.answers["/weather"] = (200, with_empty_hour(whole, 46))
    assert read_weather(fetch("weather", settings, day, None), day, Weather(), town.findings())[0][-1] == 22.5
    service.answers["/weather"] = (200, with_empty_hour(whole, 45))
    with pytest.raises(FeedNotPublished):
        fetch("weather", settings, day, None)
    assert "/history" not in service.queries


def test_open_meteos_hosts():
    def hosts(has_key, **feeds):
        return [urlsplit(url).hostname for url in addresses(Feeds(**feeds), has_key)]

    assert hosts(False) == ["api.open-meteo.com", "historical-forecast-api.open-meteo.com"]
    assert hosts(True) == ["customer-api.open-meteo.com", "customer-historical-forecast-api.open-meteo.com"]
    assert hosts(True, open_meteo_url="http://127.0.0.1/weather") == ["127.0.0.1"]
