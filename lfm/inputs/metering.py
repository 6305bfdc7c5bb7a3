"""Long tables of power by name and time that may have gaps, such as meter readings."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.findings import Findings, refuse
from lfm.inputs.model import Source
from lfm.inputs.settings import Files
from lfm.inputs.tables.headers import ENERGY, POWER, names
from lfm.inputs.tables.series import read_series
from lfm.inputs.tables.table import read_table
from lfm.inputs.tables.times import is_time

_BUS = names("bus")


def read_provider_series(
    source: Source, day: DeliveryDay, quantities: Sequence[str], files: Files | None = None
) -> tuple[pd.DataFrame, tuple[Problem, ...]]:
    """`provider`, `step` and each of `quantities` (names that end in `_kw`), for every provider and step of the day.

    `bus` is there if the file has it. A step that the file does not wholly cover is NaN. Raises `InputRejected` for unreadable or repeated rows.
    """
    findings = Findings(files or Files())
    wanted = {"provider": names("provider", "bidder")} | {name: names(name.removesuffix("_kw")) for name in quantities}
    known = frozenset().union(*wanted.values())
    table = read_table(source, findings, lambda header: is_time(header) or header.named(known))
    provider, *columns = table.require({name: table.find(aliases) for name, aliases in wanted.items()})
    providers = table.text(provider)
    if (providers == "").any():
        refuse("the provider is missing", table.file, int(table.rows[providers == ""][0]), table.header(provider))
    bus = table.find(_BUS)
    buses = table.text(bus)
    if len(wrong := [at for at, text in enumerate(buses) if not re.fullmatch(r"\d{0,15}", text)]):
        refuse("the bus is not an index", table.file, int(table.rows[wrong[0]]), table.header(bus))
    labels = np.where(buses == "", providers, providers + " at bus " + buses)
    series = read_series(table, day, columns, labels, gaps=True)
    first = dict(zip(labels, range(len(labels)), strict=True))
    rows = np.repeat([first[label] for label in series.keys], day.steps).astype(int)
    units = POWER | {unit: factor * 60 / series.minutes for unit, factor in ENERGY.items()}
    frame = pd.DataFrame({"provider": providers[rows], "step": np.tile(np.arange(day.steps), len(series.keys))})
    if bus is not None:
        frame.insert(1, "bus", pd.array([int(text) if text else None for text in buses[rows]], dtype="Int64"))
    for at, (name, position) in enumerate(zip(quantities, columns, strict=True)):
        frame[name] = series.values[:, :, at].T.ravel() * (table.unit(position, units, "kw") / POWER["kw"])
    return frame, tuple(findings.problems)
