"""A stored run's switches, by the names that the network gives them."""

import threading
from dataclasses import dataclass
from typing import Any

from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.model import Source
from lfm.store import RunView
from lfm.words import element_name, some_of

SUGGESTED = 20
_NETWORKS_KEPT = 4


@dataclass(frozen=True)
class Switch:
    index: int
    name: str
    place: str
    closed: bool

    @property
    def label(self) -> str:
        return element_name("switch", self.index, self.name)

    @property
    def description(self) -> str:
        return f"{self.place}, normally {'closed' if self.closed else 'open'}"


class Switches:
    """Reading a large network takes seconds, so the last few are kept by their hash."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._known: dict[tuple[str, ...], list[Switch]] = {}

    def of(self, view: RunView) -> list[Switch]:
        slack = view.settings.get("grid", {}).get("slack", ())
        key = (view.query("SELECT sha256 FROM sources WHERE role = 'network'").iat[0, 0], *slack)
        with self._lock:
            if key not in self._known:
                self._known = dict([*self._known.items(), (key, _read(view, slack))][-_NETWORKS_KEPT:])
            return self._known[key]


def matching(switches: list[Switch], text: str) -> list[Switch]:
    """Those whose label or description holds every word."""
    words = text.casefold().split()
    return [each for each in switches if all(word in f"{each.label} {each.description}".casefold() for word in words)]


def named(switches: list[Switch], text: str) -> Switch:
    """By its label, its own name or "switch 7". A part of a name is not enough: that could work the wrong one."""
    wanted = _plain(text)
    found = [each for each in switches if wanted in (_plain(each.label), _plain(each.name), f"switch {each.index}")]
    if len(found) != 1:
        near = found or matching(switches, text)
        choice = f"; choose from {some_of([each.label for each in near[:5]], len(near))}" if near else ""
        refuse(f"{'several switches are' if found else 'no switch is'} named {quoted(text)}{choice}", None)
    return found[0]


def _plain(text: str) -> str:
    return " ".join(text.casefold().split())


def _read(view: RunView, slack: list[str]) -> list[Switch]:
    # Late, so that a console whose users only look does without pandapower.
    from lfm.inputs.network.columns import SWITCHED
    from lfm.inputs.network.grid_model import read_network

    name, content = view.query("SELECT name, content FROM sources WHERE role = 'network'").iloc[0]
    net = read_network(Source("network", name, bytes(content)), Findings(), slack).net
    names = {kind: net[kind]["name"].to_dict() for kind in SWITCHED.values()}

    def called(kind: str, index: int) -> str:
        return element_name(kind, index, _text(names[kind].get(index)))

    def place(row: Any) -> str:
        return f"between {called('bus', row.bus)} and {called(SWITCHED[row.et], row.element)}"

    return [Switch(int(row.Index), _text(row.name), place(row), bool(row.closed)) for row in net.switch.itertuples()]


def _text(name: object) -> str:
    return name if isinstance(name, str) else ""
