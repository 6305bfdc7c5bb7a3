"""The files that a value of `inputs.offers` stands for."""

import glob
import itertools
import os
from collections.abc import Iterable
from pathlib import Path

from lfm.inputs import limits

# What editors, downloads and file managers leave beside a table.
_PREFIXES = (".", "~", "__macosx")
_SUFFIXES = ("~", ".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".lock", ".bak", ".swp")
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")


def is_pattern(name: str, path: Path) -> bool:
    """A folder or a glob. A file that exists is itself, whatever its name."""
    return path.is_dir() or (glob.has_magic(name) and not os.path.lexists(path))


def matches(name: str, path: Path) -> list[tuple[str, Path]]:
    """The names and paths of the files in a folder, without its subfolders, or of those that a glob matches.

    The search stops one past the limit on their number.
    """
    if path.is_dir():
        return _files(name, path, "*")
    # Only the parts that the area file gives are a pattern: the area's own folder may have brackets in its name.
    parts = Path(name).parts
    first = next(number for number, part in enumerate(parts) if glob.has_magic(part))
    folder, pattern = path.parents[len(parts) - first - 1], "/".join(parts[first:])
    prefix = Path(*parts[:first]).as_posix()
    return _files(prefix, folder, pattern.replace("[", "[[]")) or _files(prefix, folder, pattern)


def _files(prefix: str, folder: Path, pattern: str) -> list[tuple[str, Path]]:
    found: Iterable[str] = glob.iglob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    found = (name for name in found if not _is_litter(name) and not (folder / name).is_dir())
    names = sorted(itertools.islice(found, limits.MAX_OFFER_FILES + 1))
    return [(_as_text(Path(prefix, name).as_posix()), folder / name) for name in names]


def _is_litter(name: str) -> bool:
    parts = name.lower().split("/")
    return (
        any(part.startswith(_PREFIXES) for part in parts) or parts[-1].endswith(_SUFFIXES) or parts[-1] in _SYSTEM_FILES
    )


def _as_text(name: str) -> str:
    """A file's name may be in any encoding, and the store takes only Unicode."""
    return os.fsencode(name).decode(errors="backslashreplace")
