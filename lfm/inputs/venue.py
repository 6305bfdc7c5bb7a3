"""What offers are checked against before the day's forecasts exist: the network's places and the register."""

import datetime as dt
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import pandas as pd

from lfm.errors import InputRejected
from lfm.inputs.area import Area, files_of, input_path, read_input
from lfm.inputs.findings import Findings
from lfm.inputs.model import Source
from lfm.inputs.offers import Places
from lfm.inputs.register import limits_of, read_names, read_register
from lfm.inputs.resources import ResourceRows, resource_rows
from lfm.settings import Files

T = TypeVar("T")
# How far back a file with {date} in its name may stand in for one that has not arrived.
_STANDS_IN_DAYS = 45
# Ten submissions at once must not read the network ten times.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Venue:
    """`resources` is the DSO's table of them, if it is there and can be read."""

    places: Places
    register: pd.DataFrame | None
    resources: ResourceRows | None


@dataclass(frozen=True)
class _File:
    """Equal for as long as neither the file nor the way to read it changes."""

    role: str
    name: str
    path: Path
    stamps: tuple[tuple[int, ...], ...]
    files_json: str

    def read(self, reader: Callable[[Source, Findings], T]) -> T | InputRejected:
        """A fault is a value, so that it is cached too."""
        findings = Findings(Files.model_validate_json(self.files_json), screened=True)
        try:
            found = reader(read_input(self.role, self.path, self.name), findings)
            findings.raise_errors()
        except InputRejected as rejected:
            return InputRejected(rejected.problems)
        return found


def venue_of(area: Area, date: dt.date) -> Venue:
    """Cheap while the files stay as they are. Raises `InputRejected` if the network or the register cannot be read."""
    inputs = area.settings.inputs
    network = _latest(area, "network", inputs.network, date)
    register = _latest(area, "providers", inputs.providers, date) if inputs.providers else None
    resources = _stamped(area, "resources", inputs.resources, date) if inputs.resources else None
    with _LOCK:
        found = _venue(network, area.settings.grid.slack, register, resources)
    if isinstance(found, InputRejected):
        raise InputRejected(found.problems)
    return found


def registered_names(area: Area, date: dt.date) -> tuple[str, ...]:
    """Sorted, and without reading the network. Raises `InputRejected` if the register is no such table."""
    pattern = area.settings.inputs.providers
    found = _names(_latest(area, "providers", pattern, date)) if pattern else ()
    if isinstance(found, InputRejected):
        raise InputRejected(found.problems)
    return found


@lru_cache(maxsize=128)
def _names(register: _File) -> tuple[str, ...] | InputRejected:
    return register.read(read_names)


def _latest(area: Area, role: str, pattern: str, date: dt.date) -> _File:
    days_back = range(_STANDS_IN_DAYS if "{date}" in pattern else 1)
    candidates = (_stamped(area, role, pattern, date - dt.timedelta(days)) for days in days_back)
    return next((file for file in candidates if file.stamps), None) or _stamped(area, role, pattern, date)


def _stamped(area: Area, role: str, pattern: str, date: dt.date) -> _File:
    name, path = input_path(area, pattern, date)
    stamps = []
    with suppress(OSError):
        for status in (file.stat() for file in files_of(role, path)):
            stamps.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return _File(role, name, path, tuple(stamps), area.settings.files.model_dump_json())


@lru_cache(maxsize=128)
def _venue(
    network: _File, slack: tuple[str, ...], register_file: _File | None, resources_file: _File | None
) -> Venue | InputRejected:
    if isinstance(grid := _places(network, slack), InputRejected):
        return grid
    places, buses = grid
    register = register_file and register_file.read(lambda source, found: read_register(source, places, buses, found))
    if isinstance(register, InputRejected):
        return register
    resources = resources_file.read(resource_rows) if resources_file else None
    return Venue(
        replace(places, registered=limits_of(register)),
        register,
        resources if isinstance(resources, ResourceRows) else None,
    )


@lru_cache(maxsize=64)
def _places(network: _File, slack: tuple[str, ...]) -> tuple[Places, frozenset[int]] | InputRejected:
    """With all buses, in service or not. The network itself is not kept."""
    from lfm.inputs.network.grid_model import read_network  # late: pandapower is slow to import

    grid = network.read(lambda source, findings: read_network(source, findings, slack))
    return grid if isinstance(grid, InputRejected) else (grid.places(), frozenset(grid.net.bus.index))
