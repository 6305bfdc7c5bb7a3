"""Great Expectations suites, with each unexpected value turned into a finding that has its place."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lfm.errors import InputRejected, Problem
from lfm.inputs.expectations import Expectation, Kind, Unexpected, screen, validate
from lfm.inputs.findings import Findings, Severity
from lfm.inputs.model import Check
from lfm.inputs.stacked import can_be_stacked

# Words for the value at a position.
Say = Callable[[int], str]
SHOWN_PER_EXPECTATION = 10


def always(message: str) -> Say:
    return lambda position: message


@dataclass(frozen=True)
class Rule:
    subject: "Subject"
    expectation: Expectation
    severity: Severity
    say: Say


class Subject:
    """A column of values under test. `rows` and `headers` say where in the file each value stands."""

    def __init__(self, rules: list[Rule], name: str, values: Any, rows: Any, headers: Any) -> None:
        self._rules, self.name, self.values, self._rows, self._headers = rules, name, np.asarray(values), rows, headers

    def present(self, say: Say, severity: Severity = "error") -> Self:
        return self._expect("not_be_null", say, severity)

    def absent(self, say: Say, severity: Severity = "error") -> Self:
        return self._expect("be_null", say, severity)

    def between(self, low: float | None, high: float | None, say: Say, severity: Severity = "error") -> Self:
        """NaN passes; `present` is the check for it."""
        return self._expect("be_between", say, severity, min_value=low, max_value=high)

    def among(self, allowed: Iterable[object], say: Say, severity: Severity = "error") -> Self:
        return self._expect("be_in_set", say, severity, value_set=list(allowed))

    def unique(self, say: Say, severity: Severity = "error") -> Self:
        return self._expect("be_unique", say, severity)

    def place(self, position: int) -> tuple[int | None, str | None]:
        row = None if self._rows is None else int(self._rows[position]) or None
        header = self._headers if self._headers is None or isinstance(self._headers, str) else self._headers[position]
        return row, header or None

    def _expect(self, kind: Kind, say: Say, severity: Severity, **arguments: object) -> Self:
        if len(self.values):
            expectation = Expectation(kind, self.name, self.values, arguments)
            self._rules.append(Rule(self, expectation, severity, say))
        return self


class Suite:
    """The expectations on one input. Each costs about 5 ms whatever its length, so wide tables are checked long."""

    def __init__(self, findings: Findings, role: str, file: str) -> None:
        self._findings, self._role, self._file = findings, role, file
        self._rules: list[Rule] = []

    def on(self, name: str, values: Any, rows: Any = None, headers: Any = None) -> Subject:
        return Subject(self._rules, name, values, rows, headers)

    def failures(self) -> list[tuple[Rule, Sequence[int]]]:
        """Validate, record each outcome, and return the rules that failed with their unexpected positions."""
        unexpected = self._unexpected([rule.expectation for rule in self._rules])
        for number, rule in enumerate(self._rules):
            label = rule.expectation.label
            count = len(unexpected.get(number, ()))
            self._findings.checks.append(Check(self._role, label, rule.severity, number not in unexpected, count))
        return [(self._rules[number], unexpected[number]) for number in sorted(unexpected)]

    def _unexpected(self, expectations: Sequence[Expectation]) -> Unexpected:
        if self._findings.screened:
            return screen(expectations)
        unconfirmed = self._findings.unconfirmed
        urgent = []
        for number, expectation in enumerate(expectations):
            if unconfirmed is not None and can_be_stacked(expectation) and not screen([expectation]):
                # A copy, since the reader may go on to change its values.
                unconfirmed.append(replace(expectation, values=expectation.values.copy()))
            else:
                urgent.append(number)
        found = validate(self._role, [expectations[number] for number in urgent])
        return {urgent[at]: positions for at, positions in found.items()}

    def run(self) -> None:
        """Record the findings. Raises `InputRejected` if any is an error."""
        problems: list[Problem] = []
        for rule, positions in self.failures():
            for position in positions[:SHOWN_PER_EXPECTATION]:
                problems.append(Problem(rule.severity, rule.say(position), self._file, *rule.subject.place(position)))
            if (more := len(positions) - SHOWN_PER_EXPECTATION) > 0:
                problems.append(Problem(rule.severity, f"and {more:,} more like the last", self._file))
        if any(problem.severity == "error" for problem in problems):
            raise InputRejected(dict.fromkeys(problems))
        self._findings.problems.extend(problems)
