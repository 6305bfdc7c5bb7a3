"""Options and output that the commands share."""

import datetime as dt
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from lfm.errors import InputRejected, Problem

EXIT_FAILED = 1
EXIT_REJECTED = 2

AreaFile = Annotated[Path, typer.Argument(metavar="AREA.toml", help="The area file.")]
RunId = Annotated[str, typer.Argument(metavar="RUN", help="A run's id or a unique start of it, AREA/DATE, or latest.")]
Home = Annotated[Path | None, typer.Option("--home", help="The store. Default: $LFM_HOME, else ./.lfm.")]
Date = Annotated[str | None, typer.Option("--date", metavar="YYYY-MM-DD", help="The delivery day.")]
Overrides = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object; logs go to standard error.")]


def parse_date(text: str | None) -> dt.date | None:
    try:
        return None if text is None else dt.date.fromisoformat(text)
    except ValueError:
        raise InputRejected([Problem("error", f"{text!r} is not a date; write it as YYYY-MM-DD")]) from None


def parse_month(text: str) -> dt.date:
    """The month's first day."""
    try:
        return dt.date.fromisoformat(f"{text}-01")
    except ValueError:
        raise InputRejected([Problem("error", f"{text!r} is not a month; write it as YYYY-MM")]) from None


def printable(text: object) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in str(text))


def print_problems(problems: Iterable[Problem]) -> None:
    for problem in problems:
        print(f"{problem.severity}: {printable(problem)}", file=sys.stderr)


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep standard output clean. HiGHS and child processes write to the descriptor, past `sys.stdout`."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
