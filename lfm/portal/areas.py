"""The areas that the portal serves, as their files are now."""

import logging
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lfm.errors import InputRejected
from lfm.inputs.area import Area, read_area
from lfm.inputs.findings import quoted, refuse
from lfm.store import Store
from lfm.workday.desk import Desk

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class ServedArea:
    area: Area
    desk: Desk


class Areas:
    """Every file must be sound at the start. One that breaks later keeps its last good settings."""

    def __init__(self, store: Store, paths: Sequence[Path]) -> None:
        self._store = store
        self._reading = threading.Lock()
        self._served: dict[Path, ServedArea] = {}
        self._content: dict[Path, bytes | None] = {}
        for path in dict.fromkeys(Path(path).absolute() for path in paths):
            self._content[path] = _content_of(path)
            self._read(path)

    def by_name(self) -> dict[str, ServedArea]:
        with self._reading:
            for path, before in self._content.items():
                if (content := _content_of(path)) != before:
                    self._content[path] = content
                    self._read_again(path)
            return {served.area.settings.name: served for served in self._served.values()}

    def _read(self, path: Path) -> None:
        area = read_area(path)
        name = area.settings.name
        for other, served in self._served.items():
            if other != path and served.area.settings.name == name:
                refuse(f"the area {quoted(name)} is also in {other}; give each area a name of its own", path.name)
        self._served[path] = ServedArea(area, Desk(self._store, area))

    def _read_again(self, path: Path) -> None:
        try:
            self._read(path)
        except InputRejected as rejected:
            _LOG.error("%s keeps its last good settings: %s", path, rejected)


def _content_of(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None
