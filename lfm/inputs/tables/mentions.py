"""The time zones, units and currencies that a piece of text names: a header, a title or a cell."""

import datetime as dt
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from lfm.inputs.tables.headers import spaced, unit_name

Dimension = Literal["price", "money", "power", "reactive", "temperature"]

# Exports say CET all year, and mean the clock of that region.
_ABBREVIATIONS = {
    abbreviation: zone
    for zone, abbreviations in {
        "UTC": "UTC GMT ZULU",
        "Europe/Brussels": "CET CEST MEZ MESZ HEC",
        "Europe/Athens": "EET EEST OEZ OESZ",
        "Europe/Lisbon": "WET WEZ WESZ",
        "Europe/London": "BST",
        "America/New_York": "EDT",
        "America/Chicago": "CST CDT",
        "America/Los_Angeles": "PST PDT",
    }.items()
    for abbreviation in abbreviations.split()
}
_SPELT_OUT_ZONES = {
    r"universal time|temps universel|weltzeit|greenwich": "UTC",
    r"central european|mitteleuropäisch|german time|deutsche zeit": "Europe/Brussels",
    r"eastern european": "Europe/Athens",
    r"\b(uk|british) (local |summer )?time": "Europe/London",
}
_ABOUT_ZONES = re.compile(
    r"time ?zone|zeitzone|tijdzone|tids?zone?|fuseau|zona horaria|fuso|strefa czas|\btz\b"
    r"|(standard|winter|normal) ?(time|zeit)|(?-i:\b(?:[AEMPHIJKS]ST|MDT|[ANS][A-Z][SD]T|MSK)\b)",
    re.IGNORECASE,
)
_REGION = re.compile(r"[A-Z][a-z]+/[A-Z][\w/+-]+")
_FIXED = re.compile(r"\b(?:utc|gmt) ?([-+]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?", re.IGNORECASE)
# `Exported at 10:42 UTC` says nothing of the table's times.
_OWN_STAMP = re.compile(r"\d:\d\d(:\d\d)? ?(?:[AP]M )?\(?(?:[A-Z]{3,4}\b([-+][\d:]+)?|[A-Z][a-z]+/\w+)")

_CODES = "EUR GBP USD DKK SEK NOK CHF PLN CZK HUF RON BGN HRK ISK RSD UAH TRY CAD AUD NZD JPY CNY INR BRL MXN ZAR"
_MONEY = rf"[€£$]|(?-i:{'|'.join(_CODES.split())})|eur|gbp|usd|dkk|chf|pln|czk|huf|euros?|(?:euro ?)?cents?|ct|kr|zł|kč"
_MONEY += "|[øö]re|pence|pounds?|sterling|dollars?|kron(?:er|or|en)|francs?|franken|rappen|z[lł]oty"
_MONEY += "|lei|leva|лв|forint|(?-i:Ft)"
# A single letter is a unit only in brackets or after `in`.
_MARKED = r"(?:(?<=[\[(])|(?<=in ))"
_PATTERNS: dict[Dimension, str] = {
    "price": rf"(?:(?:c ?€|€ ?ct|{_MONEY}) ?(?:/| (?:per|pro|par|por|je) | )|[^\W\d]+\.? ?/) ?[kmg]whe?"
    rf"|(?:{_MONEY}) ?/ ?[km]w",
    "reactive": r"[km]varh?",
    "power": rf"[kmg]wh?|wh|[km]va|(?:kilo|mega|giga)?watts?(?:[ -]?(?:hours?|stunden?))?|{_MARKED}(?-i:W)",
    "temperature": rf"[°º] ?[cfk]|deg(?:rees?)? ?[cfk]|celsius|fahrenheit|kelvin|{_MARKED}(?-i:[CFK])",
    "money": _MONEY,
}
_UNIT = re.compile(
    "|".join(rf"(?P<{name}>(?:(?<![^\W\d])|(?=°))(?:{pattern})(?![^\W\d]))" for name, pattern in _PATTERNS.items()),
    re.IGNORECASE,
)
# `20 MW` is an amount, and no statement of the unit. A year or a date is no amount.
_AMOUNT = re.compile(r"(?<![\w./:,-])-?(?!20\d\d ?$)\d+([.,]\d+)? ?$")
_SPELT_OUT = {"kilo": "k", "mega": "m", "giga": "g", "watts?": "w", "_?(hours?|stunden?)": "h", "degrees?": "deg"}
_SPELT_OUT |= {"_(pro|par|por|je)_": "_per_", "^o(?=_?[cfk]$)": ""}


@dataclass(frozen=True)
class Mention:
    """`firm` if the wording leaves no doubt that values are in this unit, as in `(kW)`, `in GBP` or `ct/kWh`."""

    text: str
    unit: str
    dimension: Dimension
    firm: bool


def units_in(text: str) -> list[Mention]:
    """
    >>> [(found.unit, found.firm) for found in units_in("Results of the 20 MW pool in GBP, ct/kWh and kilowatts")]
    [('gbp', True), ('ct_per_kwh', True), ('kw', False)]
    """
    text = spaced(unicodedata.normalize("NFKC", text))
    mentions = []
    for match in _UNIT.finditer(text):
        before, dimension = text[: match.start()], next(name for name in _PATTERNS if match[name])
        # `€ 50` is an amount too, and `KW 28` a German calendar week.
        precedes_number = (dimension == "money" or match[0] == "KW") and re.match(
            r" ?\d+(?![\d./-])", text[match.end() :]
        )
        if _AMOUNT.search(before) or precedes_number:
            continue
        name = unit_name(match[0])
        for long, short in _SPELT_OUT.items():
            name = re.sub(long, short, name)
        firm = dimension == "price" or bool(re.search(r"(^|[\[(:;=]|\b(in|en|em|i|unit|currency)) ?$", before, re.I))
        mentions.append(Mention(match[0], unit_name(name), dimension, firm))
    return mentions


def zones_in(text: str, any_case: bool = False) -> list[dt.tzinfo]:
    """In running text `cet` and `wet` are words, so abbreviations count in capitals only, unless `any_case`.

    >>> [str(zone) for text in ("HourUTC", "MTU (CET/CEST)", "Saved 10:42 UTC") for zone in zones_in(text)]
    ['UTC', 'Europe/Brussels']
    """
    text = _OWN_STAMP.sub("", text[:500])
    zones: list[dt.tzinfo] = []
    for name in _REGION.findall(text):
        with suppress(KeyError, ValueError, OSError):
            zones.append(ZoneInfo(name))
    if zones:
        return zones
    text = spaced(text)
    if fixed := _FIXED.findall(text):
        zones = [fixed_zone(int(sign + "1") * (int(hours) * 60 + int(minutes or 0))) for sign, hours, minutes in fixed]
    for word in re.findall(r"[^\W\d]+", _FIXED.sub("", text)):
        if word.upper() in _ABBREVIATIONS and (any_case or word.isupper() or word.lower() in ("utc", "gmt")):
            zones.append(ZoneInfo(_ABBREVIATIONS[word.upper()]))
    zones = zones or [ZoneInfo(name) for words, name in _SPELT_OUT_ZONES.items() if re.search(words, text.lower())]
    return list(dict.fromkeys(zones))


def names_unknown_zone(text: str) -> bool:
    """
    >>> [names_unknown_zone(text) for text in ("Time zone: London", "time (EST)", "Zeitzone: UTC", "Time zone: local")]
    [True, True, False, False]
    """
    about_zones = _ABOUT_ZONES.search(spaced(_OWN_STAMP.sub("", text)))
    return bool(about_zones) and not zones_in(text) and not re.search("lo[ck]al|ortszeit", text.lower())


def zone_of_cell(text: str) -> dt.tzinfo | None:
    """The zone of a cell that holds nothing else."""
    if offset := re.fullmatch(r"([-+])(0\d|1[0-4]):?([0-5]\d)", text):
        return fixed_zone(int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3])))
    if text == "Z":
        return ZoneInfo("UTC")
    if _REGION.fullmatch(text) or _FIXED.fullmatch(text) or set(text.upper().split("/")) <= set(_ABBREVIATIONS):
        return next(iter(zones_in(text, any_case=True)), None)
    return None


def fixed_zone(offset_minutes: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(minutes=offset_minutes))
