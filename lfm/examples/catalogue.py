"""The examples by name. A generator is imported only when it is asked for, since pandapower is slow to load."""

import difflib
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from lfm.errors import InputRejected, Problem

PAPER_DATASET = "doi:10.5281/zenodo.21775990"
EXAMPLES = {
    "cigre": "the CIGRE MV grid with substations; the offers cure an evening undervoltage",
    "cigre-stress": "the same with uncontrolled EV charging; a violation remains",
    "cigre-pv": "the same with closed ties and heavy PV, in 96 steps; curtailment cures a midday overvoltage",
    "oberrhein": "a 320-bus grid with an offer at each of its 141 substations, in 96 steps; an evening undervoltage",
    "providers": "the CIGRE grid with an EV fleet, heat pumps and a battery, each with its own limits",
    "paper": "the paper's base and stress days; --data names your copy of the authors' dataset",
    "simbench:CODE": "a SimBench grid on its day of highest demand, as in simbench:1-MV-rural--0-sw; needs the extra",
}
_CIGRE_OPTIONS: dict[str, dict[str, Any]] = {
    "cigre": {},
    "cigre-stress": {"stress": True},
    "cigre-pv": {"step_minutes": 15, "meshed": True, "pv_mw": 16.5},
}


def reject(message: str, file: Path | None = None) -> NoReturn:
    raise InputRejected([Problem("error", message, None if file is None else str(file))])


def write_example(name: str, folder: Path, *, data: Path | None = None) -> Path:
    """Write the example `name` into `folder` and return its area file. No existing file is changed.

    `paper` reads the authors' dataset from `data`, and returns base.toml, which has stress.toml beside it.
    """
    folder = Path(folder)
    kind, _, code = name.partition(":")
    if name not in EXAMPLES and kind != "simbench":
        nearest = difflib.get_close_matches(name.lower(), EXAMPLES, 1, cutoff=0)[0]
        reject(f"there is no example {name!r}; did you mean {nearest}? The examples are {', '.join(EXAMPLES)}")
    if name == "paper":
        if data is None:
            reject(f"the example paper needs --data FOLDER, with the authors' dataset from {PAPER_DATASET}")
        return _generator("paper")(folder, data)
    if data is not None:
        reject(f"only the example paper reads --data; {name} makes its own")
    if kind == "simbench":
        return _generator("simbench")(folder, code)
    if name in _CIGRE_OPTIONS:
        return _generator("cigre")(folder, **_CIGRE_OPTIONS[name])
    return _generator(name)(folder)


def _generator(module: str) -> Callable[..., Path]:
    return getattr(importlib.import_module(f"lfm.examples.{module}"), f"write_{module}")
