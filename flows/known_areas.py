"""Scheduled areas. One whose file breaks keeps its zone, deadline and alerts until the file is mended."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lfm.errors import InputRejected, Problem
from lfm.inputs.area import Area, read_area
from lfm.inputs.model import Source
from lfm.settings import Settings
from lfm.store.files import distinct_name, replace_with


def known_area(home: Path, area_file: Path) -> Area:
    """The area as its file is, or as it last was when it could be read. Raises `InputRejected` if it never could."""
    area_file = area_file.absolute()
    copy = home / "service" / "areas" / f"{distinct_name(str(area_file))}.json"
    try:
        area = read_area(area_file)
    except InputRejected as rejected:
        try:
            settings = Settings.model_validate_json(copy.read_bytes())
        except (OSError, ValueError):
            raise rejected from None
        return Area(settings, area_file.parent, Source("area", area_file.name, b""))
    with suppress(OSError):
        replace_with(copy, area.settings.model_dump_json().encode(), copy.parent)
    return area


def distinct_areas(area_files: list[Path]) -> dict[Path, Area]:
    """Each file once, by its absolute path. Raises `InputRejected` with the faults of all of them."""
    areas: dict[Path, Area] = {}
    named: dict[str, Path] = {}
    problems: list[Problem] = []
    for path in area_files:
        try:
            area = read_area(path)
        except InputRejected as rejected:
            problems += [replace(problem, file=str(path)) for problem in rejected.problems]
            continue
        first = named.setdefault(area.settings.name, path)
        if first is path:
            areas[path.absolute()] = area
        elif not first.samefile(path):
            message = f"{first} is named {area.settings.name!r} too; each area needs a name of its own"
            problems.append(Problem("error", message, str(path)))
    if problems:
        raise InputRejected(problems)
    return areas
