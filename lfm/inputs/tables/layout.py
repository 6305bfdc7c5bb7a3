"""Which columns say when a row holds: by what the area file states, by their headers and by their values."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Literal

from lfm.inputs.findings import quoted, refuse
from lfm.inputs.tables.columns import STAMP_KINDS, Kind, kind_of, minutes_per, sample, stamp_kind_of_numbers
from lfm.inputs.tables.headers import Header, names, tokens
from lfm.inputs.tables.mentions import zones_in
from lfm.inputs.tables.stamps import parse_stamp
from lfm.inputs.tables.table import Table

_HOUR_ENDING = names("hour ending")
_HOUR = names("hour", "hours", "hr", "stunde", "hora", "heure", "hour of day") | _HOUR_ENDING
# The periods of imbalance settlement, which count from 1.
MARKET_PERIODS = names("ptu", "isp", "settlement period")
_STEP = names("step", "time step", "period", "interval", "quarter hour") | MARKET_PERIODS
_DATE = names("date", "day", "datum", "delivery date", "delivery day")
_TIME = names("time", "timestamp", "datetime", "mtu", "local time", "zeit", "uhrzeit", "zeitstempel")
_START = names(
    *("start", "start time", "from", "delivery start", "period start", "interval start"),
    *("von", "datum von", "start date", "anfang"),
)
_END = names("end", "end time", "to", "until", "bis", "datum bis", "end date", "ende", "delivery end", "period end")
_END |= names("interval end")
_DURATION = names("duration", "length", "resolution", "dauer")
_ZONE = names("timezone", "time zone", "tz", "zeitzone", "utc offset", "offset")
TIME_NAMES = _HOUR | _STEP | _DATE | _TIME | _START | _END
_ZONE_SUFFIX = re.compile("(utc|gmt|cet|cetpercest|cetcest|eet|wet|local)$")
COUNT = re.compile(r"h? ?(-?\d{1,4}(?:[.,]\d+)?) ?([hab])?|(\d\d?) ?- ?(\d\d?)", re.IGNORECASE)

# These words only tell apart columns whose values are times. A column that they do not explain is a question.
START_WORD = re.compile(r"start\w*|begin\w*|\w+beginn|from|von|ab|van|fra|från|desde|d[ée]but|ini[cz]io|\w*anfang")
END_WORD = re.compile(
    r"end(s|ing|e|et|zeit\w*|time|date)?|\w{4,}ende|eind\w*|until|till?|to|bis|tot|hasta|fine?|slut\w*"
)
_DATE_WORD = re.compile(r"date|day|\w*datum|\w*tag|dag|dato|data|fecha|jour")
_RECORD_WORD = re.compile(
    r"(submi|creat|issu|updat|modif|publi|export|download|generat|receiv|sent|record|import|load|insert|retriev|revis"
    r"|chang|edit|approv|sign|contract|commission|install|regist|expir|deadline|gate|erstell|geändert|abgabe|eingang)\w*"
    r"|auction|run|stand|version|as|notice|ramp|recovery|response|lead"
)

Side = Literal["start", "plain", "unknown", "end", "record"]


@dataclass(frozen=True)
class Column:
    """A column of times. `named` if its header is one of ours; a `record` says when the row was written."""

    position: int
    kind: Kind
    side: Side
    named: bool
    stated: bool
    has_zone: bool


@dataclass(frozen=True)
class Layout:
    """`main` has stamps, or the numbers of hours or steps. `others` are times that the reading does not rest on."""

    main: Column | None = None
    date: Column | None = None
    end: Column | None = None
    end_date: Column | None = None
    duration: int | None = None
    zone: int | None = None
    others: tuple[Column, ...] = ()
    # The date's parts, where each has a column.
    year_month_day: tuple[int, ...] = ()
    # An index that a program wrote.
    index: tuple[int, ...] = ()

    @property
    def meanings(self) -> dict[str, int]:
        """The columns that the reading rests on."""
        columns = {"time": self.main, "date": self.date, "end": self.end, "end_date": self.end_date}
        found = {name: position_of(column) for name, column in columns.items()}
        found |= {"duration": self.duration, "timezone": self.zone}
        found |= dict(zip(("year", "month", "day"), self.year_month_day, strict=False))
        return {name: position for name, position in found.items() if position is not None}

    @property
    def positions(self) -> tuple[int, ...]:
        return (*self.meanings.values(), *(column.position for column in self.others), *self.index)


def position_of(column: Column | None) -> int | None:
    return column.position if column else None


def is_time(header: Header) -> bool:
    return is_named(header, TIME_NAMES)


def is_named(header: Header, among: frozenset[str]) -> bool:
    return header.named(among) or _ZONE_SUFFIX.sub("", header.whole) in among


def counts_hours(header: Header) -> bool:
    return is_named(header, _HOUR)


def has_word(text: str, word: re.Pattern[str]) -> bool:
    return any(word.fullmatch(token) for token in tokens(text))


def find_layout(table: Table, date: dt.date, complete: bool) -> Layout:
    """A `complete` table covers the whole day, so a wrong choice of columns could not pass unseen."""
    free = table.unused()
    parts = _year_month_day(table)
    columns = [column for at in free if at not in parts and (column := _time_column(table, at, date))]
    index = tuple(at for at in free if not table.headers[at].text and kind_of(table, at) == "number")
    index = tuple(at for at in index if at not in [column.position for column in columns])
    main = _main(table, columns)
    if complete and (main is None or main.kind == "date"):
        main = _counting_column(table, [at for at in free if at not in (*parts, *index)])
    if main is None and index:
        main, index = Column(index[0], "number", "unknown", False, False, False), index[1:]
    rest = [column for column in columns if column != main]
    day = None if parts or not main or main.kind in ("instant", "date") else _date(table, rest, complete)
    end, end_date = _end([column for column in rest if column != day], main)
    return Layout(
        main=main,
        date=day,
        end=end,
        end_date=end_date,
        duration=None if end else _first_named(table, _DURATION),
        zone=_zone_column(table),
        others=tuple(column for column in rest if column not in (day, end, end_date)),
        year_month_day=parts,
        index=index,
    )


def _time_column(table: Table, position: int, date: dt.date) -> Column | None:
    header = table.headers[position]
    named = is_time(header)
    kind = _named_kind(table, position) if named else kind_of(table, position)
    if not named and kind == "number":
        kind = stamp_kind_of_numbers(table, position, date)
    if is_named(header, _DURATION | _ZONE) or (header.stated and not named):
        return None
    if not (named or kind in STAMP_KINDS or _may_be_duration(header, kind)):
        return None
    kind = kind if named or kind in STAMP_KINDS else "duration"
    offsets = kind == "instant" and re.search(r"(Z|:\d\d ?[-+]\d\d:?\d\d)$", sample(table, position)[0])
    side = _side(header)
    # No offer starts at 10:42:17.
    if table.role == "offers" and side == "plain" and not header.stated and _is_off_every_step(table, position):
        side = "record" if kind == "instant" else side
    return Column(position, kind, side, named, header.stated, bool(offsets or zones_in(header.text, True)))


def _counting_column(table: Table, free: list[int]) -> Column | None:
    """In a whole day's table, the one column that counts through the day gives its steps, whatever it is called."""

    def counts(position: int) -> bool:
        seen = set(table.text(position))
        is_a_day = any(len(seen) == hours * parts for hours in (23, 24, 25) for parts in (1, 2, 4))
        return is_a_day and any(seen == set(map(str, range(first, first + len(seen)))) for first in (0, 1))

    found = [at for at in free if kind_of(table, at) == "number" and counts(at)]
    return Column(found[0], "number", _side(table.headers[found[0]]), False, False, False) if len(found) == 1 else None


def _is_off_every_step(table: Table, position: int) -> bool:
    stamps = [parse_stamp(text) for text in sample(table, position)]
    return 2 * sum(bool(stamp and (stamp.minutes or 0) % 5) for stamp in stamps) > len(stamps)


def _named_kind(table: Table, position: int) -> Kind:
    """Under one of our headers, `18.30` is a time and `17-18` an hour."""
    texts, kind = sample(table, position), kind_of(table, position)
    if 2 * sum(bool(COUNT.fullmatch(text)) for text in texts) > len(texts):
        return "number"
    if kind == "number":
        kind = stamp_kind_of_numbers(table, position, None)
    return "text" if kind == "number" else kind


def _may_be_duration(header: Header, kind: Kind) -> bool:
    *stem, last = tokens(header.text)
    if stem[:1] in (["min"], ["max"], ["minimum"], ["maximum"]):
        return False
    # `p_min` and `price_min` are no minutes.
    has_unit = minutes_per(last) and (last not in ("min", "m") or not stem or header.unit == "min")
    is_last_step = has_word(header.text, END_WORD) and not (_HOUR | _STEP).isdisjoint([*stem, last])
    return kind == "duration" or (kind == "number" and bool(has_unit or is_last_step or "duration" in [*stem, last]))


def _side(header: Header) -> Side:
    if is_named(header, _START):
        return "start"
    if is_named(header, _END | _HOUR_ENDING):
        return "end"
    if header.stated:
        return "plain"
    if not is_time(header) and has_word(header.text, _RECORD_WORD):
        return "record"
    if has_word(header.text, START_WORD):
        return "start"
    if has_word(header.text, END_WORD):
        return "end"
    return "plain" if is_time(header) else "unknown"


def _main(table: Table, columns: list[Column]) -> Column | None:
    """The column of starts. Failing that one of ends, since those are enough where rows follow each other."""

    def rank(column: Column) -> tuple[bool, ...]:
        header = table.headers[column.position]
        only_dates = column.kind == "date" or (is_named(header, _DATE) and column.kind != "instant")
        is_number = column.kind == "number" or (column.kind not in STAMP_KINDS and is_named(header, _HOUR | _STEP))
        return (
            only_dates,
            column.side == "record",
            column.kind == "empty" and column.side != "start",
            column.side == "end" and not (column.named and all(other.side != "start" for other in columns) and alone),
            not column.stated,
            not column.named and column.side != "start",
            is_number,
            not (column.named and column.side == "start"),
            not column.named,
            not column.has_zone,
            is_named(header, _DATE | _STEP),
        )

    candidates = [column for column in columns if column.kind != "duration"]
    # Beside `end`, a column of unknown times may be the start or anything else.
    alone = not any(
        column.named and column.side in ("start", "plain") and column.kind != "date" for column in candidates
    )
    main = min(candidates, key=rank, default=None)
    if main and main.side == "record" and len(candidates) > 1:
        return None
    return _hour_or_step(table, main, candidates) if main and main.kind == "number" and not main.stated else main


def _hour_or_step(table: Table, main: Column, columns: list[Column]) -> Column:
    """Of both, the one that tells more rows apart."""
    step = next((column for column in columns if is_named(table.headers[column.position], _STEP)), None)
    if step is None or step.kind != "number" or not counts_hours(table.headers[main.position]):
        return main
    pairs = set(zip(table.text(step.position), table.text(main.position), strict=True))
    if len(pairs) > len({number for number, _ in pairs}):
        message = "a step recurs in several hours; count steps over the whole day, or use timestamps"
        refuse(message, table.file, column=table.header(step.position))
    return main if len(pairs) == len({number for _, number in pairs}) else step


def _date(table: Table, columns: list[Column], complete: bool) -> Column | None:
    """The column that gives times of day their date."""

    def is_sure(column: Column) -> bool:
        header = table.headers[column.position]
        if is_named(header, _DATE):
            return True
        return column.kind == "date" and (column.side == "start" or complete or has_word(header.text, _DATE_WORD))

    found = [column for column in columns if column.side not in ("end", "record") and is_sure(column)]
    return min(found, key=lambda column: (not column.stated, not column.named), default=None)


def _end(columns: list[Column], main: Column | None) -> tuple[Column | None, Column | None]:
    """The column of ends, and that of their dates where it is apart."""
    if main is None or main.side == "end":
        return None, None
    ends = [column for column in columns if column.side == "end" and column.kind != "duration"]
    end = min(
        ends,
        key=lambda column: (
            column.kind == "date",
            not column.stated,
            not column.named,
            column.has_zone != main.has_zone,
        ),
        default=None,
    )
    if end is None or (end.kind == "date" and not end.named):
        return None, None
    return end, next((column for column in ends if column.kind == "date" and end.kind == "clock"), None)


def _first_named(table: Table, among: frozenset[str]) -> int | None:
    def fits(header: Header) -> bool:
        *stem, last = tokens(header.text)
        return header.named(among) or (not header.stated and bool(minutes_per(last)) and "".join(stem) in among)

    found = [at for at in table.unused() if fits(table.headers[at]) and kind_of(table, at) != "empty"]
    return min(found, key=lambda at: not table.headers[at].stated, default=None)


def _zone_column(table: Table) -> int | None:
    found = [at for at in table.unused() if kind_of(table, at) == "zone"]
    if (named := _first_named(table, _ZONE)) is not None and (table.headers[named].stated or not found):
        return named
    if len(found) > 1 and sample(table, found[0]) != sample(table, found[1]) and not table.rules.timezone:
        choice = table.setting("columns.timezone", table.header(found[0]))
        table.ask(f"{quoted(table.header(found[0]))} holds time zones too; if it is right, set {choice}", found[1])
    return found[0] if found else None


def _year_month_day(table: Table) -> tuple[int, ...]:
    parts = [_first_named(table, names(*part)) for part in (("year", "jahr"), ("month", "monat"), ("day", "tag"))]
    found = tuple(at for at in parts if at is not None and kind_of(table, at) == "number")
    return found if len(found) == 3 and len(sample(table, found[2])[0]) <= 2 else ()
