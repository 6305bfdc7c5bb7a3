"""Great Expectations suites, with each unexpected value turned into a finding that has its place."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import great_expectations as gx
import numpy as np
import pandas as pd
from great_expectations import expectations as gxe
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)

from lfm.errors import InputRejected, LfmError, Problem
from lfm.inputs.findings import Findings, Severity
from lfm.inputs.model import Check

# Words for the value at a position.
Say = Callable[[int], str]
SHOWN_PER_EXPECTATION = 10
# Great Expectations keeps its context and its active batch in shared state.
_LOCK = threading.Lock()


def always(message: str) -> Say:
    return lambda position: message


@cache
def _batches() -> Any:
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=ProgressBarsConfig(globally=False),
    )
    asset = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("inputs")
    return asset.add_dataframe_asset("table").add_batch_definition_whole_dataframe("whole")


@dataclass(frozen=True)
class Rule:
    subject: "Subject"
    expectation: Any
    severity: Severity
    say: Say


class Subject:
    """A column of values under test. `rows` and `headers` say where in the file each value stands."""

    def __init__(self, rules: list[Rule], name: str, values: Any, rows: Any, headers: Any) -> None:
        self._rules, self.name, self.values, self._rows, self._headers = rules, name, np.asarray(values), rows, headers

    def present(self, say: Say, severity: Severity = "error") -> Self:
        return self._expect(gxe.ExpectColumnValuesToNotBeNull, say, severity)

    def absent(self, say: Say, severity: Severity = "error") -> Self:
        return self._expect(gxe.ExpectColumnValuesToBeNull, say, severity)

    def between(self, low: float | None, high: float | None, say: Say, severity: Severity = "error") -> Self:
        """NaN passes; `present` is the check for it."""
        return self._expect(gxe.ExpectColumnValuesToBeBetween, say, severity, min_value=low, max_value=high)

    def among(self, allowed: Iterable[object], say: Say, severity: Severity = "error") -> Self:
        return self._expect(gxe.ExpectColumnValuesToBeInSet, say, severity, value_set=list(allowed))

    def unique(self, say: Say, severity: Severity = "error") -> Self:
        return self._expect(gxe.ExpectColumnValuesToBeUnique, say, severity)

    def place(self, position: int) -> tuple[int | None, str | None]:
        row = None if self._rows is None else int(self._rows[position]) or None
        header = self._headers if self._headers is None or isinstance(self._headers, str) else self._headers[position]
        return row, header or None

    def _expect(self, kind: Any, say: Say, severity: Severity, **arguments: object) -> Self:
        if len(self.values):
            expectation = kind(column=self.name, meta={"rule": len(self._rules)}, **arguments)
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
        by_length = defaultdict(list)
        for rule in self._rules:
            by_length[len(rule.subject.values)].append(rule)
        unexpected: dict[int, Sequence[int]] = {}
        with _LOCK:
            for rules in by_length.values():
                unexpected |= _validate(self._role, rules)
        for number, rule in enumerate(self._rules):
            label = f"{rule.expectation.expectation_type}({rule.subject.name})"
            count = len(unexpected.get(number, ()))
            self._findings.checks.append(Check(self._role, label, rule.severity, number not in unexpected, count))
        return [(self._rules[number], unexpected[number]) for number in sorted(unexpected)]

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


def _validate(role: str, rules: Sequence[Rule]) -> dict[int, Sequence[int]]:
    frame = pd.DataFrame({rule.subject.name: rule.subject.values for rule in rules})
    batch = _batches().get_batch({"dataframe": frame})
    expectations = {rule.expectation.meta["rule"]: rule.expectation for rule in rules}
    # Listing positions doubles the cost, so only the expectations that failed are asked for them.
    results = batch.validate(gx.ExpectationSuite(role, list(expectations.values())), result_format="BOOLEAN_ONLY")
    passed = {result.expectation_config.meta["rule"] for result in results.results if result.success}
    unexpected = {}
    for number in expectations.keys() - passed:
        result = batch.validate(expectations[number], result_format="COMPLETE")
        if not result.result.get("unexpected_index_list"):
            raise LfmError(f"a check of {role} could not be evaluated: {result.exception_info}")
        unexpected[number] = result.result["unexpected_index_list"]
    return unexpected
