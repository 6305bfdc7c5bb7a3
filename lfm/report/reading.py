"""What several views of a run need from its tables. The large ones are reduced in DuckDB."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lfm import words
from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.report import charts
from lfm.report.feeders import Head, feeder_heads
from lfm.settlement.orders import SMALLEST_ORDER_KW
from lfm.store import RunView, StoreError
from lfm.store.rebound import DISPATCH_WITH_REBOUND

# A run of store format 1 has only these two, and does not name them.
QUANTITY = "coalesce(quantity, if(element = 'bus', 'voltage', 'loading'))"
ACCEPTED = f"accepted_kw >= {SMALLEST_ORDER_KW}"
AFTER = "stage = 'validated'"
BEFORE = "stage = 'baseline'"
# Those of `lfm.dso.limits`, in the store's units.
TOLERANCE_PU, TOLERANCE_PERCENT, TOLERANCE_K = 1e-4, 1e-2, 0.05
# The store lists only the violations that remain. These are the baseline's, with the columns of `remaining`.
# Comparing with the lowest limit of all first spares most of the join.
_BASELINE_EXCEEDED = f"""(
    SELECT step, 'bus' AS element, bus AS element_index, 'voltage' AS quantity, vm_pu AS value,
        if(vm_pu < min_pu, min_pu, max_pu) AS "limit"
    FROM bus_states WHERE {BEFORE} AND (vm_pu < min_pu - {TOLERANCE_PU} OR vm_pu > max_pu + {TOLERANCE_PU})
    UNION ALL
    SELECT step, element, element_index, 'loading', loading_percent, bound
    FROM asset_states JOIN (SELECT *, coalesce(loading_limit_percent, max_loading_percent) AS bound FROM assets)
        USING (element, element_index)
    WHERE {BEFORE} AND loading_percent > bound + {TOLERANCE_PERCENT}
        AND loading_percent > (SELECT min(coalesce(loading_limit_percent, max_loading_percent)) FROM assets)
    UNION ALL
    SELECT step, element, element_index, if(element = 'line', 'core', 'hot_spot'), temperature_c, max_temperature_c
    FROM asset_states JOIN assets USING (element, element_index)
    WHERE {BEFORE} AND temperature_c > max_temperature_c + {TOLERANCE_K}
        AND temperature_c > (SELECT min(max_temperature_c) FROM assets)
)"""


class Reading:
    """A cleared run."""

    def __init__(self, view: RunView) -> None:
        self.summary = view.summary
        self.view = view
        self.query = view.query
        if not self.summary.cleared or self.summary.date is None:
            raise StoreError(f"run {self.summary.run_id} has status {self.summary.status}, so it has no results")
        self.day = DeliveryDay(self.summary.date, view.info["timezone"] or "UTC", view.info["step_minutes"] or 60)
        self.labels = words.clock_labels(self.day.times.to_pydatetime())

    def layout(self, y_title: str, **y_axis: Any) -> dict[str, Any]:
        return charts.over_the_day(self.labels, self.day.timezone, y_title, **y_axis)

    def by_step(self, frame: pd.DataFrame, column: str, *keys: tuple[str, Sequence[Any]]) -> Floats:
        """A column as an array by each key's values, then by step. NaN where the frame has no row."""
        spread = np.full((*(len(wanted) for _, wanted in keys), self.day.steps), np.nan)
        places = [pd.Index(wanted).get_indexer(frame[key]) for key, wanted in keys]
        index = np.array([*places, frame["step"].to_numpy()], dtype=np.intp)
        known = (index >= 0).all(axis=0)
        spread[tuple(index[:, known])] = frame[column].to_numpy(dtype=float, na_value=np.nan)[known]
        return spread

    def staged(self, frame: pd.DataFrame, column: str, *keys: tuple[str, Sequence[Any]]) -> Floats:
        """As `by_step`, with the baseline and the validated state as the axis before the steps."""
        return self.by_step(frame, column, *keys, ("stage", ["baseline", "validated"]))

    def name(self, element: str, index: int) -> str:
        return words.element_name(element, index, self._names.get((element, index)))

    @cached_property
    def _names(self) -> dict[tuple[str, int], str]:
        named = self.query(
            "SELECT 'bus', bus, name FROM buses UNION ALL SELECT element, element_index, name FROM assets"
        )
        return {(element, index): name for element, index, name in named.to_numpy() if isinstance(name, str)}

    @cached_property
    def assets(self) -> pd.DataFrame:
        """Each asset's day, before and after. The most loaded comes first."""
        return self.query(f"""
            WITH days AS (
                SELECT element, element_index, stage, max(loading_percent) AS peak, max(temperature_c) AS hottest,
                    avg(faa) AS feqa, sum(aging_cost_eur) AS cost, arg_max(step, loading_percent) AS step
                FROM asset_states GROUP BY ALL
            )
            SELECT element, element_index, kind, a.step AS peak_step,
                coalesce(loading_limit_percent, max_loading_percent) AS limit_percent, max_temperature_c AS limit_c,
                b.peak AS before_percent, a.peak AS after_percent, b.hottest AS before_c, a.hottest AS after_c,
                b.feqa AS before_feqa, a.feqa AS after_feqa, b.cost AS before_eur, a.cost AS after_eur
            FROM assets JOIN (FROM days WHERE {BEFORE}) b USING (element, element_index)
                JOIN (FROM days WHERE {AFTER}) a USING (element, element_index)
            ORDER BY after_percent DESC, element, element_index
        """)

    @cached_property
    def providers(self) -> pd.DataFrame:
        """Each provider's day. The largest volume comes first. Only `up_kwh` and `down_kwh` hold unpaid rebound."""
        return self.query(
            f"""
            SELECT provider, count(*) FILTER (NOT is_rebound) AS offers,
                count(*) FILTER ({ACCEPTED} AND NOT is_rebound) AS accepted, bool_or({ACCEPTED}) AS has_orders,
                sum(if(is_rebound, 0, offered_kw)) * $hours AS offered_kwh,
                sum(if(is_rebound, 0, accepted_kw)) * $hours AS accepted_kwh,
                sum(if(is_rebound, accepted_kw, 0)) * $hours AS rebound_kwh,
                sum(if(direction = 'up', accepted_kw, 0)) * $hours AS up_kwh,
                sum(if(direction = 'down', accepted_kw, 0)) * $hours AS down_kwh, sum(payment_eur) AS payment_eur
            FROM {DISPATCH_WITH_REBOUND} GROUP BY provider ORDER BY accepted_kwh DESC, provider
            """,
            {"hours": self.day.step_hours},
        )

    @cached_property
    def violations(self) -> pd.DataFrame:
        """Each limit that is exceeded, with its worst value and its steps. The furthest past its limit comes first."""
        return self._worst_first("remaining")

    @cached_property
    def baseline_violations(self) -> pd.DataFrame:
        """As `violations`, without the purchases. The store has no top oil temperatures and no lost load for that."""
        return self._worst_first(_BASELINE_EXCEEDED)

    def _worst_first(self, exceeded: str) -> pd.DataFrame:
        return self.query(f"""
            SELECT element, element_index, {QUANTITY} AS quantity, value > "limit" AS above, max(excess) AS worst,
                list(step) AS steps, arg_max(value, (excess, -step)) AS value,
                arg_max("limit", (excess, -step)) AS "limit", arg_max(step, (excess, -step)) AS step
            FROM (SELECT *, abs(value - "limit") / greatest("limit", 1) AS excess FROM {exceeded})
            GROUP BY 1, 2, 3, 4 ORDER BY worst DESC, element, element_index
        """)

    @cached_property
    def purchases(self) -> pd.DataFrame:
        """What is ordered, rebound included."""
        return self.query(
            f"SELECT provider, bus, direction, step, sum(accepted_kw) AS kw FROM dispatch WHERE {ACCEPTED} GROUP BY ALL"
        )

    @cached_property
    def margin_steps(self) -> list[int]:
        """Those in which something is bought where the margin against forecast errors has a value."""
        if self.summary.risk is None or self.summary.risk.confidence is None:
            return []
        valued = "SELECT step, bus FROM dlmp WHERE abs(margin_eur_per_mwh) >= 0.005"
        bought = f"SELECT DISTINCT step FROM dispatch JOIN ({valued}) USING (step, bus) WHERE {ACCEPTED}"
        return sorted(self.query(bought)["step"].tolist())

    @property
    def buys_margin(self) -> bool:
        return bool(self.margin_steps)

    @cached_property
    def zones(self) -> dict[int, str]:
        """By bus; empty if the area has none."""
        zones = self.query("SELECT bus, zone FROM buses WHERE zone <> ''").itertuples(index=False)
        return {bus: zone if zone.lower().startswith("zone") else f"Zone {zone}" for bus, zone in zones}

    def place(self, bus: int) -> str:
        """Its zone, or its feeder if the area has no zones."""
        if self.zones:
            return self.zones.get(bus, "In no zone")
        if bus not in self._feeder_heads:
            return "On no feeder"
        head = self._feeder_heads[bus]
        return f"Feeder {self._feeder_names[head]}" if head else "At the substation"

    @cached_property
    def _feeder_heads(self) -> dict[int, Head | None]:
        links = self.query("""
            SELECT element, element_index, from_bus, to_bus, is_open, kind IS NOT DISTINCT FROM 'primary' AS is_primary
            FROM links LEFT JOIN assets USING (element, element_index) ORDER BY element, element_index, to_bus
        """)
        return feeder_heads(links, self.query("SELECT bus FROM buses WHERE is_slack")["bus"].tolist())

    @cached_property
    def _feeder_names(self) -> dict[Head, str]:
        """The network's own name of the first element, with its index only where that name is missing or shared."""
        own = {head: self._names.get(head, "").strip() for head in set(self._feeder_heads.values()) if head}
        uses = Counter(own.values())
        return {head: name if name and uses[name] == 1 else self.name(*head) for head, name in own.items()}

    @property
    def curable_steps(self) -> list[int]:
        """The steps with a violation of a kind that flexibility can cure."""
        return sorted({each.step for each in self.summary.remaining if each.quantity != "unserved_load"})

    @cached_property
    def risk_steps(self) -> pd.DataFrame:
        return self.query("SELECT * EXCLUDE (run_id, time) FROM risk_steps")

    @cached_property
    def shortfalls(self) -> pd.DataFrame:
        return self.query("SELECT * EXCLUDE (run_id, time) FROM shortfalls ORDER BY step, missing_kw DESC, bus")

    @cached_property
    def moved_taps(self) -> pd.DataFrame:
        """Each tap position that the dispatch changes, with its steps."""
        return self.query(f"""
            SELECT element, element_index, b.tap_pos AS before, a.tap_pos AS after, list(step) AS steps
            FROM (FROM taps WHERE {BEFORE}) b JOIN (FROM taps WHERE {AFTER}) a USING (step, element, element_index)
            WHERE a.tap_pos <> b.tap_pos GROUP BY ALL ORDER BY element, element_index, min(step)
        """)
