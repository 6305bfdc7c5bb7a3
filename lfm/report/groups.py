"""Purchases by the groups that an operator thinks in: zones, else feeders, and providers only if they are few."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.report import charts
from lfm.report.blocks import Trace
from lfm.report.reading import Reading
from lfm.words import counted

FEW_PROVIDERS = 6


@dataclass(frozen=True)
class Groups:
    """`kw` is by group, direction (up, down) and step; down is negative. The largest group comes first."""

    noun: str
    names: list[str]
    kw: Floats


def groups_of(run: Reading) -> Groups:
    bought = run.purchases
    if bought["provider"].nunique() <= FEW_PROVIDERS:
        return by_provider(run)
    places = {bus: run.place(bus) for bus in bought["bus"].unique()}
    return _grouped(run, "zone" if run.zones else "feeder", bought["bus"].map(places))


def by_provider(run: Reading) -> Groups:
    return _grouped(run, "provider", run.purchases["provider"])


def _grouped(run: Reading, noun: str, labels: pd.Series) -> Groups:
    """`labels` has a name for each row of `run.purchases`."""
    bought = run.purchases
    group, names = pd.factorize(labels, sort=True)
    is_down = (bought["direction"] == "down").to_numpy(dtype=int)
    kw = np.zeros((len(names), 2, run.day.steps))
    np.add.at(kw, (group, is_down, bought["step"].to_numpy()), bought["kw"].to_numpy())
    largest_first = np.argsort(-kw.sum(axis=(1, 2)), kind="stable")
    kw[:, 1] *= -1
    return Groups(noun, names[largest_first].tolist(), kw[largest_first])


def stacked_bars(groups: Groups) -> list[Trace]:
    """One colour for each group, as far as the colours go."""
    count = len(groups.names)
    named = count if count <= len(charts.SERIES) + 1 else len(charts.SERIES)
    names = [charts.short(name) for name in groups.names[:named]]
    series = list(zip(names, groups.kw, (*charts.SERIES, charts.REST), strict=False))
    if count > named:
        series.append((counted(count - named, f"other {groups.noun}"), groups.kw[named:].sum(axis=0), charts.REST))
    traces: list[Trace] = []
    for name, directions, colour in series:
        used = [np.where(side == 0, np.nan, side) for side in directions if side.any()]
        traces += [
            charts.bars(name, side, colour, digits=2, legendgroup=colour, showlegend=not nth)
            for nth, side in enumerate(used)
        ]
    return traces


def direction_words(groups: Groups) -> str:
    if not groups.kw[:, 1].any():
        return "kW up"
    return "kW: up +, down −" if groups.kw[:, 0].any() else "kW, down as −"
