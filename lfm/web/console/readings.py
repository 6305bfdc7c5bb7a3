"""Readings between their trial and their settlement."""

import re
import secrets
import tempfile
import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from lfm.errors import InputRejected, Problem
from lfm.inputs.findings import refuse
from lfm.settlement.settle import Settled, settle
from lfm.store import Store

_KEPT = 8
_NAME_LENGTH = 120


@dataclass(frozen=True)
class Readings:
    """Without `files`, those that providers sent. With `keep_others`, providers that they lack keep their lines."""

    run_id: str
    files: tuple[tuple[str, bytes], ...]
    keep_others: bool
    close: bool


@dataclass(frozen=True)
class Trial:
    """A dry run, as it was shown to the operator `by`."""

    by: str
    readings: Readings
    settled: Settled


class Trials:
    """In memory, and only the latest few: nothing reaches the store before it is confirmed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[str, Trial] = {}

    def keep(self, trial: Trial) -> str:
        key = secrets.token_hex(16)
        with self._lock:
            self._kept = dict([*self._kept.items(), (key, trial)][-_KEPT:])
        return key

    def take(self, key: str, by: str, run_id: str) -> Trial | None:
        with self._lock:
            trial = self._kept.get(key)
            return self._kept.pop(key) if trial and (trial.by, trial.readings.run_id) == (by, run_id) else None


def settle_with(store: Store, readings: Readings, reason: str = "", *, dry_run: bool) -> Settled:
    """As `lfm settle` with one file, or else with a folder of them."""
    if not readings.files:
        return settle(store, readings.run_id, None, reason or None, close=readings.close, dry_run=dry_run)
    with tempfile.TemporaryDirectory(prefix="lfm-readings-") as scratch:
        folder = Path(scratch, "upload")
        paths = _write(folder, readings.files)
        metered = paths[0] if len(paths) == 1 and not readings.keep_others else folder
        try:
            return settle(store, readings.run_id, metered, reason or None, close=readings.close, dry_run=dry_run)
        except InputRejected as rejected:
            raise InputRejected(_without_folder(problem, folder) for problem in rejected.problems) from None


def says_the_same(one: Settled, other: Settled) -> bool:
    def figures(settled: Settled) -> tuple[object, ...]:
        return settled.version, settled.is_new, settled.closed, settled.provisional, settled.accounts

    return figures(one) == figures(other)


def plain_name(given: str) -> str:
    r"""An upload's name, made anew of letters and digits.

    >>> plain_name(r"C:\meters\Mill 2026-07-15.XLSX"), plain_name("../../x"), plain_name("..")
    ('mill-2026-07-15.xlsx', 'x.csv', 'x.csv')
    """
    path = PureWindowsPath(given)
    suffix = path.suffix.lower()
    stem = "-".join(re.findall("[a-z0-9]+", path.stem.lower()))[-_NAME_LENGTH:] or "x"
    return stem + (suffix if re.fullmatch(r"\.[a-z]{1,8}", suffix) else ".csv")


def _write(folder: Path, files: Iterable[tuple[str, bytes]]) -> list[Path]:
    folder.mkdir()
    paths = []
    for given, content in files:
        path = folder / plain_name(given)
        if path in paths:
            refuse("two files have nearly the same name; rename one", path.name)
        path.write_bytes(content)
        paths.append(path)
    return paths


def _without_folder(problem: Problem, folder: Path) -> Problem:
    return replace(problem, file=None) if problem.file == str(folder) else problem
