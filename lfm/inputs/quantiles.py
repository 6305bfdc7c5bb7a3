"""A forecast's quantile columns, such as OpenSTEF's `quantile_P95`, or `load_3_P95` in a wide table."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lfm.arrays import Floats, Ints
from lfm.inputs.findings import Findings, listed, refuse
from lfm.inputs.model import Quantiles
from lfm.inputs.network.powers import GENERATING
from lfm.inputs.plausibility import Located
from lfm.inputs.tables.headers import Header, parse_header
from lfm.inputs.tables.table import Table
from lfm.words import counted

MEDIAN = 0.5
_LEVEL = re.compile(
    r"(?<![^\W_])[\[(]?"
    r"(?:(?P<median>median)|(?P<word>quantile[ _]?)?(?P<letter>[pq])?(?P<number>\d\d?(?:\.\d+)?))"
    r"[\])]?(?![^\W_]|\.\d)",
    re.IGNORECASE,
)
_JOINS = " _-.:/|"
# Less than this is the rounding of a file.
_CROSSING_MW = 1e-6
_IMPOSSIBLE_RATIO = 100


@dataclass(frozen=True)
class QuantileColumn:
    """`rest` is the header without its level: the element in a wide table, and perhaps a unit."""

    position: int
    level: float
    rest: Header


def levels_in(text: str) -> Iterator[tuple[float, Header]]:
    """Each way to read a header as a level and a rest. `P1` and `Q3` are more often a phase and a quarter.

    >>> [[(level, rest.text) for level, rest in levels_in(text)] for text in ("quantile_P2.5", "Mill q0.9 [kW]", "P1")]
    [[(0.025, '')], [(0.9, 'Mill [kW]')], []]
    """
    for match in _LEVEL.finditer(text):
        number, letter = match["number"], (match["letter"] or "").lower()
        if match["median"]:
            level = MEDIAN
        elif match["word"] or (letter and (len(number) > 1 or letter + number == "p5")):
            is_share = letter != "p" and number.startswith("0.")
            level = float(number) if is_share else round(float(number) / 100, 9)
        else:
            continue
        before, after = text[: match.start()].rstrip(_JOINS), text[match.end() :]
        if level > 0:
            yield level, parse_header((before + after).strip(_JOINS))


def quantile_columns(table: Table, positions: Sequence[int], fits: Callable[[Header], bool]) -> list[QuantileColumn]:
    """Those among `positions` whose rest `fits`."""
    found = []
    for position in positions:
        readings = ((level, rest) for level, rest in levels_in(table.headers[position].text) if fits(rest))
        if not table.headers[position].stated and (reading := next(readings, None)):
            found.append(QuantileColumn(position, *reading))
    return found


def read_or_leave_out(table: Table, read: Callable[[Table], Quantiles | None]) -> Quantiles | None:
    """Faulty quantiles do not stop a day whose forecast is sound: its risk then has another source, and says so."""
    findings = Findings(table.findings.files)
    quantiles = findings.attempt(read, replace(table, findings=findings))
    if not (errors := [problem for problem in findings.problems if problem.severity == "error"]):
        table.findings.problems += [problem for problem in findings.problems if problem not in table.findings.problems]
        return quantiles
    for error in errors:
        message = f"{error.message}; the quantiles are not used"
        table.findings.add("warning", message, error.file, error.row, error.column)
    return None


def by_level(
    table: Table, columns: Sequence[QuantileColumn], parts: Sequence[tuple[Ints, Floats]], shape: tuple[int, int]
) -> Quantiles:
    """From each column's elements and values by step. Signs are still the file's."""
    levels = np.unique([column.level for column in columns])
    values = np.full((len(levels), *shape), np.nan)
    taken = np.zeros((len(levels), shape[1]), dtype=bool)
    for column, (elements, part) in zip(columns, parts, strict=True):
        level = np.searchsorted(levels, column.level)
        if taken[level, elements].any():
            refuse(
                "another column gives the same quantile", table.file, table.header_row, table.header(column.position)
            )
        taken[level, elements] = True
        values[level][:, elements] = part
    return Quantiles(levels, values)


def as_injections(table: Table, read: Quantiles, forecast: Located) -> Quantiles | None:
    """A load's P95 is the P5 of its injection. `read` has the file's signs, and the forecast's elements."""
    given = np.isfinite(read.injection_mw)
    if not given.any():
        return None
    expected_mw = np.abs(np.where(given, forecast.values, 0)).sum()
    if expected_mw and (ratio := np.abs(read.injection_mw[given]).sum() / expected_mw) > _IMPOSSIBLE_RATIO:
        refuse(f"the quantiles are {ratio:,.0f} times the forecast; is their unit right?", table.file, table.header_row)
    values_mw = _uncrossed(table, read, forecast)
    is_generator = forecast.elements["element"].isin(GENERATING).to_numpy()
    mirrored = (1 - read.levels).round(9)
    levels = np.unique([*(read.levels if is_generator.any() else ()), *(() if is_generator.all() else mirrored)])
    injection_mw = np.full((len(levels), *forecast.values.shape), np.nan)
    for own, of_a_load, part_mw in zip(read.levels, mirrored, values_mw, strict=True):
        for level, chosen, sign in ((own, is_generator, 1), (of_a_load, ~is_generator, -1)):
            if chosen.any():
                injection_mw[np.searchsorted(levels, level)][:, chosen] = sign * part_mw[:, chosen]
    used = np.isfinite(injection_mw).any(axis=(1, 2))
    return Quantiles(levels[used], injection_mw[used])


def _uncrossed(table: Table, read: Quantiles, forecast: Located) -> Floats:
    """Sorted by level. Where no median is given the forecast is one, and no quantile stays on its wrong side."""
    read_mw, given = read.injection_mw, np.isfinite(read.injection_mw)
    rank = np.maximum(given.cumsum(axis=0) - 1, 0)
    values_mw = np.where(given, np.take_along_axis(np.sort(read_mw, axis=0), rank, axis=0), np.nan)
    is_upper = (read.levels > MEDIAN)[:, None, None]
    beside_mw = np.where(is_upper, np.maximum(values_mw, forecast.values), np.minimum(values_mw, forecast.values))
    values_mw = np.where(given[read.levels == MEDIAN].any(axis=0), values_mw, beside_mw)
    steps, elements = np.nonzero((np.abs(values_mw - read_mw) > _CROSSING_MW).any(axis=0))
    if len(steps):
        names, count = listed(forecast.elements["label"].iloc[np.unique(elements)]), counted(len(set(steps)), "step")
        message = f"the quantiles of {names} cross each other or the forecast in {count}; they were put in order"
        row = int(forecast.rows[steps[0], elements[0]]) or None
        table.findings.add("warning", message, table.file, row, forecast.headers[elements[0]])
    return values_mw
