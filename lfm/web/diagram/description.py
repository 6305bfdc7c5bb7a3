"""All that the map's script is told of a run."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from lfm.report import charts
from lfm.report.reading import ACCEPTED, Reading
from lfm.store.rebound import DISPATCH_WITH_REBOUND
from lfm.web.diagram import states
from lfm.web.diagram.drawing import Drawing
from lfm.web.diagram.states import Level, Measure
from lfm.web.diagram.switching import has_plan
from lfm.words import number

Quantity = Literal["limits", "voltage", "loading", "temperature", "dlmp"]
_MEASURES: dict[Quantity, tuple[Measure, ...]] = {
    "limits": (states.VOLTAGE, states.LOADING, states.TEMPERATURE),
    "voltage": (states.VOLTAGE,),
    "loading": (states.LOADING,),
    "temperature": (states.TEMPERATURE,),
    "dlmp": (states.DLMP,),
}
_LISTED = 5


class Diagram:
    def __init__(self, run: Reading) -> None:
        self._run = run
        self._drawing = Drawing(run)

    def describe(self, quantity: Quantity) -> dict[str, Any]:
        """`stages` are before and after, or none if the run has no such values. Lists within them are by step."""
        measures = _MEASURES[quantity]
        worst = states.worst_by_item(self._run, self._drawing.elements, measures)
        titles = ("Ex ante", "Final") if quantity == "dlmp" else ("Before", "After")
        purchases = self._purchases()
        stages = [self._stage(title, worst[worst["after"] == nth]) for nth, title in enumerate(titles)]
        return self._drawing.describe() | {
            "labels": self._run.labels,
            "step_minutes": self._run.day.step_minutes,
            "has_switching": has_plan(self._run),
            "measures": [{"unit": each.unit, "digits": each.digits} for each in measures],
            "stages": stages if len(worst) else [],
            "stops": _price_stops(worst["value"]) if quantity == "dlmp" and len(worst) else None,
            "purchases": self._by_step(purchases, ["item", "direction", "kw", "is_rebound"]),
            "unsupplied": self._by_step(self._unsupplied(), ["item", "buses"]),
            "unserved_steps": sorted({v.step for v in self._run.summary.remaining if v.quantity == "unserved_load"}),
            "worst_step": self._step_that_matters(worst, purchases),
        }

    def _stage(self, title: str, worst: pd.DataFrame) -> dict[str, Any]:
        """`worst` comes worst first. `flagged` are the items beyond a limit."""
        shape = (self._run.day.steps, self._drawing.item_count)
        cells = (worst["step"].to_numpy(dtype=int), worst["item"].to_numpy(dtype=int))
        values, measure = np.full(shape, np.nan), np.zeros(shape, dtype=int)
        values[cells] = worst["value"]
        measure[cells] = worst["measure"]

        listed = worst.drop_duplicates(["step", "source"]).groupby("step").head(_LISTED)
        sources = self._drawing.elements.iloc[listed["source"]]
        keys = sources[["element", "element_index"]].to_numpy().tolist()
        listed = listed.assign(
            key=pd.Series(keys, listed.index, dtype=object),
            name=[self._run.name(*key) for key in keys],
            value=charts.values(listed["value"], 4),
            bound=pd.Series(charts.values(listed["bound"], 4), listed.index, dtype=object),
        )
        return {
            "title": title,
            "values": charts.values(values, 4),
            "measure": measure.tolist(),
            "flagged": self._items_by_step(worst[worst["level"] == Level.EXCEEDED]),
            "near": self._items_by_step(worst[worst["level"] == Level.NEAR]),
            "worst": self._by_step(listed, ["item", "key", "name", "measure", "value", "bound", "level"]),
        }

    def _by_step(self, rows: pd.DataFrame, columns: Sequence[str]) -> list[list[dict[str, Any]]]:
        by_step: list[list[dict[str, Any]]] = [[] for _ in self._run.labels]
        for step, row in zip(rows["step"], rows[list(columns)].to_dict("records"), strict=True):
            by_step[step].append(row)
        return by_step

    def _items_by_step(self, rows: pd.DataFrame) -> list[list[int]]:
        items = rows.groupby("step")["item"].agg(list)
        return [items.get(step, []) for step in range(self._run.day.steps)]

    def _purchases(self) -> pd.DataFrame:
        """By step, node and direction, the largest first. Unpaid rebound is kept apart."""
        accepted = self._run.query(
            f"SELECT step, bus, direction, is_rebound, accepted_kw AS kw FROM {DISPATCH_WITH_REBOUND} WHERE {ACCEPTED}"
        )
        placed = accepted.merge(self._drawing.buses[["bus", "item"]])
        sums = placed.groupby(["step", "item", "direction", "is_rebound"], as_index=False)["kw"].sum()
        return sums.round({"kw": 3}).sort_values("kw", ascending=False, kind="stable")

    def _unsupplied(self) -> pd.DataFrame:
        dark = self._run.query(
            "SELECT step, bus FROM bus_states WHERE stage = 'baseline' AND (vm_pu IS NULL OR isnan(vm_pu))"
        )
        placed = dark.merge(self._drawing.buses[["bus", "item"]])
        return placed.groupby(["step", "item"], as_index=False).agg(buses=("bus", "size"))

    def _step_that_matters(self, worst: pd.DataFrame, purchases: pd.DataFrame) -> int:
        """The worst of what remains, else of what was cured, else the largest purchase, else the nearest to a limit."""
        exceeded = worst[worst["level"] == Level.EXCEEDED]
        bought_kw = purchases[~purchases["is_rebound"]].groupby("step")["kw"].sum()
        candidates = (
            exceeded.loc[exceeded["after"] == 1, "step"].tolist(),
            [each.step for each in self._run.summary.remaining],
            exceeded["step"].tolist(),
            bought_kw.nlargest(1).index.tolist(),
            worst["step"].head(1).tolist(),
        )
        return next((int(steps[0]) for steps in candidates if steps), 0)


def _price_stops(eur_per_mwh: pd.Series) -> list[tuple[float, str, str]]:
    """Value, colour and label. By powers of ten, as a voltage limit can make one bus worth a hundred others."""
    top = float(f"{max(eur_per_mwh.abs().max(), 100):.0e}")
    scale = {0.0: "zero", top / 100: "up-0", top / 10: "up-1", top: "up-2"}
    if (eur_per_mwh < -top / 1000).any():
        scale = {-top: "down-2", -top / 100: "down-1"} | scale
    return [(stop, f"--scale-{colour}", number(stop)) for stop, colour in scale.items()]
