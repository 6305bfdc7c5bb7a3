"""How close each bus and asset is to its own limits, by stage and step. DuckDB reduces the large tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import pandas as pd

from lfm.report.reading import AFTER, TOLERANCE_K, TOLERANCE_PERCENT, TOLERANCE_PU, Reading
from lfm.workday.verdict import RATED_PERCENT

NEAR_PU = 0.01
NEAR_SHARE = 0.9
NEAR_K = 10.0
_NO_LIMIT = 1e5  # stands in for one, so that what has none is still ranked


class Level(IntEnum):
    CLEAR = 0
    NEAR = 1
    EXCEEDED = 2


@dataclass(frozen=True)
class Measure:
    """`rows` is a query for `after`, `step`, `element`, `element_index`, `value`, `bound`, `excess` and `near`.

    `excess` is positive beyond the bound, and `near` is the width of the band before it. An excess up to `tolerance`
    does not count, as in the clearing.
    """

    unit: str
    digits: int
    tolerance: float
    rows: str


_STAGE_AND_STEP = f"({AFTER})::TINYINT AS after, step"
_ASSET = f"{_STAGE_AND_STEP}, element, element_index"
_ASSET_STATES = "asset_states JOIN assets USING (element, element_index)"
_FOUND = 'SELECT 1 AS after, step, element, element_index, value, "limit" AS bound, value - "limit" AS excess'

VOLTAGE = Measure(
    "pu",
    4,
    TOLERANCE_PU,
    f"""
    SELECT {_STAGE_AND_STEP}, 'bus' AS element, bus AS element_index, vm_pu AS value,
        if(min_pu - vm_pu > vm_pu - max_pu, min_pu, max_pu) AS bound,
        greatest(min_pu - vm_pu, vm_pu - max_pu) AS excess, least({NEAR_PU}, (max_pu - min_pu) / 10) AS near
    FROM bus_states
    """,
)
# Above its rating an asset is near, however high its emergency limit. A limit that was set replaces the rating.
LOADING = Measure(
    "%",
    1,
    TOLERANCE_PERCENT,
    f"""
    SELECT {_ASSET}, loading_percent AS value, coalesce(loading_limit_percent, max_loading_percent) AS bound,
        value - coalesce(bound, {_NO_LIMIT}) AS excess,
        coalesce(bound, {_NO_LIMIT})
            - least({NEAR_SHARE} * bound, if(max_loading_percent IS NULL, {RATED_PERCENT}, NULL)) AS near
    FROM {_ASSET_STATES}
    UNION ALL {_FOUND}, 10 FROM remaining WHERE quantity = 'new_overload'
    """,
)
# A run stores the hot spot and the core in every step, but the top oil only where it is exceeded in the end.
TEMPERATURE = Measure(
    "°C",
    1,
    TOLERANCE_K,
    f"""
    SELECT {_ASSET}, temperature_c AS value, max_temperature_c AS bound, value - coalesce(bound, {_NO_LIMIT}) AS excess,
        {NEAR_K} AS near
    FROM {_ASSET_STATES}
    UNION ALL {_FOUND}, {NEAR_K} FROM remaining WHERE quantity = 'top_oil'
    """,
)
# The DLMP has no limit, so its size ranks it. Ex ante stands in the place of before.
DLMP = Measure(
    "EUR/MWh",
    1,
    0.0,
    """
    SELECT (stage = 'final')::TINYINT AS after, step, 'bus' AS element, bus AS element_index,
        total_eur_per_mwh AS value, NULL::DOUBLE AS bound, -1 - 1 / (1 + abs(value)) AS excess, 1 AS near
    FROM dlmp
    """,
)


def _judged(measure: Measure) -> str:
    """`severity` is −1 where near begins and 0 at the limit, so that it compares different measures."""
    return f"""
        SELECT *, excess / greatest(near, 1e-9) AS severity,
            if(excess > {measure.tolerance}, {Level.EXCEEDED:d}, (severity > -1)::INTEGER) AS level
        FROM ({measure.rows}) WHERE isfinite(value)
    """


def worst_by_item(run: Reading, elements: pd.DataFrame, measures: Sequence[Measure]) -> pd.DataFrame:
    """By `after`, `step` and `item`: the worst of its elements and measures. `measure` is a position in `measures`."""
    parts = []
    for nth, measure in enumerate(measures):
        worst = run.query(
            f"""
            WITH drawn AS (
                SELECT unnest($elements::VARCHAR[]) AS element, unnest($indices::BIGINT[]) AS element_index,
                    unnest($items::INTEGER[]) AS item, unnest(range(len($items::INTEGER[]))) AS source
            )
            SELECT after, step, item, unnest(arg_max(
                struct_pack(value, bound, severity, level, source), if(level = {Level.EXCEEDED:d}, 1e6, 0) + severity
            ))
            FROM ({_judged(measure)}) JOIN drawn USING (element, element_index) GROUP BY after, step, item
            """,
            {
                "elements": elements["element"].tolist(),
                "indices": elements["element_index"].tolist(),
                "items": elements["item"].tolist(),
            },
        )
        parts.append(worst.assign(measure=nth))
    ranked = pd.concat([part for part in parts if len(part)] or parts)
    ranked = ranked.sort_values(["level", "severity"], ascending=False, kind="stable")
    return ranked.drop_duplicates(["after", "step", "item"], ignore_index=True)


def of_element(run: Reading, element: str, index: int, measure: Measure) -> pd.DataFrame:
    """One element's `value`, `bound` and `level`, by `after` and `step`."""
    return run.query(
        f"""
        SELECT DISTINCT ON (after, step) after, step, value, bound, level FROM ({_judged(measure)})
        WHERE element = ? AND element_index = ? ORDER BY after, step, level DESC, severity DESC
        """,
        [element, index],
    )
