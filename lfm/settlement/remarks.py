"""What the clerk must hear about a settlement's lines and readings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.findings import listed, quoted
from lfm.settlement.meters import Meter, meters_of
from lfm.settlement.rule import EARLY, NEEDS_BUS, NO_READING, PAID_ELSEWHERE, SIGN
from lfm.words import counted

# A wrong unit is off by a thousand.
_SUSPECT_RATIO = 100
# Rebound is remarked within this time after an `up` order, above this share of the provider's largest and a floor.
_REBOUND_MINUTES = 180
_REBOUND_SHARE = 0.1
_REBOUND_FLOOR_KW = 1.0
_CAUSES = {
    NO_READING: "the reading or baseline of {} is missing in {}",
    NEEDS_BUS: "{} has opposing orders at different buses in {}, which need readings by bus",
    PAID_ELSEWHERE: "the reading of {} in {} was paid in another area",
}


def unread(lines: pd.DataFrame, day: DeliveryDay, is_closed: bool, file: str | None) -> Iterator[Problem]:
    outcome = "count as not delivered" if is_closed else "stay unsettled"
    for (provider, remark), own in lines[lines.remark.isin(_CAUSES)].groupby(["provider", "remark"]):
        cause = _CAUSES[remark].format(quoted(provider), _steps(day, own.step))
        yield Problem("warning", f"{cause}; those orders {outcome}", file)
    if early := int((lines.remark == EARLY).sum()):
        message = f"{counted(early, 'order')} had not been delivered yet when the readings were given"
        yield Problem("warning", f"{message}, so this version is provisional; settle again after delivery", file)


def lost(earlier: pd.DataFrame, lines: pd.DataFrame, version: int, file: str | None) -> Iterator[Problem]:
    if count := int((earlier.remark.isna() & (lines.remark == NO_READING)).sum()):
        message = f"{count} of the orders that version {version} settled have no reading here"
        remedy = "a correction must hold all the day's readings, or all those of the provider that --provider names"
        yield Problem("warning", f"{message}; {remedy}", file)


def implausible(lines: pd.DataFrame, file: str | None) -> Iterator[Problem]:
    """Readings in another unit than the header's would pay in full, or nothing, whatever was delivered."""
    for provider, own in lines.dropna(subset=["baseline_kw", "metered_kw"]).groupby("provider"):
        ordered_kw = own.ordered_kw.max()
        change_kw = (own.baseline_kw - own.metered_kw).abs().max()
        level_kw = own[["baseline_kw", "metered_kw"]].abs().to_numpy().max()
        if change_kw > _SUSPECT_RATIO * max(ordered_kw, 1) or 0 < level_kw < ordered_kw / _SUSPECT_RATIO:
            figures = f"reach {level_kw:,g} kW and change by up to {change_kw:,g}, for orders of up to {ordered_kw:,g}"
            yield Problem("warning", f"the readings of {provider!r} {figures}; is the unit right?", file)


def netted(lines: pd.DataFrame, readings: pd.DataFrame, day: DeliveryDay, file: str | None) -> Iterator[Problem]:
    """At one bus no reading by bus can tell opposing orders apart."""
    steps: dict[str, list[int]] = defaultdict(list)
    directions, is_read = lines.direction.to_numpy(), ~lines.remark.isin(_CAUSES)
    for meter in meters_of(lines, readings):
        if len(set(directions[meter.orders])) > 1 and is_read[meter.orders].all():
            steps[meter.provider] += list(lines.step[meter.orders])
    for provider, own in sorted(steps.items()):
        message = f"{quoted(provider)} has `up` and `down` orders at one bus under one reading in {_steps(day, own)}"
        yield Problem("warning", f"{message}; only their difference could be checked", file)


def rebound(lines: pd.DataFrame, readings: pd.DataFrame, day: DeliveryDay, file: str | None) -> Iterator[Problem]:
    """Consumption that comes back after an `up` order loads the grid, beyond any `down` order that allowed for it."""
    signed_kw = (lines.ordered_kw * lines.direction.map(SIGN)).to_numpy(dtype=float)
    ups = dict(list(lines[lines.direction == "up"].groupby("provider")))
    beyond_kw: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for meter in meters_of(lines, readings):
        ordered_kw, reduction_kw = signed_kw[meter.orders], meter.reduction_kw
        if meter.provider not in ups or reduction_kw is None or ordered_kw.sum() > 0:
            continue
        excess_kw = ordered_kw.sum() - float(reduction_kw)
        if excess_kw / len(meter.steps) > _tolerated_kw(meter, ups[meter.provider], bool(len(ordered_kw)), day):
            beyond_kw[meter.provider][meter.steps.start] += excess_kw
    for provider, own in sorted(beyond_kw.items()):
        figure = f"{sum(own.values()) * day.step_hours:,.1f} kWh"
        yield Problem("warning", f"{quoted(provider)} rebounded {figure} beyond its orders in {_steps(day, own)}", file)


def _tolerated_kw(meter: Meter, ups: pd.DataFrame, has_orders: bool, day: DeliveryDay) -> float:
    ups = ups if meter.bus is None else ups[ups.bus == meter.bus]
    minutes_since = (meter.steps.start - ups.step) * day.step_minutes
    if ups.empty or not (has_orders or minutes_since.between(0, _REBOUND_MINUTES).any()):
        return float("inf")
    return max(_REBOUND_FLOOR_KW, _REBOUND_SHARE * float(ups.groupby("step").ordered_kw.sum().max()))


def _steps(day: DeliveryDay, steps: Iterable[int]) -> str:
    return listed(map(day.describe, sorted(set(steps))), 4)
