"""Keeping one reading from being paid in two areas."""

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.findings import listed, quoted
from lfm.settlement.meters import meters_of
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import Store, database

# Readings and orders are rounded, each by itself.
_TOLERANCE_KW = 1e-3


def paid_elsewhere(
    store: Store, area: str, day: DeliveryDay, lines: pd.DataFrame, readings: pd.DataFrame
) -> tuple[pd.Series, list[Problem]]:
    """Which lines rest on a reading that another area has paid for, and whose change is too small for both.

    A reading is the same if provider, time and metered power are. One that names its area is taken at its word.
    """
    held = pd.Series(False, lines.index)
    others = _delivered_elsewhere(store, area, day, set(lines.provider))
    if others is None:
        return held, []
    own = lines[lines.delivered_kw > 0]
    pairs = own.reset_index(names="line").merge(others, on=["provider", "metered_kw"], suffixes=("", "_other"))
    offset = pairs.step * day.step_minutes - pairs.minute
    pairs = pairs[(offset > -day.step_minutes) & (offset < pairs.minutes)]
    # Any two meters may stand at zero.
    pairs = pairs[(pairs.metered_kw != 0) | (pairs.baseline_kw == pairs.baseline_kw_other)]
    pairs = pairs.assign(used_kw=pairs.delivered_kw_other * (pairs.minutes / day.step_minutes).clip(upper=1))

    found: dict[tuple[str, bool], set[str]] = {}
    for meter in meters_of(lines, readings) if len(pairs) else ():
        same = pairs[pairs.line.isin(meter.orders)].drop_duplicates(["step", "other"])
        claimed_kw = same.used_kw.sum() + lines.delivered_kw[meter.orders].sum()
        if same.empty or claimed_kw <= abs(float(meter.reduction_kw or 0)) + _TOLERANCE_KW:
            continue
        is_stated = bool(same.names_area.any() or same.names_area_other.all())
        held[meter.orders] = not is_stated
        found.setdefault((meter.provider, is_stated), set()).update(same.area)
    return held, [_warning(*key, areas) for key, areas in sorted(found.items())]


def _warning(provider: str, is_stated: bool, areas: set[str]) -> Problem:
    message = f"readings of {quoted(provider)} are the same as those paid in {listed(map(quoted, sorted(areas)))}"
    if is_stated:
        return Problem("warning", f"{message}; a column `area` says that the meters differ, so both are paid")
    return Problem("warning", f"{message}, and do not count again; if the meters differ, add a column `area`")


def _delivered_elsewhere(store: Store, area: str, day: DeliveryDay, providers: set[str]) -> pd.DataFrame | None:
    """The other areas' latest lines with delivery, from `minute` of this day for `minutes`."""
    index, found = store.index(), []
    for (name, date), run_id in index.approved.items():
        if name == area or date != day.date or not (versions := versions_of(store, run_id)):
            continue
        with database.connect() as connection:
            lines = read_lines(store, versions[-1], connection)
        lines = lines[lines.provider.isin(providers) & (lines.delivered_kw > 0)]
        minute = (lines.time - day.start_utc) / pd.Timedelta(minutes=1)
        kept = lines[["provider", "baseline_kw", "metered_kw", "delivered_kw", "names_area"]]
        if len(kept):
            found.append(kept.assign(area=name, minute=minute, minutes=index.runs[run_id].step_minutes))
    return pd.concat(found, ignore_index=True).reset_index(names="other") if found else None
