"""A judged day, reduced to what its verdict rests on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.corrections import UNSERVED_LOAD
from lfm.dso.bounds import RATING_PERCENT
from lfm.dso.valuation import Judgement, Valuer
from lfm.grid.supply import unserved_load
from lfm.inputs.model import DayInputs
from lfm.summary import Assessment, Peak, Peaks
from lfm.words import clock_labels, element_name, periods

NORMAL_CYCLIC_HOT_SPOT_C = 120.0  # IEC 60076-7
_SHOWN_AS_ABOVE = 0.05  # less than this prints as the limit itself
_NAMED = 3
_LIMIT = ["element", "element_index", "quantity", "above"]


def violations(valuer: Valuer, judged: Judgement) -> pd.DataFrame:
    """Every limit exceeded and every load without supply, by step: the rows of `remaining`."""
    inputs, exceeded = valuer.grid.inputs, valuer.remaining(judged)
    lost_kw = unserved_load(valuer.grid, judged.state).unplanned_kw
    if UNSERVED_LOAD in inputs.uncorrected or not lost_kw.any():
        return exceeded
    lost = _rows(inputs.elements, lost_kw, 0.0, lost_kw > 0, "unserved_load")
    return pd.concat([part for part in (exceeded, lost) if len(part)]).sort_values("step", kind="stable")


def assess(valuer: Valuer, judged: Judgement, remaining: pd.DataFrame) -> Assessment:
    grid, bounds, state = valuer.grid, valuer.limits.bounds, judged.state
    inputs, assets = grid.inputs, grid.assets
    percent, temperature_c = 100 * state.current_pu, judged.aging.temperature_c
    violating = pd.MultiIndex.from_frame(remaining[_LIMIT[:2]])
    sound = ~pd.MultiIndex.from_frame(assets[_LIMIT[:2]]).isin(violating)
    above_rating = (percent > RATING_PERCENT + _SHOWN_AS_ABOVE) & sound
    hot = (temperature_c > NORMAL_CYCLIC_HOT_SPOT_C + _SHOWN_AS_ABOVE) & (assets["element"] != "line").to_numpy()
    hot &= ~(temperature_c > bounds.max_temperature_c + _SHOWN_AS_ABOVE).any(axis=0)
    unserved = unserved_load(grid, state)
    return Assessment(
        exceeded=peaks(inputs, remaining),
        above_rating=peaks(inputs, _rows(assets, percent, RATING_PERCENT, above_rating, "loading")),
        hot=peaks(inputs, _rows(assets, temperature_c, NORMAL_CYCLIC_HOT_SPOT_C, hot, "hot_spot")),
        needs_purchases=bool(state.dispatch_mw.any() and valuer.limits.exceeded(valuer.baseline.excess).any()),
        unserved_kwh=unserved.unplanned_kw.sum() * inputs.day.step_hours,
        planned_outage_kwh=unserved.planned_kw.sum() * inputs.day.step_hours,
        faulty_providers=inputs.faulty_providers,
    )


def peaks(inputs: DayInputs, rows: pd.DataFrame) -> Peaks:
    """From rows as in `remaining`. The furthest beyond its limit, as a share of that limit, comes first."""
    if rows.empty:
        return Peaks()
    labels: Sequence[str] = clock_labels(inputs.day.times.to_pydatetime())
    beyond = rows["value"] - rows["limit"]
    ranked = rows.assign(above=beyond > 0, share=beyond.abs() / rows["limit"].clip(lower=1))
    worst = ranked.sort_values("share", ascending=False, kind="stable").drop_duplicates(_LIMIT)
    named = (
        Peak(
            name=name_of(inputs, row.element, row.element_index),
            quantity=row.quantity,
            value=row.value,
            limit=row.limit,
            at=labels[row.step],
        )
        for row in worst.head(_NAMED).itertuples()
    )
    return Peaks(count=len(worst), during=periods(rows["step"].unique().tolist(), labels), worst=tuple(named))


def name_of(inputs: DayInputs, element: str, index: int) -> str:
    name = inputs.net[element].at[index, "name"]
    return element_name(element, index, None if pd.isna(name) else str(name)[:80])


def _rows(elements: pd.DataFrame, values: Floats, limit: float, chosen: np.ndarray, quantity: str) -> pd.DataFrame:
    step, position = np.nonzero(chosen)
    rows = elements[_LIMIT[:2]].iloc[position].reset_index(drop=True)
    return rows.assign(step=step, quantity=quantity, limit=limit, value=values[step, position])
