"""Numbers and names as the pages show them."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from zoneinfo import ZoneInfo

ABSENT = "–"
COMPONENTS = {
    "primary_aging": "Primary aging",
    "secondary_aging": "Secondary aging",
    "cable_aging": "Cable aging",
    "mv_losses": "MV losses",
    "lv_losses": "LV losses",
    "voltage": "Voltage limits",
    "overload": "Overload limits",
}
KINDS = {
    "primary": "Primary transformer",
    "secondary": "Secondary transformer",
    "cable": "Cable",
    "overhead": "Overhead line",
}
QUANTITIES = {
    "voltage": "Voltage",
    "loading": "Overload",
    "new_overload": "Overload by a purchase",
    "hot_spot": "Hot spot",
    "top_oil": "Top oil",
    "core": "Cable core",
    "unserved_load": "No supply",
}
_UNITS = {"voltage": ("pu", 4), "loading": ("%", 1), "new_overload": ("%", 1), "unserved_load": ("kW", 0)}


def number(value: float | None, digits: int = 0) -> str:
    """
    >>> number(-1234.567, 2), number(-0.001, 1), number(None), number(3e12)
    ('−1,234.57', '0.0', '–', '3.00e+12')
    """
    if value is None or not math.isfinite(value):
        return ABSENT
    return (f"{value:z,.{digits}f}" if abs(value) < 1e10 else f"{value:.2e}").replace("-", "−")


def significant(value: float | None) -> str:
    """Three digits, for figures that span many orders of magnitude.

    >>> significant(0.012345), significant(1234.5), significant(2.5e-7), significant(0.0)
    ('0.0123', '1,234', '2.5e-07', '0')
    """
    if value is None or not math.isfinite(value) or value == 0:
        return number(value)
    if abs(value) < 1e-4:
        return f"{value:.1e}"
    return number(value, max(0, 2 - math.floor(math.log10(abs(value)))))


def chance(probability: float) -> str:
    """
    >>> chance(0.0457), chance(0.5835), chance(0.0)
    ('4.6 %', '58 %', '0.0 %')
    """
    return f"{number(100 * probability, 0 if 0.0995 < probability < 0.99 or probability == 1 else 1)} %"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"


def in_unit(quantity: str, value: float) -> str:
    """
    >>> in_unit("voltage", 0.89), in_unit("hot_spot", 185.04)
    ('0.8900 pu', '185.0 °C')
    """
    unit, digits = _UNITS.get(quantity, ("°C", 1))
    return f"{number(value, digits)} {unit}"


def all_of(names: Sequence[str]) -> str:
    """
    >>> all_of(["a"]), all_of(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def some_of(names: Sequence[str], count: int) -> str:
    """
    >>> some_of(["a", "b"], 5)
    'a, b and 3 more'
    """
    return ", ".join(names) + (f" and {count - len(names):,} more" if count > len(names) else "")


def element_name(element: str, index: int, name: str | None = None) -> str:
    """The index that the input files use, then the network's own name if it says more.

    >>> element_name("bus", 3, "Bus 3"), element_name("trafo", 7, "Mill Lane")
    ('bus 3', 'trafo 7 “Mill Lane”')
    """
    plain = f"{element} {index}"
    return f"{plain} “{name}”" if name and name.strip().lower() not in ("", plain, str(index)) else plain


def long_date(date: dt.date | None) -> str:
    return f"{date:%a} {date.day} {date:%b %Y}" if date else "no delivery day"


def local_time(time: dt.datetime, timezone: str | None) -> str:
    return f"{time.astimezone(ZoneInfo(timezone or 'UTC')):%Y-%m-%d %H:%M %Z}"


def clock_labels(times: Sequence[dt.datetime]) -> list[str]:
    """A distinct label for each step: the hour that a clock change repeats gets its zone."""
    plain = [f"{time:%H:%M}" for time in times]
    seen = Counter(plain)
    return [f"{label} {time:%Z}" if seen[label] > 1 else label for label, time in zip(plain, times, strict=True)]


def periods(steps: Sequence[int], labels: Sequence[str], most: int = 3) -> str:
    """Steps as spans of clock time.

    >>> periods([0, 2, 3], ["00:00", "06:00", "12:00", "18:00"])
    '00:00–06:00, 12:00–24:00'
    """
    edges = [*labels, "24:00"]
    runs = [[step for _, step in run] for _, run in groupby(enumerate(sorted(steps)), lambda pair: pair[1] - pair[0])]
    spans = [f"{edges[run[0]]}–{edges[run[-1] + 1]}" for run in runs]
    return ", ".join(spans[:most]) + (f" and {len(spans) - most} more" if len(spans) > most else "")
