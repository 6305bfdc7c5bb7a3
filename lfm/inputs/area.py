"""The area file. Light to import, so that a scheduler can use it."""

import datetime as dt
import difflib
import itertools
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os.path import realpath
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from lfm.errors import InputRejected, Problem
from lfm.inputs import offer_files
from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.network.delivery import gather_network, network_files
from lfm.inputs.sources import read_source
from lfm.inputs.text import decode
from lfm.settings import FEEDS, InputPaths, Settings

_QUOTED_PATH = re.compile(rf'(\b(?:{"|".join(InputPaths.model_fields)})[ \t]*=[ \t]*")([^"\n]*\\[^"\n]*)"')


@dataclass(frozen=True)
class Area:
    settings: Settings
    folder: Path
    source: Source
    # The keys that were set beside the file.
    overridden: frozenset[str] = frozenset()


def read_area(path: Path | str, overrides: Sequence[str] = ()) -> Area:
    """Read an area file and apply `KEY=VALUE` overrides. Raises `InputRejected` with every wrong key."""
    source = read_source("area", path)
    text = re.sub(r"\r\n?", "\n", decode(source, Findings(), gives_names=True))
    # In TOML, "data\new.csv" would hold a line break.
    text = _QUOTED_PATH.sub(lambda match: match[1] + _forward_slashes(match[2]) + '"', text)
    sections, pasted = _without_pasted_lines(text)
    try:
        values = tomllib.loads(sections)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        hint = 'text needs straight quotes, as in name = "north", and numbers a decimal point'
        refuse(f"the area file is not valid TOML: {error}; {hint}", source.name, int(line[1]) if line else None)
    for pasted_line in pasted:
        apply_override(values, pasted_line)
    overridden = {apply_override(values, override) for override in overrides}
    try:
        return Area(Settings.model_validate(values), Path(path).absolute().parent, source, frozenset(overridden))
    except ValidationError as invalid:
        problems = []
        for fault in invalid.errors():
            key = ".".join(map(str, fault["loc"]))
            given = any(name == key or name.startswith(f"{key}.") for name in overridden)
            place = ("--set", None) if given else (source.name, _line_of(key, text))
            problems.append(Problem("error", describe_fault(key, fault), *place))
        raise InputRejected(problems) from None


def delivery_date(settings: Settings, date: dt.date | None = None) -> dt.date:
    """The given day, else the area's `default_date`, else tomorrow in its time zone."""
    chosen = date or settings.default_date or dt.datetime.now(ZoneInfo(settings.timezone)).date() + dt.timedelta(1)
    if not 1970 <= chosen.year <= 2200:
        refuse(f"the delivery day {chosen} is not between 1970 and 2200", None)
    return chosen


def input_files(area: Area, date: dt.date) -> Iterator[tuple[str, str, Path]]:
    """The role, name and path of each input that is a file."""
    for role, values in itertools.groupby(area.settings.inputs.of_a_run(), key=lambda pair: pair[0]):
        if role == "offers":
            yield from ((role, name, path) for name, path in offer_paths(area, date))
        else:
            yield from ((role, *input_path(area, value, date)) for _, value in values if value != FEEDS.get(role))


def offer_paths(area: Area, date: dt.date) -> list[tuple[str, Path]]:
    """The name and path of each offer file, once. No folder or glob takes in the area's other files."""
    inputs = area.settings.inputs
    others = [value for role, value in inputs if value and role != "offers"]
    taken = {realpath(input_path(area, value, date)[1]) for value in (*others, area.source.name)}
    found: dict[str, tuple[str, Path]] = {}
    for name, path in (input_path(area, pattern, date) for pattern in inputs.offer_patterns):
        if offer_files.is_pattern(name, path):
            matched = {realpath(file): (own_name, file) for own_name, file in offer_files.matches(name, path)}
            found = {real: match for real, match in matched.items() if real not in taken} | found
        else:
            found.setdefault(realpath(path), (name, path))
    return sorted(found.values())


def offer_times(area: Area, date: dt.date) -> dict[str, dt.datetime]:
    """When each offer file was last written, by its name."""
    times = {}
    for name, path in offer_paths(area, date):
        with suppress(OSError, OverflowError, ValueError):
            times[name] = dt.datetime.fromtimestamp(path.stat().st_mtime, dt.UTC)
    return times


def may_lack_offer_files(settings: Settings) -> bool:
    """Whether no file means that nobody has offered, and not that the files are late."""
    return settings.inputs.uses_portal or settings.market.gate_closure is not None or not settings.inputs.offer_patterns


def input_path(area: Area, pattern: str, date: dt.date) -> tuple[str, Path]:
    """The name and path that a value of `[inputs]` has for a day."""
    name = _forward_slashes(pattern).replace("{date}", date.isoformat())
    return name, area.folder / (Path.home() / name[2:] if name.startswith("~/") else name)


def missing_inputs(area: Area, date: dt.date, offers: Sequence[Source] = ()) -> list[str]:
    """The names of the day's files that are absent or still empty. One offer file, or one among `offers`, is enough."""

    def has_arrived(files: list[Path]) -> bool:
        return bool(files) and all(file.is_file() and file.stat().st_size for file in files)

    files = list(input_files(area, date))
    missing = [(role, name) for role, name, path in files if not has_arrived(files_of(role, path))]
    offered = {(role, name) for role, name, _ in files if role == "offers"}
    is_kept = any(source.role == "offers" and source.content for source in offers)
    if is_kept or offered - set(missing) or area.settings.inputs.uses_portal:
        return [name for role, name in missing if role != "offers"]
    patterns = [] if offered or may_lack_offer_files(area.settings) else area.settings.inputs.offer_patterns
    return [name for _, name in missing] + [input_path(area, pattern, date)[0] for pattern in patterns]


def files_of(role: str, path: Path) -> list[Path]:
    """A network may be delivered as several files."""
    return network_files(path) if role == "network" else [path]


def read_input(role: str, path: Path, name: str) -> Source:
    return gather_network([path], name) if role == "network" else read_source(role, path, name)


def setting_keys(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    """Every dotted key of the area file."""
    for name, field in model.model_fields.items():
        kind = field.annotation
        if not get_args(kind) and isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from setting_keys(kind, f"{prefix}{name}.")
        else:
            yield prefix + name


def describe_fault(key: str, fault: Mapping[str, Any]) -> str:
    """One of pydantic's faults, in the area file's words."""
    if fault["type"] == "missing":
        return f"{key} is required"
    if fault["type"] == "extra_forbidden":
        return f"unknown key {quoted(key)}; did you mean {_nearest(key, isinstance(fault['input'], dict))}?"
    reason = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if isinstance(fault["input"], dict):
        return f"{key}: {reason}" if key else reason
    # An address may hold a token.
    return f"{key} {reason}" if key.endswith("_url") else f"{key} = {quoted(fault['input'])}: {reason}"


def _nearest(key: str, is_section: bool) -> str:
    keys = list(setting_keys())
    misplaced = [known for known in keys if known.rpartition(".")[2] == key.rpartition(".")[2]]
    # Every input's table has a `timezone`, but one that has strayed is the area's.
    misplaced = [known for known in misplaced if known.count(".") < 2 or key.startswith("files.")] or misplaced
    sections = [known.partition(".")[0] for known in keys if "." in known]
    return difflib.get_close_matches(key.lower(), sections if is_section else misplaced or keys, 1, cutoff=0)[0]


def _forward_slashes(path: str) -> str:
    return re.sub(r"\\+", "/", re.sub(r"^\\{2,}", "//", path))


def _without_pasted_lines(text: str) -> tuple[str, list[str]]:
    """Findings give lines such as `files.prices.stamps = "end"`. These count under whichever section they land."""
    lines, pasted = text.split("\n"), []
    for number, line in enumerate(lines):
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            if re.match(r"\s*(files\.[\w.]+|prices\.zone)\s*=", line) and tomllib.loads(line):
                pasted.append(line)
                lines[number] = ""
    return "\n".join(lines), pasted


def apply_override(values: dict[str, Any], override: str) -> str:
    """Set `KEY=VALUE` in the nested values, and return the key."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        refuse(f"{quoted(override)} is not of the form KEY=VALUE", "--set")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text
    if key in ("name", "prices.zone") and not isinstance(value, str):
        value = text
    *sections, last = key.split(".")
    for section in sections:
        values = values.setdefault(section, {})
        if not isinstance(values, dict):
            refuse(f"unknown key {quoted(key)}: {section} has no keys under it", "--set")
    values[last] = value
    return key


def _line_of(key: str, text: str) -> int | None:
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*\[\s*([\w.-]+)\s*]", line):
            section = f"{heading[1]}."
            if heading[1] == key:
                return number
        elif (entry := re.match(r"\s*([\w.-]+)\s*=", line)) and (
            section + entry[1] == key or ("." in key and entry[1] == key)
        ):
            return number
    return None
