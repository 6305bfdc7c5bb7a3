"""Column names and the units that they carry."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

# Each unit as a multiple of the first.
POWER = {"mw": 1.0, "kw": 1e-3, "w": 1e-6}
REACTIVE_POWER = {"mvar": 1.0, "kvar": 1e-3, "var": 1e-6}
ENERGY = {"mwh": 1.0, "kwh": 1e-3, "wh": 1e-6}
REACTIVE_ENERGY = {"mvarh": 1.0, "kvarh": 1e-3}
PRICE = {
    f"{money}{per}{energy}": euros / mwh
    for money, euros in {
        "eur": 1,
        "euro": 1,
        "euros": 1,
        **dict.fromkeys(("ct", "c", "cent", "cents", "eurct", "c_eur", "eurocent", "eurocents"), 0.01),
    }.items()
    for per in ("_per_", "_")
    for energy, mwh in (("mwh", 1.0), ("mwhe", 1.0), ("kwh", 1e-3))
}
# Factor and offset to Celsius.
TEMPERATURE = {
    **dict.fromkeys(("c", "degc", "deg_c", "celsius"), (1.0, 0.0)),
    **dict.fromkeys(("f", "degf", "deg_f", "fahrenheit"), (5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
}
UNITS = frozenset({*POWER, *REACTIVE_POWER, *ENERGY, *REACTIVE_ENERGY, *PRICE, *TEMPERATURE})
_UNIT_SPELLINGS = {unit.replace("_", ""): unit for unit in sorted(UNITS)}
_SUFFIX = re.compile(rf"(.*?)(?:^|_in_|_)({'|'.join(UNITS)})")
_BRACKETS = re.compile(r"(.*)[\[(]([^\[\]()]*)[])](.*)", re.DOTALL)
_WORDS = re.compile(r"[a-z0-9]+(?:_[a-z0-9]+)*")
_BETWEEN_WORDS = re.compile(r"[\W_]+")


def words(text: str) -> str:
    """
    >>> words(" Day-ahead Price €/MWh")
    'day_ahead_price_eur_per_mwh'
    """
    if _WORDS.fullmatch(text):  # a wide table has thousands of headers such as `load_17`
        return text
    text = unicodedata.normalize("NFKC", text).casefold().replace("€", " eur ").replace("/", " per ")
    return _BETWEEN_WORDS.sub("_", text.replace("$", " usd ").replace("£", " gbp ")).strip("_")


def tokens(text: str) -> list[str]:
    """
    >>> tokens("StartTimeUTC"), tokens("valid_to")
    (['start', 'time', 'utc'], ['valid', 'to'])
    """
    return words(spaced(text)).split("_")


def spaced(text: str) -> str:
    """The text with spaces between the words of `DayAheadPriceEUR` or `time_utc`. `kWh` stays one word."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z]{2})|_", " ", text[:500])


def squash(text: str) -> str:
    """A name without case, spaces or punctuation, as columns are compared."""
    return words(text).replace("_", "")


def unit_name(text: str) -> str:
    """A known unit however it is spaced, else the text's words."""
    name = words(text).removeprefix("in_")
    return _UNIT_SPELLINGS.get(name.replace("_", ""), name)


@dataclass(frozen=True)
class Header:
    """`stem` is the name without its unit. `unit` is a known suffix, or whatever stands in brackets."""

    text: str
    whole: str
    stem: str
    unit: str
    # Whether the area file says what the column is. `whole` and `stem` are then of our name for it.
    stated: bool = False

    def named(self, names: frozenset[str]) -> bool:
        return self.whole in names or self.stem.replace("_", "") in names


@lru_cache(maxsize=65_536)
def parse_header(text: str) -> Header:
    """
    >>> [(header.stem, header.unit) for header in map(parse_header, ["P max [MW]", "price_ct_per_kwh", "bus"])]
    [('p_max', 'mw'), ('price', 'ct_per_kwh'), ('bus', '')]
    """
    plain = words(text[:500])
    stem, unit = plain, ""
    if bracketed := _BRACKETS.fullmatch(text[:500]):
        stem, unit = words(bracketed[1]), unit_name(bracketed[2])
    suffixed = None if stem[-1:].isdigit() else _SUFFIX.fullmatch(stem)  # slow, and no unit ends in a digit
    if suffixed and (not unit or unit == suffixed[2]):
        stem, unit = suffixed[1], suffixed[2]
    return Header(text, plain.replace("_", ""), stem, unit)


def names(*aliases: str) -> frozenset[str]:
    return frozenset(map(squash, aliases))
