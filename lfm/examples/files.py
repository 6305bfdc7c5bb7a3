"""An example's files, and how they reach the disk without harming what is there."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from lfm.arrays import Floats
from lfm.examples.catalogue import reject

AREA_FILE = "area.toml"
TIMEZONE = "Europe/Berlin"


def time_column(step_minutes: int) -> str:
    """Rows carry no date, so that an example runs on any day."""
    return "hour" if step_minutes == 60 else "step"


def by_step(columns: Mapping[str, Floats] | pd.DataFrame, step_minutes: int, decimals: int) -> pd.DataFrame:
    return (pd.DataFrame(columns).round(decimals) + 0.0).rename_axis(time_column(step_minutes)).reset_index()


def by_element(element: str, indices: pd.Index, values: Floats) -> pd.DataFrame:
    """Values by step and element, under the headers that a forecast uses."""
    return pd.DataFrame(values, columns=[f"{element}_{index}" for index in indices])


def csv_bytes(table: pd.DataFrame) -> bytes:
    return table.to_csv(index=False, lineterminator="\n").encode()


def network_bytes(net: Any) -> bytes:
    return pp.to_json(net).encode()


def area_bytes(
    name: str,
    about: str,
    date: dt.date | None,
    step_minutes: int,
    inputs: Mapping[str, str],
    settings: str = "",
    timezone: str = TIMEZONE,
) -> bytes:
    """The area file. `about` becomes its opening comment, and `settings` follows the inputs."""
    lines = [
        *(f"# {line}" for line in about.splitlines()),
        f'name = "{name}"',
        f'timezone = "{timezone}"',
        f"step_minutes = {step_minutes}",
        *([f"default_date = {date}"] if date else []),
        "",
        "[inputs]",
        *(f'{role} = "{file}"' for role, file in inputs.items()),
        *(["", settings.strip()] if settings else []),
    ]
    return ("\n".join(lines) + "\n").encode()


def write_area(
    folder: Path,
    net: Any,
    tables: Mapping[str, pd.DataFrame],
    *,
    name: str,
    about: str,
    date: dt.date,
    step_minutes: int,
    settings: str = "",
) -> Path:
    """Write the network, a CSV file for each role in `tables`, and the area file that names them."""
    inputs = {"network": "network.json"} | {role: f"{role}.csv" for role in tables}
    files = {inputs[role]: csv_bytes(table) for role, table in tables.items()} | {
        inputs["network"]: network_bytes(net),
        AREA_FILE: area_bytes(name, about, date, step_minutes, inputs, settings),
    }
    write_new(Path(folder), files)
    return Path(folder) / AREA_FILE


def write_new(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all of the files or none. One that is already there with the same content is no obstacle."""
    if folder.exists() and not folder.is_dir():
        reject("this is a file, not a folder", folder)
    present = {name for name in files if (folder / name).exists() or (folder / name).is_symlink()}
    clashes = [name for name in present if not (folder / name).is_file() or (folder / name).read_bytes() != files[name]]
    if clashes:
        reject(f"the example would overwrite {', '.join(sorted(clashes))}; choose a new or empty folder", folder)
    written = []
    try:
        for name, content in files.items():
            if name not in present:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with (folder / name).open("xb") as file:
                    written.append(folder / name)
                    file.write(content)
    except OSError as error:
        for path in written:
            path.unlink()
        reject(f"the example cannot be written here: {error.strerror}", folder)
