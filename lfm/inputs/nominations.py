"""The table of nominations: what each provider says it will consume without orders."""

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.inputs.directions import ask_about_feeding_in
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.offers import Places
from lfm.inputs.register import PLACE_COLUMNS, buses_in
from lfm.inputs.suite import always
from lfm.inputs.tables.headers import POWER, names
from lfm.inputs.tables.layout import is_time
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.series import read_series
from lfm.inputs.tables.table import Table
from lfm.inputs.tables.times import row_times
from lfm.inputs.tables.units import column_unit

_COLUMNS = PLACE_COLUMNS | {"baseline": names("baseline", "baseline power", "nomination", "nominated")}
_KNOWN = frozenset().union(*_COLUMNS.values())
_TYPES = {"provider": object, "bus": float, "step": int, "baseline_kw": float}


def read_nominations(
    source: Source, day: DeliveryDay, places: Places, register: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    """`provider`, `bus`, `step` and `baseline_kw` as net consumption. Without a bus, a row is for all of them."""
    table = read_table(source, findings, lambda header: is_time(header) or header.named(_KNOWN), set(register.provider))
    at = {name: table.find(aliases) for name, aliases in _COLUMNS.items()}
    _, power = table.require({"provider": at["provider"], "baseline_kw": at["baseline"]}, "time,provider,baseline_kw")
    table = table.using(at)
    unit = column_unit(table, power, POWER, None)
    if not len(table.rows):
        note_reading(table, {"baseline": unit})
        return pd.DataFrame(columns=list(_TYPES)).astype(_TYPES)

    meters = _meters(table, at, places, register)
    keys = np.array([_name(meter.provider, meter.bus) for meter in meters.itertuples()], dtype=object)
    times = row_times(table, day, pd.factorize(keys)[0], "series")
    ask_about_feeding_in(table, table.unused(times.layout.positions))
    series = read_series(table, day, [power], times, keys, gaps=True)
    note_reading(table, {"baseline": unit}, times, day)

    power_kw = (series.values[:, :, 0] * unit.scale * POWER[unit.name] / POWER["kw"]).round(6)
    step, key = np.nonzero(~np.isnan(power_kw))
    owners = meters.groupby(keys).first().loc[list(series.keys)]
    found = owners.iloc[key].assign(step=step, baseline_kw=power_kw[step, key], row=series.rows[step, key])
    found = found[found["registered"]]
    for row in found[found["bus"].isna() & found.duplicated(["provider", "step"], keep=False)].head(1).itertuples():
        message = f"{quoted(row.provider)} has nominations with and without a bus in {day.describe(row.step)}"
        refuse(f"{message}; give one for each bus, or one for all", table.file, int(row.row))
    return found[list(_TYPES)].astype(_TYPES).sort_values(["provider", "bus", "step"], ignore_index=True)


def _name(provider: str, bus: float) -> str:
    return provider if np.isnan(bus) else f"{provider} at bus {bus:.0f}"


def _meters(table: Table, at: dict[str, int | None], places: Places, register: pd.DataFrame) -> pd.DataFrame:
    """Each row's `provider` and `bus`, and whether they are `registered`."""
    suite, providers = table.suite(), table.text(at["provider"])
    suite.on("provider", pd.Series(providers).mask(providers == ""), table.rows, table.header(at["provider"])).present(
        always("the provider is missing")
    )
    buses = buses_in(table, at, places, {*places.buses, *register["bus"]}, suite)
    suite.run()
    known = {*register["provider"], *map(_name, register["provider"], register["bus"])}
    meters = list(map(_name, providers, buses))
    registered = np.array([meter in known for meter in meters])
    if strangers := list(dict.fromkeys(meter for meter in meters if meter not in known)):
        message = f"the register has no {listed(map(quoted, strangers), 4)}, so those rows are not used"
        table.findings.add(
            "warning", message, table.file, int(table.rows[~registered][0]), table.header(at["provider"])
        )
    return pd.DataFrame({"provider": providers, "bus": buses, "registered": registered})


def note_gaps(
    offers: pd.DataFrame, register: pd.DataFrame, nominations: pd.DataFrame | None, day: DeliveryDay, findings: Findings
) -> None:
    """An order in a step without a nomination could never be settled, and now is the time to say so."""
    given = set()
    if nominations is not None:
        given = {(_name(row.provider, row.bus), row.step) for row in nominations.itertuples()}
    nominating = register["provider"][register["baseline"] == "nomination"]
    for provider, own in offers[offers["provider"].isin(nominating)].groupby("provider"):
        cells = zip(own["bus"], own["step"], strict=True)
        steps = {step for bus, step in cells if not {(provider, step), (_name(provider, bus), step)} & given}
        if steps:
            message = f"{quoted(provider)} is paid against a nomination, but has none for its offers"
            findings.add("warning", f"{message} in {listed(map(day.describe, sorted(steps)), 4)}", None)
