"""An area and input templates for the user's own grid."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

from pydantic import ValidationError

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.inputs.area import delivery_date, describe_fault
from lfm.inputs.findings import Findings, listed, refuse
from lfm.inputs.forecast import column_headers
from lfm.inputs.network.assumptions import assumptions
from lfm.inputs.network.delivery import gather_network
from lfm.inputs.network.formats import format_of
from lfm.inputs.network.grid_model import GridModel, read_network
from lfm.settings import Settings

PLACEHOLDER_PRICE_EUR_PER_MWH = 100.0
_ASSET_COLUMNS = ("replacement_cost_eur", "life_hours", "max_loading_percent", "paper", "ambient_offset_k")
_RESOURCE_COLUMNS = ("energy_kwh", "payback_hours", "capacity_kwh", "efficiency", "initial_kwh", "final_kwh")
# The settings that most areas should look at, written as comments with their defaults.
_ADVICE = {
    "forecast": {
        "missing": 'or "network": an element without a forecast keeps the network\'s value',
        "power_factor": "of loads, if there is no load_q",
    },
    "offers": {"on_invalid": 'or "reject": one bad offer rejects the day'},
    "weather": {"ambient_c": "if there is no inputs.weather", "soil_c": ""},
    "voltage": {"min_pu": "", "max_pu": "", "penalty_eur_per_pu_hour": "for each bus outside the band"},
    "losses": {"lv_peak_ratio": "LV losses at rated power, where the LV lines are not in the network"},
    "transformers": {
        "paper": 'or "normal", which ages four times as fast at 110 °C',
        "top_oil_rise_k": "at rated load",
        "hot_spot_rise_k": "above the top oil",
        "ambient_offset_k": "for enclosures",
        "max_hot_spot_c": "",
        "max_top_oil_c": "",
        "life_hours": "",
        "cost_eur_per_mva": "",
    },
    "cables": {"max_core_c": "", "life_hours": "", "cost_eur_per_km": ""},
    "schedule": {"run_at": "local time on the day before delivery", "deadline": "late inputs are awaited until then"},
}
_AREA = """\
# Every key is described in docs/settings.md. A commented value is the default.
name = {name}
timezone = {timezone}
step_minutes = {step_minutes}  # 15, 30 or 60

# Paths are relative to this file. {{date}} stands for the delivery day, as in "load/{{date}}.csv".
[inputs]
network = "{network}"
load_p = "load_p.csv"  # MW; a placeholder with the network's own values
load_q = "load_q.csv"  # Mvar; likewise
prices = "prices.csv"  # a placeholder; or "entsoe", with prices.zone
offers = "offers.csv"  # empty; a row such as: 19,my provider,{bus},up,50,80
assets = "assets.csv"  # an empty cell keeps the value of this file
# weather = "weather.csv"  # or "open-meteo", with weather.latitude and weather.longitude
# zones = "zones.csv"
# resources = "resources.csv"
# switching = "switching.csv"

[limits]
from_network = true  # the network file's voltage, loading and switch limits hold too

[risk]
confidence = 0.95  # buys a margin against forecast errors
# common_error_percent = 4  # the error that all loads share
# own_error_percent = 8  # each load's own
"""


@dataclass(frozen=True)
class Started:
    area_file: Path
    assumptions: tuple[str, ...]
    problems: tuple[Problem, ...]


def write_area(
    network: Path | Sequence[Path],
    folder: Path,
    timezone: str,
    name: str | None = None,
    step_minutes: int = 60,
    slack: Sequence[str] = (),
) -> Started:
    """Write an area that runs at once. Nothing is written if the network is refused or a file is in the way."""
    paths = [network] if isinstance(network, Path) else network
    source = gather_network(paths)
    settings = _settings(name or folder.resolve().name, timezone, step_minutes, slack)
    findings = Findings()
    grid = findings.attempt(read_network, source, findings, settings.grid.slack)
    if grid is None:
        raise InputRejected(findings.problems)
    _require_power(grid, source.name)
    copy = f"network{format_of(source)}"
    stated = assumptions(grid, settings)
    files = {file: _csv(rows) for file, rows in _templates(grid, settings).items()}
    files |= {"area.toml": _area_text(grid, settings, copy, stated).encode(), copy: source.content}
    if (folder / copy).is_file() and (folder / copy).read_bytes() == source.content:
        del files[copy]
    if present := [file for file in files if (folder / file).exists()]:
        refuse(f"the folder already holds {listed(present)}; choose another", str(folder))
    folder.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        (folder / file).write_bytes(content)
    return Started(folder / "area.toml", stated, tuple(findings.problems))


def _require_power(grid: GridModel, file: str) -> None:
    """The first run has no forecast but the network's own values."""
    elements = grid.elements
    unknown = elements[elements["in_service"] & elements["p_mw"].isna()]
    if len(unknown):
        labels = listed(f"{row.element} {row.element_index}" for row in unknown.itertuples())
        refuse(f"these need a number as their p_mw, if only 0 until a forecast gives it: {labels}", file, column="p_mw")


def _settings(name: str, timezone: str, step_minutes: int, slack: Sequence[str]) -> Settings:
    inputs = dict.fromkeys(("network", "load_p", "prices", "offers"), "file")
    try:
        return Settings.model_validate(
            {
                "name": name,
                "timezone": timezone,
                "step_minutes": step_minutes,
                "inputs": inputs,
                "grid": {"slack": slack},
            }
        )
    except ValidationError as invalid:
        raise InputRejected(
            Problem("error", describe_fault(str(fault["loc"][0]), fault)) for fault in invalid.errors()
        ) from None


def _area_text(grid: GridModel, settings: Settings, network: str, stated: Sequence[str]) -> str:
    bus = next(iter(grid.elements["bus"][::-1]), grid.net.bus.index[-1])
    name, timezone = (json.dumps(text, ensure_ascii=False) for text in (settings.name, settings.timezone))
    lines = [_AREA.format(name=name, timezone=timezone, step_minutes=settings.step_minutes, network=network, bus=bus)]
    if settings.grid.slack:
        lines.append(f"[grid]\nslack = {json.dumps(settings.grid.slack, ensure_ascii=False)}\n")
    for section, keys in _ADVICE.items():
        lines.append(f"[{section}]")
        for key, advice in keys.items():
            default = json.dumps(reduce(getattr, (section, key), settings), default=str)
            lines.append(f"# {key} = {default}" + (f"  # {advice}" if advice else ""))
        lines.append("")
    return "\n".join([*lines, "# What `lfm init` assumed:", *(f"# - {line}" for line in stated), ""])


def _templates(grid: GridModel, settings: Settings) -> dict[str, list[Sequence[object]]]:
    day = DeliveryDay(delivery_date(settings), settings.timezone, settings.step_minutes)
    time = "hour" if settings.step_minutes == 60 else "step"
    live = grid.elements["in_service"].to_numpy()
    headers = [header for header, used in zip(column_headers(grid.elements), live, strict=True) if used]

    def constant(columns: Sequence[str], values: Iterable[float]) -> list[Sequence[object]]:
        row = list(values)
        return [[time, *columns], *([step, *row] for step in range(day.steps))]

    assets = [
        (element, index, _inert(name))
        for element in ("trafo", "trafo3w", "line")
        for index, name in grid.names(element).items()
    ]
    asset_columns = (*_ASSET_COLUMNS, "set_point_pu", "dead_band_pu")
    return {
        "load_p.csv": constant(headers, grid.elements["p_mw"][live].fillna(0.0).round(12)),
        "load_q.csv": constant(headers, grid.elements["q_mvar"][live].fillna(0.0).round(12)),
        "prices.csv": constant(["price_eur_per_mwh"], [PLACEHOLDER_PRICE_EUR_PER_MWH]),
        "weather.csv": constant(["ambient_c", "soil_c"], [settings.weather.ambient_c, settings.weather.soil_c]),
        "offers.csv": [(time, "provider", "bus", "direction", "p_max_kw", "price_eur_per_mwh")],
        "assets.csv": [
            ("element", "index", "name", *asset_columns),
            *((*asset, *[""] * len(asset_columns)) for asset in assets),
        ],
        "zones.csv": [("bus", "name", "zone"), *((bus, _inert(name), "") for bus, name in grid.names("bus").items())],
        "resources.csv": [("provider", "kind", *_RESOURCE_COLUMNS, "rebound_kw")],
        "switching.csv": [("start", "end", "element", "index", "closed", "in_service", "tap_pos", "vm_pu", "planned")],
    }


def _inert(name: str) -> str:
    """A name that a spreadsheet will not run as a formula, and that keeps to its row."""
    if not name.isprintable():
        return ""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _csv(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    # Excel takes UTF-8 for a legacy code page unless it is marked.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
