"""The forecasts of active and reactive power, wide or long, matched to the network's elements."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lfm.arrays import Flags, Floats
from lfm.day import DeliveryDay
from lfm.inputs import plausibility, quantiles
from lfm.inputs.findings import Findings, listed, refuse
from lfm.inputs.matching import LABEL, Matcher
from lfm.inputs.model import Quantiles, Source
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.network.powers import FORECAST_ELEMENTS, OPTIONAL_ELEMENTS, injection_sign
from lfm.inputs.power_tables import KEY, QUANTITIES, VALUE, Wanted, key_column, read_long, read_wide
from lfm.inputs.tables.headers import parse_header
from lfm.inputs.tables.layout import is_time
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.series import Series
from lfm.inputs.tables.table import Table
from lfm.settings import Forecast


@dataclass(frozen=True)
class Profile:
    """MW or Mvar in pandapower's signs, by step and in-service element. `given` is false where the network's stands."""

    values: Floats
    given: Flags
    dated: bool
    elements: pd.DataFrame
    quantiles: Quantiles | None = None


@dataclass(frozen=True)
class ByElement:
    """The values of the in-service elements, and NaN for one that the table lacks."""

    table: Table
    series: Series
    located: plausibility.Located
    quantiles: Quantiles | None


def column_headers(elements: pd.DataFrame) -> list[str]:
    """A header for each element that reads back as it: its name where that is plain and its own, else its label."""
    matcher, labels = Matcher(elements), elements["label"].tolist()

    def usable(name: str) -> bool:
        header = parse_header(name)
        plain = name[:1].isalpha() and name.isprintable() and not is_time(header) and not header.named(KEY)
        return plain and len(matcher.exact[name]) == 1 and not LABEL.fullmatch(header.stem)

    chosen = [name if usable(name) else label for name, label in zip(elements["name"], labels, strict=True)]
    matches = matcher.match([parse_header(text) for text in chosen])
    return chosen if matches == [(at, "") for at in range(len(chosen))] else labels


def read_profile(source: Source, day: DeliveryDay, grid: GridModel, rules: Forecast, findings: Findings) -> Profile:
    read = read_elements(source, day, grid, rules, findings)
    table, series, located = read.table, read.series, read.located
    column, given = QUANTITIES[source.role].column, pd.notna(located.headers)
    located = replace(located, values=np.where(given, located.values, located.elements[column].to_numpy()))
    if (unset := np.isnan(located.values[0])).any():
        refuse(f"the network has no {column} to stand in for {listed(located.elements['label'][unset])}", table.file)
    if source.role == "load_q" and len(
        gens := located.elements["label"][given & (located.elements["element"] == "gen")]
    ):
        findings.add("warning", f"not read, since a generator's voltage decides its Mvar: {listed(gens)}", table.file)
    plausibility.check_profile(table, located, grid.ratings, rules, series.repeats_day_before)
    return Profile(located.values, given, series.dated, located.elements, read.quantiles)


def read_elements(
    source: Source, day: DeliveryDay, grid: GridModel, rules: Forecast, findings: Findings, gaps: bool = False
) -> ByElement:
    """With `gaps`, any value or element may be absent. `load_p` decides which optional elements have a forecast."""
    quantity, is_forecast = QUANTITIES[source.role], source.role == "load_p"
    elements = (grid.including() if is_forecast else grid).elements
    matcher, long_names = Matcher(elements), KEY | VALUE | quantity.value_names
    table = read_table(
        source,
        findings,
        lambda header: is_time(header) or header.named(long_names) or matcher.knows(header),
        matcher.exact,
    )
    read = read_wide if key_column(table, matcher) is None else read_long
    columns = read(table, Wanted(day, quantity, matcher, elements, rules, gaps))
    series, positions = columns.series, columns.positions

    live = elements["in_service"].to_numpy()
    values = np.full((day.steps, len(elements)), np.nan)
    values[:, positions] = series.values.reshape(day.steps, -1) * columns.factors
    rows = np.zeros(values.shape, dtype=np.int64)
    rows[:, positions] = series.rows
    places = np.full(len(elements), None, dtype=object)
    places[positions] = columns.headers
    if (
        is_forecast
        and (constant := live & elements["element"].isin(OPTIONAL_ELEMENTS).to_numpy() & pd.isna(places)).any()
    ):
        labels = listed(elements["label"][constant])
        findings.add("warning", f"these have no forecast and keep the network's power all day: {labels}", table.file)
        live = live & ~constant
    if not live.all():
        values, rows = values.compress(live, axis=1), rows.compress(live, axis=1)
    located = plausibility.Located(values, rows, places[live], elements[live].reset_index(drop=True))

    def of_the_injections(table: Table) -> Quantiles | None:
        if source.role != "load_p" or not columns.read_quantiles:
            return None
        every = columns.read_quantiles(table.findings)
        return quantiles.as_injections(table, replace(every, injection_mw=every.injection_mw[:, :, live]), located)

    return ByElement(table, series, located, quantiles.read_or_leave_out(table, of_the_injections))


def injections(
    grid: GridModel, active: Profile, reactive: Profile | None, rules: Forecast
) -> tuple[pd.DataFrame, Floats, Floats]:
    """The in-service elements, and their MW and Mvar as injections."""
    live = active.elements
    kind = live["element"].to_numpy()
    tan_phi = np.where(np.isin(kind, ("load", "asymmetric_load")), np.tan(np.arccos(rules.power_factor)), 0.0)
    if (motors := kind == "motor").any():
        tan_phi[motors] = np.tan(np.arccos(grid.net.motor["cos_phi"][live["element_index"][motors]].astype(float)))
    mvar = np.where(active.given, active.values * tan_phi, live["q_mvar"].fillna(0.0).to_numpy())
    if reactive is not None:
        stated = np.isin(kind, FORECAST_ELEMENTS) | (reactive.given & (kind != "gen"))
        mvar = np.where(stated, reactive.values, mvar)
    sign = injection_sign(live)
    # Step by step in memory, as every power flow reads them.
    by_step = (np.ascontiguousarray(active.values * sign), np.ascontiguousarray(mvar * sign))
    return live[["element", "element_index", "bus"]], *by_step
