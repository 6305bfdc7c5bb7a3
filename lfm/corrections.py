"""How the rules have changed since a run was stored, so that it replays under those of its time."""

import json
from dataclasses import dataclass
from typing import Any

from lfm.settings import Settings

# For each setting that older runs lack, the value that behaves as lfm did without it.
_BEFORE_IT_EXISTED: dict[str, dict[str, Any]] = {
    "transformers": {"max_hot_spot_c": None, "max_top_oil_c": None},
    "cables": {"max_core_c": None},
    "overload": {"emergency_percent": None, "allow_new": True},
    "clearing": {"mip_gap_percent": 0.0},
    "orders": {"share_ties": False},
    "limits": {"from_network": False},
    "files": {"on_question": "warn"},
}


@dataclass(frozen=True)
class Correction:
    """A fault that was put right. Each run stores the names of those that it was made with.

    With no `tables`, the code still has the old rule, and a replay uses it. Otherwise an older run may not reproduce:
    replay names the correction if one of these tables differs, or if the inputs are now refused.
    """

    name: str
    words: str
    tables: tuple[str, ...] = ()


COUPLED_BUSES = Correction("coupled-buses", "buses joined by closed switches count once in the voltage penalty")
UNSERVED_LOAD = Correction("unserved-load", "load that is not served is a violation, unless its outage is planned")
WHOLE_LIFE = Correction("whole-life", "no asset loses more than its replacement cost in a day")
TABLE_READINGS = Correction(
    "table-readings",
    "a zone, unit, date or end that a table states in any column, header or title is no longer ignored",
    # Switching and voltage limits have no table of their own, and show in the buses' states.
    ("prices", "weather", "forecasts", "offers", "resources", "bus_states"),
)
NETWORK_READING = Correction(
    "network-reading",
    "CGMES motors, tap targets, fuses, inverters and missing lengths, tap curves and jumpers are read as they are, "
    "and impossible network values are refused",
    ("buses", "links", "assets", "forecasts", "bus_states", "asset_states"),
)
POWER_FLOW = Correction(
    "power-flow",
    "generators keep their reactive limits, only a load's own power follows its voltage, inverters follow their "
    "curves, and tap tables, reversed taps and parallel transformers regulate rightly",
    ("bus_states", "asset_states", "taps", "sensitivities", "dlmp"),
)
MACHINE_FORECASTS = Correction(
    "machine-forecasts", "a forecast of a generator, a motor or an asymmetric element is read", ("forecasts",)
)

CORRECTIONS = (COUPLED_BUSES, UNSERVED_LOAD, WHOLE_LIFE, TABLE_READINGS, NETWORK_READING, POWER_FLOW, MACHINE_FORECASTS)


def corrections_json() -> str:
    return json.dumps([correction.name for correction in CORRECTIONS])


def made_since(stored_json: str | None) -> tuple[Correction, ...]:
    """The corrections that a run lacks, from what it stored of `corrections_json`."""
    known = json.loads(stored_json or "[]")
    return tuple(correction for correction in CORRECTIONS if correction.name not in known)


def settings_of_their_time(stored_json: str) -> Settings:
    stored = json.loads(stored_json)
    for section, earlier in _BEFORE_IT_EXISTED.items():
        stored[section] = earlier | stored.get(section, {})
    return Settings.model_validate(stored)
