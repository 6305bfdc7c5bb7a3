"""The examples by name. A generator is imported only when it is asked for, since pandapower is slow to load."""

import difflib
from pathlib import Path
from typing import NoReturn

from lfm.errors import InputRejected, Problem

EXAMPLES = {
    "cigre": "the CIGRE MV grid with substations; the offers cure an evening undervoltage",
    "cigre-stress": "the same with uncontrolled EV charging; a violation remains",
}


def reject(message: str, file: Path | None = None) -> NoReturn:
    raise InputRejected([Problem("error", message, None if file is None else str(file))])


def write_example(name: str, folder: Path, *, data: Path | None = None) -> Path:
    """Write the example `name` into `folder` and return its area file. No existing file is changed."""
    folder = Path(folder)
    if name not in EXAMPLES:
        nearest = difflib.get_close_matches(name.lower(), EXAMPLES, 1, cutoff=0)[0]
        reject(f"there is no example {name!r}; did you mean {nearest}? The examples are {', '.join(EXAMPLES)}")
    from lfm.examples.cigre import write_cigre

    return write_cigre(folder, stress=name == "cigre-stress")
