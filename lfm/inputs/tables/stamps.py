"""Dates and times as people write them."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1}
OFFSET_HOURS |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_MONTHS = ("jan", "feb", "mar|mär|mrz", "apr", "may|mai", "jun", "jul", "aug", "sep", "oct|okt", "nov", "dec|dez")
_CLOCK = re.compile(
    r"(?P<date>.*?)(?:^|[ t_,]+)(?P<hour>\d{1,2})(?=[:.h]\d\d| ?[ap]\.?m)(?:[:.h](?P<minute>\d\d))?"
    r"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?|uhr|h)? ?"
    r"\(?(?P<zone>[a-z]{1,4})?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?\)?(?:\[[\w/]+])?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t_ ]?(\d\d)(\d\d)(?:\d\d)?(z|[-+][\d:]+)?)?")
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)


@dataclass(frozen=True)
class Stamp:
    """`dates` holds the readings with the day first and with the month first; a bare time of day has none."""

    dates: tuple[dt.date | None, dt.date | None] | None
    minutes: float | None
    offset_minutes: int | None = None
    length_minutes: float | None = None
    # 0 for `2A:00` and 1 for `2B:00`: the two runs of the hour that the clocks repeat.
    run: int | None = None
    # The `dates` of a span's end.
    end_dates: tuple[dt.date | None, dt.date | None] | None = None


def parse_stamp(text: str) -> Stamp | None:
    """A date, a time of day, both, or a span such as `00:00 - 00:15`.

    >>> parse_stamp("18.07.2026 7:30 PM +02:00").minutes
    1170.0
    """
    return _parsed(text[:120])


@lru_cache(maxsize=4_096)  # every provider's table has the same times, and each is looked at several times
def _parsed(text: str) -> Stamp | None:
    text = " ".join(text.lower().replace("–", "-").replace("−", "-").split())
    span = re.fullmatch(r"(.*:\d\d.*) - (.*:\d\d.*)", text) or re.fullmatch(r"(\d\d?:\d\d)-(\d\d?:\d\d)", text)
    if not span:
        return _single(text)
    start, end = _single(span[1]), _single(span[2])
    if start is None or end is None or start.minutes is None or end.minutes is None:
        return None
    return replace(start, length_minutes=minutes_between(start, end), end_dates=end.dates)


def minutes_between(start: Stamp, end: Stamp) -> float:
    """The length of a span. An end without a date is the next time that the clock shows it.

    >>> minutes_between(parse_stamp("23:00"), parse_stamp("23:59"))
    60.0
    """
    shift = (
        0 if start.offset_minutes is None or end.offset_minutes is None else end.offset_minutes - start.offset_minutes
    )
    minutes = (end.minutes or 0) - (start.minutes or 0) - shift
    if (end.minutes or 0) % 15 == 14 and minutes % 5 == 4:  # the last minute is included
        minutes += 1
    if start.run == 0 and end.run == 1:
        minutes += 60
    if start.dates and end.dates:
        days = [(last - first).days for first, last in zip(start.dates, end.dates, strict=True) if first and last]
        return minutes + 1440 * min(days, key=abs, default=0)
    return minutes % 1440 or 1440


def _single(text: str) -> Stamp | None:
    if lettered := re.fullmatch(r"(.*\d)([ab])(:\d\d.*)", text):
        stamp = _single(lettered[1] + lettered[3])
        return stamp and replace(stamp, run="ab".index(lettered[2]))
    if re.fullmatch(
        r"20[0-3]\d[01]\d[0-3]\d[0-2]\d", text
    ):  # to the hour; as seconds since 1970 it would be after 2033
        text += "00"
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, zone = compact.groups()
        text = f"{year}-{month}-{day}" + (f" {hour}:{minute}{zone or ''}" if hour else "")
    elif re.fullmatch(r"[3-7]\d{4}([.,]\d+)?", text):
        text = str(_SPREADSHEET_EPOCH + dt.timedelta(seconds=round(float(text.replace(",", ".")) * 86_400)))
    elif re.fullmatch(r"[12]\d{9}(000)?", text):
        text = str(dt.datetime.fromtimestamp(int(text[:10]), dt.UTC))
    if dates := _dates(text):
        return Stamp(dates, None)
    clock = _CLOCK.fullmatch(text)
    if not clock or (clock["zone"] and clock["zone"] not in OFFSET_HOURS):
        return None
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    # Spreadsheets drift by a fraction of a second when a time is filled down.
    minutes = round(hour * 60 + minute + float((clock["second"] or "0").replace(",", ".")) / 60, 1)
    offset = OFFSET_HOURS[clock["zone"]] * 60 if clock["zone"] else None
    if clock["sign"]:
        offset = int(clock["sign"] + "1") * (int(clock["hours"]) * 60 + int(clock["minutes"] or 0))
    dates = _dates(clock["date"])
    if minute > 59 or minutes > 1440 or abs(offset or 0) > 14 * 60 or (clock["date"] and not dates):
        return None
    return Stamp(dates, minutes, offset)


def _dates(text: str) -> tuple[dt.date | None, dt.date | None] | None:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so)[a-z]*[., ]+", "", text)
    if not re.fullmatch(r"(\d+(st|nd|rd|th)?|[a-zä]+)([-./, ]+(\d+(st|nd|rd|th)?|[a-zä]+)){2}[.,]?", text):
        return None
    fields = re.findall(r"\d+|[a-zä]{3,}", text)
    digits = [field for field in fields if field.isdigit()]
    if len(digits) == 2:
        month = next((at for at, name in enumerate(_MONTHS, 1) for field in fields if re.match(name, field)), 0)
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        both = (_date(year, month, day),) * 2
    elif len(digits) != 3:
        return None
    elif len(digits[0]) == 4:
        both = (_date(*digits),) * 2
    else:
        first, second, year = digits
        day_first, month_first = _date(year, second, first), _date(year, first, second)
        # Nobody writes the month first with dots, so an old file cannot pass for the day with the two swapped.
        both = (day_first, day_first or month_first) if "." in text else (day_first, month_first)
    return both if any(both) else None


def _date(year: str, month: str | int, day: str) -> dt.date | None:
    try:
        date = dt.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return date if 1900 <= date.year <= 2200 else None


def dates_in_order(stamps: Sequence[Stamp | None], order: int) -> list[dt.date | None]:
    """Each stamp's date, with the day first (0) or the month first (1)."""
    return [stamp.dates[order] if stamp and stamp.dates else None for stamp in stamps]
