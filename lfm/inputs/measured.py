"""A day's measured loads, in the form of the forecast, with their gaps and stuck meters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lfm.arrays import Flags, Floats, Ints
from lfm.errors import Problem
from lfm.inputs import plausibility
from lfm.inputs.findings import Findings, listed, refuse
from lfm.inputs.forecast import read_elements
from lfm.inputs.model import DayInputs, Source
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.network.powers import injection_sign
from lfm.settings import Files, TableRules
from lfm.words import clock_labels, counted, periods

ROLE = "measured"
STUCK_HOURS = 4
# A meter is stuck only if its forecast moves meanwhile: by this share of the reading, and by a few of its last digit.
_MOVES_SHARE = 0.02
_MOVES_DIGITS = 3
# Of the measured energy to the forecast's, either way. A wrong unit is off by a thousand, kWh for kW by four.
_SUSPECT_RATIO = 2
_IMPOSSIBLE_RATIO = 100
_NAMED = 10


@dataclass(frozen=True)
class Measured:
    """By (step, element) of the day's run. `read_mw` is the injection as the file has it, and NaN in a gap."""

    read_mw: Floats
    stuck: Flags
    dated: bool
    problems: tuple[Problem, ...]

    @property
    def trusted_mw(self) -> Floats:
        return np.where(self.stuck, np.nan, self.read_mw)

    @property
    def missing(self) -> Flags:
        return np.isnan(self.read_mw)


def read_measured(source: Source, inputs: DayInputs, files: Files) -> Measured:
    """Raises `InputRejected`. Unless `files` says how the table is written, what it says of `load_p` holds."""
    if files.measured == TableRules():
        files = files.model_copy(update={ROLE: files.load_p})
    findings = Findings(files)
    measured = findings.attempt(_read, source, inputs, findings)
    findings.raise_errors()
    assert measured
    return Measured(*measured, tuple(dict.fromkeys(findings.problems)))


def _read(source: Source, inputs: DayInputs, findings: Findings) -> tuple[Floats, Flags, bool]:
    grid, rules = GridModel(inputs.net, inputs.regulators).including(inputs.elements), inputs.settings.forecast
    read = read_elements(source, inputs.day, grid, rules, findings, gaps=True)
    table, series, located = read.table, read.series, read.located
    missing = np.isnan(located.values)
    if missing.all():
        refuse(f"there is no measured value for {inputs.day.date}", table.file)
    sign = injection_sign(located.elements)
    read_mw = located.values * sign
    known = plausibility.Located(np.nan_to_num(located.values), located.rows, located.headers, located.elements)
    plausibility.check_profile(table, known, grid.ratings, rules, series.repeats_day_before)
    _compare_with_forecast(read_mw, inputs.injection_mw, table.file, findings)

    is_load = (located.elements["element"] == "load").to_numpy()
    stuck = stuck_meters(read_mw, inputs.injection_mw, is_load, STUCK_HOURS * 60 // inputs.day.step_minutes)
    if (stuck | missing).all():
        refuse(f"every meter is stuck or has no value on {inputs.day.date}", table.file)
    findings.problems += _unmeasured(missing, "has no value", located, inputs, table.file)
    findings.problems += _unmeasured(stuck, "is stuck at one value", located, inputs, table.file)
    return read_mw, stuck, series.dated


def stuck_meters(read_mw: Floats, forecast_mw: Floats, is_load: Flags, least_steps: int) -> Flags:
    """Where a reading stays exactly the same for `least_steps` or more, although its forecast moves.

    A plant may well stand still, or run at its limit for a part of the day.
    """
    steps = len(read_mw)
    readings, forecasts = read_mw.T.ravel(), forecast_mw.T.ravel()  # one element after the other
    starts = np.flatnonzero((np.diff(readings, prepend=np.nan) != 0) | (np.arange(len(readings)) % steps == 0))
    lengths, level_mw, element = np.diff(starts, append=len(readings)), np.abs(readings[starts]), starts // steps
    moves_mw = np.maximum.reduceat(forecasts, starts) - np.minimum.reduceat(forecasts, starts)
    moves = moves_mw > np.maximum(_MOVES_SHARE * level_mw, _MOVES_DIGITS * _last_digit_mw(read_mw))
    at_limit = (level_mw == np.nan_to_num(np.abs(read_mw)).max(axis=0)[element]) & (lengths < steps)
    natural = ~is_load[element] & ((level_mw == 0) | at_limit)
    return np.repeat((lengths >= least_steps) & moves & ~natural, lengths).reshape(-1, steps).T


def _last_digit_mw(read_mw: Floats) -> float:
    """
    >>> _last_digit_mw(np.array([0.25, 1.125, np.nan]))
    0.001
    """
    known = read_mw[~np.isnan(read_mw)]
    return next((10.0**-digits for digits in range(2, 9) if np.abs(known.round(digits) - known).max() < 1e-12), 0.0)


def _compare_with_forecast(read_mw: Floats, forecast_mw: Floats, file: str, findings: Findings) -> None:
    known = ~np.isnan(read_mw)
    if not (expected := np.abs(forecast_mw[known]).sum()):
        return
    ratio = np.abs(read_mw[known]).sum() / expected
    message = f"the measured energy is {ratio:.3g} times the forecast's; is the unit right?"
    if not 1 / _IMPOSSIBLE_RATIO < ratio < _IMPOSSIBLE_RATIO:
        refuse(message, file)
    if not 1 / _SUSPECT_RATIO < ratio < _SUSPECT_RATIO:
        findings.add("warning", message, file)


def _unmeasured(
    flags: Flags, what: str, located: plausibility.Located, inputs: DayInputs, file: str
) -> Iterator[Problem]:
    """One finding for the steps in which every element is affected, then one for each of the first few elements."""
    clock, labels = clock_labels(inputs.day.times.to_pydatetime()), located.elements["label"].to_numpy()
    ending = "the forecast stands in"
    if (everywhere := flags.all(axis=1)).any() and len(labels) > 1:
        during = periods(np.flatnonzero(everywhere).tolist(), clock)
        yield Problem("warning", f"every meter {what} during {during}; {ending}", file)
        affected: Ints = np.flatnonzero(flags[~everywhere].any(axis=0))
    else:
        affected = np.flatnonzero(flags.any(axis=0))
    for at in affected[:_NAMED]:
        steps = np.flatnonzero(flags[:, at])
        message = f"{labels[at]} {what} during {periods(steps.tolist(), clock)}; {ending}"
        yield Problem("warning", message, file, int(located.rows[steps[0], at]) or None, located.headers[at])
    if len(rest := affected[_NAMED:]):
        yield Problem("warning", f"the same holds for {counted(len(rest), 'more meter')}: {listed(labels[rest])}", file)
