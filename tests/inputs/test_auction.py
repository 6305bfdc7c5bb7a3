import datetime as dt

import pandas as pd
import pytest

from lfm import run_day
from lfm.audit import replay
from lfm.day import DeliveryDay
from lfm.inputs.prices import read_prices
from lfm.settings import Prices
from lfm.store import Store
from tests.inputs import town
from tests.inputs.test_feeds import document, series, spans
from tests.inputs.town import AUTUMN, DATE, DAY, SPRING, ZONE, errors

LISBON = DeliveryDay(DATE, "Europe/Lisbon", 60)


def read(content, day=DAY, **rules):
    findings = town.findings()
    price = read_prices(town.source("prices", content), day, Prices(**rules), findings)[0]
    return price.tolist(), town.warnings(findings)


def stamped(values, date=DATE, minutes=60):
    """A table that starts with the auction's day."""
    times = pd.date_range(date, periods=len(values), freq=f"{minutes}min", tz=ZONE)
    return town.csv(pd.DataFrame({"time": times, "price_eur_per_mwh": values}))


@pytest.mark.parametrize(
    ("price", "warns"),
    [(-550, False), (-600, False), (4000, False), (-601, True), (-900, True), (4001, True), (6000, True)],
)
def test_a_price_somewhat_beyond_the_limits_is_used_with_a_warning(price, warns):
    values, warnings = read(stamped([price, *range(23)]))
    assert values[0] == price
    assert ("outside the exchange's limits of -600 to 4000" in warnings) == warns


@pytest.mark.parametrize(
    ("price", "rules"),
    [(-901, {}), (6001, {}), (1001, {"max_eur_per_mwh": 1000}), (-501, {"min_eur_per_mwh": -500})],
)
def test_a_price_far_out_or_beyond_the_users_own_limit_is_an_error(price, rules):
    (error,) = errors(read, stamped([price, *range(23)]), **rules)
    assert error.row == 2 and "outside the exchange's limits" in error.message


def test_the_limits_that_a_run_stored_keep_their_leeway():
    assert read(stamped([-650, 4500, *range(22)]), min_eur_per_mwh=-600, max_eur_per_mwh=4000)[0][:2] == [-650, 4500]


def test_a_quarter_hour_beyond_the_limits_warns_though_the_mean_is_within():
    values, warnings = read(stamped([-700, 100, 100, 100, *range(92)], minutes=15))
    assert values[0] == -100 and "-700 EUR/MWh" in warnings


@pytest.mark.parametrize("date", [DATE, SPRING, AUTUMN, dt.date(2026, 1, 15)])
@pytest.mark.parametrize(("zone", "hours"), [("Europe/Lisbon", 1), ("Europe/Dublin", 1), ("Atlantic/Azores", 2)])
@pytest.mark.parametrize("minutes", [15, 60])
def test_west_of_cet_the_last_price_is_held(date, zone, hours, minutes):
    auction = list(range(DeliveryDay(date, ZONE, minutes).steps))
    held = hours * 60 // minutes
    a44 = document(series(dict(enumerate(auction, 1)), date=date, minutes=minutes))
    for content in (a44, stamped(auction, date, minutes)):
        values, warnings = read(content, DeliveryDay(date, zone, minutes))
        assert values == auction[held:] + [auction[-1]] * held
        assert f"the prices end at {24 - hours}:00" in warnings


def test_an_exports_empty_rows_for_the_next_auction_are_held_too():
    rows = [f"{span},{hour}" for hour, span in enumerate(spans(DAY, "%d.%m.%Y %H:%M"))]
    tomorrow = DeliveryDay(DATE + dt.timedelta(days=1), ZONE, 60)
    rows += [f"{span},-" for span in spans(tomorrow, "%d.%m.%Y %H:%M")]
    values, warnings = read("\n".join(["MTU (CET/CEST),Day-ahead Price [EUR/MWh]", *rows]), LISBON)
    assert values == [*range(1, 24), 23] and "held until midnight" in warnings


def test_a_published_last_hour_is_used():
    assert read(stamped(range(25)), LISBON) == (list(range(1, 25)), "")


@pytest.mark.parametrize(
    ("content", "zone"),
    [
        (stamped(range(23)), "Europe/Lisbon"),
        (stamped([*range(23), "-"]), "Europe/Lisbon"),
        (stamped([*range(5), "", *range(18)]), "Europe/Lisbon"),
        (stamped(range(97), minutes=15), "Europe/Lisbon"),
        (town.csv(town.hourly(pd.DataFrame({"price": range(23)}))), "Europe/Lisbon"),
        (stamped(range(23)), ZONE),
        (stamped(range(24)), "Europe/Helsinki"),
        (stamped(range(24)), "America/Toronto"),
    ],
    ids=["short", "last empty", "gap", "part of the hour", "undated", "CET", "east", "another market"],
)
def test_no_other_gap_is_filled(content, zone):
    assert "missing" in errors(read, content, DeliveryDay(DATE, zone, 60))[0].message


def test_a_day_in_lisbon_beyond_the_floor_clears_and_replays(tmp_path):
    area = town.write_area(tmp_path, prices=stamped([50, -650, *range(40, 62)]))
    summary = run_day(area, overrides=["timezone=Europe/Lisbon"], home=tmp_path / "store")
    assert summary.cleared
    assert "held until midnight" in town.warnings(summary) and "-650 EUR/MWh" in town.warnings(summary)
    assert replay(Store(tmp_path / "store"), summary.run_id).passed
