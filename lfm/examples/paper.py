"""The paper's base and stress days, around the user's own copy of the authors' dataset."""

import datetime as dt
from pathlib import Path

import numpy as np

from lfm.examples.catalogue import PAPER_DATASET, reject
from lfm.examples.cigre_grid import cigre_grid, cigre_zones
from lfm.examples.files import area_bytes, by_step, csv_bytes, network_bytes, write_new

DAYS = ("base", "stress")

# Inferred, not published: fitted to the hot-spot curve of the dataset's Fig. 6, for hours 0 to 23.
_AMBIENT_C = (
    *(47.9, 47.9, 47.7, 47.5, 49.3, 53.7, 55.3, 56.3, 56.8, 57.3, 57.7, 55.8),
    *(56.7, 56.3, 56.0, 55.4, 54.0, 51.9, 49.9, 48.2, 47.9, 47.8, 47.4, 47.1),
)
_SOIL_C = 20.0
# The paper names neither. Any day of 24 hours gives the same figures.
_DATE, _TIMEZONE = dt.date(2026, 7, 18), "Asia/Nicosia"
_THEIR_FILES = {
    "load_p": "{day}_load_P_mw.csv",
    "load_q": "{day}_load_Q_mvar.csv",
    "prices": "wholesale.csv",
    "offers": "bids_offers.xlsx",
}
_OUR_FILES = {"network": "network.json", "weather": "weather.csv", "zones": "zones.csv"}
_SEARCHED_LEVELS = 4


def write_paper(folder: Path, data: Path) -> Path:
    """Write base.toml and stress.toml, and copy what they read from `data`. Returns base.toml."""
    net = cigre_grid()
    weather = by_step({"ambient_c": np.array(_AMBIENT_C), "soil_c": np.full(24, _SOIL_C)}, 60, 1)
    files = {f"data/{name}": path.read_bytes() for name, path in _find(Path(data)).items()} | {
        _OUR_FILES["network"]: network_bytes(net),
        _OUR_FILES["weather"]: csv_bytes(weather),
        _OUR_FILES["zones"]: csv_bytes(cigre_zones(net)),
    }
    for day in DAYS:
        about = (
            f"The {day} day of Panagi, Spanias and Aristidou (2026). The files in data/ are theirs, under\n"
            f"Apache-2.0: {PAPER_DATASET}. The weather and the rating of line 9 are inferred."
        )
        inputs = _OUR_FILES | {role: f"data/{name.format(day=day)}" for role, name in _THEIR_FILES.items()}
        settings = '[losses]\nlv_reference = "day_peak"'
        files[f"{day}.toml"] = area_bytes(f"published-{day}", about, _DATE, 60, inputs, settings, _TIMEZONE)
    write_new(Path(folder), files)
    return Path(folder) / "base.toml"


def _find(data: Path) -> dict[str, Path]:
    """The dataset's files by name, wherever unpacking put them, with the licence that lies beside or above them."""
    if not data.is_dir():
        reject(f"--data needs the folder with the unpacked dataset {PAPER_DATASET}", data)
    names = list(dict.fromkeys(name.format(day=day) for day in DAYS for name in _THEIR_FILES.values()))
    found: dict[str, Path] = {}
    for level in range(_SEARCHED_LEVELS):
        for name in sorted(set(names) - set(found)):
            paths = sorted(path for path in data.glob("*/" * level + name) if path.is_file())
            if len({path.read_bytes() for path in paths}) > 1:
                reject(f"there are several files {name} that differ; name the folder of one copy of the dataset", data)
            if paths:
                found[name] = paths[0]
    if missing := [name for name in names if name not in found]:
        reject(f"the folder lacks {', '.join(missing)}; download and unpack the dataset {PAPER_DATASET}", data)
    for parent in found[names[0]].relative_to(data).parents:
        if (data / parent / "LICENSE").is_file():
            return found | {"LICENSE": data / parent / "LICENSE"}
    return found
