"""Findings, and the one family of errors that lfm raises."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Problem:
    """A finding about the inputs or the run. `row` counts from 1, as an editor or a spreadsheet shows it."""

    severity: Literal["error", "warning", "info"]
    message: str
    file: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        parts = [self.file, self.row and f"row {self.row}", self.column and f"column {self.column}"]
        place = ", ".join(str(part) for part in parts if part)
        return f"{place}: {self.message}" if place else self.message


class LfmError(Exception):
    """Base of every error whose message is meant for the user."""


class InputRejected(LfmError):
    """The inputs cannot be used. `problems` holds every finding, warnings included."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(str(problem) for problem in self.problems if problem.severity == "error")


class ComputationFailed(LfmError):
    """A power flow diverged or a solve was not optimal."""
