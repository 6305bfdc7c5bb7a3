"""ENTSO-E's day-ahead price documents (A44), and the names of bidding zones."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from lfm.day import DeliveryDay
from lfm.inputs.findings import listed, quoted, refuse
from lfm.inputs.tables.headers import squash
from lfm.settings import Prices

# Short name, EIC code, and the names that SMARD uses.
_ZONES = (
    ("AT", "10YAT-APG------L", "Österreich", "Austria"),
    ("BE", "10YBE----------2", "Belgien", "Belgium"),
    ("CH", "10YCH-SWISSGRIDZ", "Schweiz", "Switzerland"),
    ("CZ", "10YCZ-CEPS-----N", "Tschechien", "Czech Republic"),
    ("DE-LU", "10Y1001A1001A82H", "Deutschland/Luxemburg", "Germany/Luxembourg", "DE/LU", "DE"),
    ("DK1", "10YDK-1--------W", "Dänemark 1", "Denmark 1"),
    ("DK2", "10YDK-2--------M", "Dänemark 2", "Denmark 2"),
    ("ES", "10YES-REE------0"),
    ("FI", "10YFI-1--------U"),
    ("FR", "10YFR-RTE------C", "Frankreich", "France"),
    ("GR", "10YGR-HTSO-----Y"),
    ("HU", "10YHU-MAVIR----U", "Ungarn", "Hungary"),
    ("IT-North", "10Y1001A1001A73I", "Italien (Nord)", "Northern Italy"),
    ("NL", "10YNL----------L", "Niederlande", "Netherlands"),
    ("NO2", "10YNO-2--------T", "Norwegen 2", "Norway 2"),
    ("PL", "10YPL-AREA-----S", "Polen", "Poland"),
    ("PT", "10YPT-REN------W"),
    ("SE4", "10Y1001A1001A47J", "Schweden 4", "Sweden 4"),
    ("SI", "10YSI-ELES-----O", "Slowenien", "Slovenia"),
)
_CODES = {squash(name): zone[1] for zone in _ZONES for name in zone}
_EIC = re.compile(r"\d\d[A-Z][A-Z0-9-]{13}")


def zone_code(zone: str) -> str | None:
    """The EIC code of a zone given by code or by name.

    >>> zone_code("BZN|DE-LU"), zone_code("Atlantis")
    ('10Y1001A1001A82H', None)
    """
    return zone if _EIC.fullmatch(zone) else _CODES.get(squash(zone.removeprefix("BZN|")))


def same_zone(one: str, other: str) -> bool:
    first, second = (zone_code(zone) or squash(zone.removeprefix("BZN|")) for zone in (one, other))
    return first == second


def parse_document(text: str, file: str) -> Any:
    try:
        return ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        refuse("XML with a document type or entities is not read", file)
    except ElementTree.ParseError as error:
        refuse(f"the XML is damaged or incomplete: {error}", file, error.position[0])


def acknowledgement(root: Any) -> str | None:
    """The reason that the platform gives in place of data, if it does."""
    if not root.tag.endswith("Acknowledgement_MarketDocument"):
        return None
    return _text(root, "Reason/{*}text") or f"reason {_text(root, 'Reason/{*}code')}"


def _text(node: Any, path: str) -> str:
    return (node.findtext(f"{{*}}{path}") or "").strip()


def _sequence(series: Any) -> int:
    position = _text(series, "classificationSequence_AttributeInstanceComponent.position")
    return int(position) if position.isdecimal() and len(position) < 4 else 1


def reaches(root: Any, rules: Prices, end: dt.datetime) -> bool:
    """Whether the wanted auction is published up to `end`. Another may come out hours before it."""
    ends = (
        _text(period, "timeInterval/{*}end")
        for series in root.iterfind("{*}TimeSeries")
        if _sequence(series) == rules.sequence
        for period in series.iterfind("{*}Period")
    )
    return max(ends, default="") >= f"{end:%Y-%m-%dT%H:%M}"


def day_prices(root: Any, day: DeliveryDay, rules: Prices, file: str) -> list[tuple[dt.datetime, float]]:
    """The start and price of each interval near the day, all at the finest resolution among them."""
    if reason := acknowledgement(root):
        refuse(f"ENTSO-E sent no prices: {quoted(reason)}", file)
    if not root.tag.endswith("Publication_MarketDocument") or _text(root, "type") != "A44":
        refuse("this XML is not an ENTSO-E price document (A44)", file)
    first, last = day.start_utc, day.end_utc
    try:
        points = [point for series in _chosen_series(root, rules, file) for point in _points(series, first, last, file)]
    except (ValueError, OverflowError, TypeError) as error:
        refuse(f"the price document holds a value that cannot be read: {quoted(error)}", file)
    if not points:
        refuse(f"the document has no prices of sequence {rules.sequence} for {day.date}", file)
    finest = math.gcd(*(minutes for _, minutes, _ in points))
    prices: dict[dt.datetime, tuple[int, float]] = {}
    for start, minutes, price in sorted(points):
        for offset in range(0, minutes, finest):
            moment = start + dt.timedelta(minutes=offset)
            if prices.setdefault(moment, (minutes, price))[1] != price:
                refuse(f"the document has two different prices for {moment:%Y-%m-%d %H:%M} UTC; keep one auction", file)
    return [(moment, price) for moment, (_, price) in sorted(prices.items())]


def _chosen_series(root: Any, rules: Prices, file: str) -> list[Any]:
    series = [
        one for one in root.iterfind("{*}TimeSeries") if _text(one, "contract_MarketAgreement.type") in ("", "A01")
    ]
    if not series:
        refuse("the document has no day-ahead series; intraday prices are not used", file)
    zones = sorted({_text(one, "in_Domain.mRID") for one in series} - {""})
    if rules.zone and zones:
        series = [one for one in series if same_zone(_text(one, "in_Domain.mRID"), rules.zone)]
    if not series or (not rules.zone and len(zones) > 1):
        refuse(f"the document holds the zones {listed(zones)}; set prices.zone to one of them", file)
    numbers = [_sequence(one) for one in series]
    if rules.sequence not in numbers:
        refuse(missing_sequence(rules.sequence, numbers), file)
    return [one for one, number in zip(series, numbers, strict=True) if number == rules.sequence]


def missing_sequence(wanted: int, found: list[int]) -> str:
    return (
        f"there are no prices of sequence {wanted}, only of sequence {listed(sorted(set(found)))}; "
        "sequence 1 is the coupled auction, and prices.sequence chooses another"
    )


def _points(series: Any, first: dt.datetime, last: dt.datetime, file: str) -> Iterator[tuple[dt.datetime, int, float]]:
    unit = f"{_text(series, 'currency_Unit.name') or 'EUR'}/{_text(series, 'price_Measure_Unit.name') or 'MWH'}"
    if unit.upper() != "EUR/MWH":
        refuse(f"the prices are in {quoted(unit)}; convert them to EUR/MWh", file)
    repeats = _text(series, "curveType") == "A03"
    for period in series.iterfind("{*}Period"):
        start, end = (
            dt.datetime.fromisoformat(_text(period, f"timeInterval/{{*}}{edge}")) for edge in ("start", "end")
        )
        resolution = re.fullmatch(r"PT([1-9]\d?)([MH])", _text(period, "resolution"))
        if not resolution:
            refuse(f"the resolution {quoted(_text(period, 'resolution'))} is not one of minutes or hours", file)
        minutes = int(resolution[1]) * (60 if resolution[2] == "H" else 1)
        length = dt.timedelta(minutes=minutes)
        given = {
            int(_text(point, "position")): float(_text(point, "price.amount")) for point in period.iterfind("{*}Point")
        }
        for index in range(max((first - start) // length, 0), -((start - min(end, last)) // length)):
            # Curve type A03 leaves out a point that repeats the one before.
            position = max((at for at in given if at <= index + 1), default=0) if repeats else index + 1
            if position in given:
                yield start + index * length, minutes, given[position]
