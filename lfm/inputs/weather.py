"""Air and soil temperatures: a table, or a response of Open-Meteo."""

import datetime as dt
import itertools
import json
import re
from dataclasses import replace

import numpy as np

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.suite import Suite
from lfm.inputs.tables.headers import TEMPERATURE, names
from lfm.inputs.tables.layout import is_time
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.mentions import fixed_zone
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.series import key_codes, read_series
from lfm.inputs.tables.sheets import starts_with
from lfm.inputs.tables.table import Table, table_of
from lfm.inputs.tables.times import row_times
from lfm.inputs.tables.units import column_unit
from lfm.inputs.text import decode
from lfm.settings import AMBIENT_RANGE_C, SOIL_RANGE_C, Weather

OPEN_METEO_VARIABLES = ("temperature_2m", "soil_temperature_54cm")
_AMBIENT = names("ambient", "ambient temperature", "air temperature", "temperature", "temp", OPEN_METEO_VARIABLES[0])
_AMBIENT |= names("ambient temp", "air temp", "air")
_SOIL = names("soil", "soil temperature", "soil temp", "ground", "ground temperature", OPEN_METEO_VARIABLES[1])
_HOT_AMBIENT_C, _HOT_SOIL_C = 45.0, 35.0


def read_weather(
    source: Source | None, day: DeliveryDay, defaults: Weather, findings: Findings
) -> tuple[Floats, Floats]:
    """Ambient and soil temperature by step, in °C."""
    ambient_c, soil_c = np.full(day.steps, defaults.ambient_c), np.full(day.steps, defaults.soil_c)
    if source is None:
        assumed = f"the air is at {defaults.ambient_c:g} °C and the soil at {defaults.soil_c:g} °C"
        findings.add("warning", f"there is no inputs.weather, so {assumed} all day", None)
        return ambient_c, soil_c
    if starts_with(source, "{["):
        table = _open_meteo(source, findings)
    else:
        table = read_table(source, findings, lambda header: is_time(header) or header.named(_AMBIENT | _SOIL))
        table = _with_open_meteo_offset(table)
    columns = table.require({"ambient_c": table.find(_AMBIENT)})
    if (soil := table.find(_SOIL)) is None:
        findings.add(
            "warning",
            f"there is no soil temperature, so the soil is at {defaults.soil_c:g} °C (weather.soil_c)",
            table.file,
        )
    else:
        columns.append(soil)
    table = table.using(dict(zip(("ambient", "soil"), columns, strict=False)))
    units = [column_unit(table, position, TEMPERATURE, "c") for position in columns]
    times = row_times(table, day, key_codes(None, len(table.rows)), "day")
    series, suite = read_series(table, day, columns, times), table.suite()
    note_reading(table, dict(zip(("ambient", "soil"), units, strict=False)), times, day)
    kinds = (("ambient_c", ambient_c, AMBIENT_RANGE_C, _HOT_AMBIENT_C), ("soil_c", soil_c, SOIL_RANGE_C, _HOT_SOIL_C))
    for at, (name, values, possible, hot) in enumerate(kinds[: len(columns)]):
        factor, offset = TEMPERATURE[units[at].name]
        values[:] = series.values[:, 0, at] * units[at].scale * factor + offset
        _expect_celsius(suite, name, values, possible, hot, series.rows[:, 0], table.header(columns[at]))
    suite.on("stale", [int(series.repeats_day_before and np.ptp(ambient_c) > 0)]).between(
        0, 0, lambda i: "the weather may be stale: it equals the day before's in the same file", "warning"
    )
    suite.run()
    return ambient_c, soil_c


def _with_open_meteo_offset(table: Table) -> Table:
    """Above its CSV and xlsx, Open-Meteo gives one offset. That holds for all rows, even across a clock change."""
    for keys, values in itertools.pairwise(table.titles):
        offset = dict(zip(keys.cells, values.cells, strict=False)).get("utc_offset_seconds", "")
        if re.fullmatch(r"-?[0-5]?\d{1,4}", offset):
            return replace(table, zone=fixed_zone(int(offset) / 60))
    return table


def _expect_celsius(
    suite: Suite,
    name: str,
    values: Floats,
    possible: tuple[float, float],
    hot: float,
    rows: np.ndarray,
    header: str | None,
) -> None:
    hint = f"if the values are in Fahrenheit, name the column {name.removesuffix('_c')}_f"
    suite.on(name, values, rows, header).between(
        *possible, lambda i: f"{values[i]:g} °C is outside {possible[0]:g} to {possible[1]:g} °C; {hint}"
    )
    if values.max() <= possible[1]:
        suite.on(f"highest_{name}", [values.max()], [rows[values.argmax()]], header).between(
            None, hot, lambda i: f"{values.max():g} °C is very hot; {hint}", "warning"
        )


def _open_meteo(source: Source, findings: Findings) -> Table:
    try:
        response = json.loads(decode(source, findings))
        if isinstance(response, list) and len(response) == 1:
            (response,) = response
        if response.get("error"):
            refuse(f"Open-Meteo sent no weather: {quoted(response.get('reason'))}", source.name)
        block = "hourly" if "hourly" in response else "minutely_15"
        data, units = response[block], response[f"{block}_units"]
        # One offset holds for the whole response, even across a clock change.
        zone = dt.timezone(dt.timedelta(seconds=response["utc_offset_seconds"]))
        times = [
            dt.datetime.fromisoformat(time).replace(tzinfo=zone)
            if isinstance(time, str)
            else dt.datetime.fromtimestamp(time, zone)
            for time in data["time"]
        ]
        # Some weather models have no soil layer, and send nulls.
        variables = [name for name in OPEN_METEO_VARIABLES if any(value is not None for value in data.get(name, ()))]
        columns = [
            ["" if value is None else value if isinstance(value, int | float) else str(value) for value in data[name]]
            for name in variables
        ]
        headers = ["time", *(f"{name} [{units[name]}]" for name in variables)]
        return table_of(source, findings, headers, list(zip(times, *columns, strict=True)))
    except (AttributeError, KeyError, OSError, OverflowError, RecursionError, TypeError, ValueError) as error:
        refuse(
            f"this is not a whole Open-Meteo response for one place ({type(error).__name__}: {quoted(error)})",
            source.name,
        )
