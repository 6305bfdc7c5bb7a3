"""What the readers of one day share: their findings so far, and how the area says its files are written."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, NoReturn, Self, TypeVar

from lfm.errors import InputRejected, Problem
from lfm.inputs.expectations import Expectation
from lfm.inputs.model import Check, Reading
from lfm.settings import Files

Severity = Literal["error", "warning", "info"]
T = TypeVar("T")


def refuse(message: str, file: str | None, row: int | None = None, column: str | None = None) -> NoReturn:
    """Stop reading one input, for a fault that leaves nothing more to check in it."""
    raise InputRejected([Problem("error", message, file, row or None, column)]) from None


def quoted(value: object) -> str:
    """A user's text as messages show it: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(items: Iterable[object], most: int = 8) -> str:
    """
    >>> listed(range(5), most=3)
    '0, 1, 2 and 2 more'
    """
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


@dataclass
class Findings:
    files: Files = field(default_factory=Files)
    problems: list[Problem] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    faulty_providers: list[str] = field(default_factory=list)
    # The tables read so far. One that does not show how it counts may follow them.
    readings: list[Reading] = field(default_factory=list)
    # Whether expectations are screened with numpy, since the table is one of many or someone waits for the answer.
    screened: bool = False
    # If a list: expectations that the screen passed wait here, for Great Expectations to judge them all at once.
    unconfirmed: list[Expectation] | None = None
    # The provider who submitted the table. It may hold no rows of others, and must be small.
    submitter: str | None = None

    @classmethod
    def of_submission(cls, provider: str) -> Self:
        """Neither `[files]` nor other tables have a say, so the same bytes are read the same way at any time."""
        return cls(screened=True, submitter=provider)

    def add(
        self, severity: Severity, message: str, file: str | None, row: int | None = None, column: str | None = None
    ) -> None:
        self.problems.append(Problem(severity, message, file, row, column))

    def attempt(self, read: Callable[..., T], *arguments: object) -> T | None:
        """Run one reader. Its refusal is kept, so that the other inputs are still checked."""
        try:
            return read(*arguments)
        except InputRejected as rejected:
            self.problems.extend(rejected.problems)
            return None

    def raise_errors(self) -> None:
        if any(problem.severity == "error" for problem in self.problems):
            raise InputRejected(dict.fromkeys(self.problems))
