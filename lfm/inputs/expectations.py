"""What is expected of a column of values, and two ways to find the values that fail.

Great Expectations takes about 5 ms for each expectation, and one thread at a time. That is too slow for hundreds of
providers' tables, so each expectation can also be screened with numpy. The tests hold that the two agree.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from lfm.errors import LfmError

Kind = Literal["not_be_null", "be_null", "be_between", "be_in_set", "be_unique"]
# For the number of each expectation that failed, the positions of its unexpected values.
Unexpected = dict[int, Sequence[int]]
# Great Expectations keeps its context and its active batch in shared state.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Expectation:
    """All kinds but `not_be_null` let a null pass. `arguments` are those of Great Expectations."""

    kind: Kind
    column: str
    values: np.ndarray
    arguments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"expect_column_values_to_{self.kind}({self.column})"


def screen(expectations: Sequence[Expectation]) -> Unexpected:
    found = {number: np.flatnonzero(_fails(each)).tolist() for number, each in enumerate(expectations)}
    return {number: positions for number, positions in found.items() if positions}


def _fails(expectation: Expectation) -> np.ndarray:
    values, arguments = expectation.values, expectation.arguments
    given = ~pd.isna(values)
    match expectation.kind:
        case "not_be_null":
            return ~given
        case "be_null":
            return given
        case "be_between":
            low, high = arguments["min_value"], arguments["max_value"]
            numbers = values.astype(float)
            return (numbers < (-np.inf if low is None else low)) | (numbers > (np.inf if high is None else high))
        case "be_in_set":
            return given & ~pd.Index(values).isin(arguments["value_set"])
        case "be_unique":
            return given & pd.Index(values).duplicated(keep=False)


def validate(name: str, expectations: Sequence[Expectation]) -> Unexpected:
    """By Great Expectations. Columns of one length are one batch."""
    by_length: dict[int, dict[int, Expectation]] = defaultdict(dict)
    for number, expectation in enumerate(expectations):
        by_length[len(expectation.values)][number] = expectation
    unexpected: Unexpected = {}
    with _great_expectations():
        for numbered in by_length.values():
            unexpected |= _validate_batch(name, numbered)
    return unexpected


def passes(table: pd.DataFrame, theirs: list[Any]) -> bool:
    """Whether the table meets all these expectations of Great Expectations. One that cannot be evaluated fails."""
    import great_expectations as gx

    with _great_expectations():
        batch = _batches().get_batch({"dataframe": table})
        return bool(batch.validate(gx.ExpectationSuite("stacked", theirs), result_format="BOOLEAN_ONLY").success)


@contextmanager
def _great_expectations() -> Iterator[None]:
    """One thread at a time, and without the fingerprint of each table: it takes longer than the checks, unread."""
    from great_expectations.execution_engine import pandas_execution_engine as engine

    with _LOCK:
        fingerprinted_bytes, engine.HASH_THRESHOLD = getattr(engine, "HASH_THRESHOLD", 0), 0
        try:
            yield
        finally:
            engine.HASH_THRESHOLD = fingerprinted_bytes


@cache
def _batches() -> Any:
    # Late: it takes seconds to import, and the portal and the dashboard only screen.
    import great_expectations as gx
    from great_expectations.data_context.types import base

    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    asset = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("inputs")
    return asset.add_dataframe_asset("table").add_batch_definition_whole_dataframe("whole")


def _validate_batch(name: str, numbered: Mapping[int, Expectation]) -> Unexpected:
    import great_expectations as gx

    classes: dict[Kind, Any] = {
        "not_be_null": gx.expectations.ExpectColumnValuesToNotBeNull,
        "be_null": gx.expectations.ExpectColumnValuesToBeNull,
        "be_between": gx.expectations.ExpectColumnValuesToBeBetween,
        "be_in_set": gx.expectations.ExpectColumnValuesToBeInSet,
        "be_unique": gx.expectations.ExpectColumnValuesToBeUnique,
    }
    batch = _batches().get_batch({"dataframe": pd.DataFrame({each.column: each.values for each in numbered.values()})})
    theirs = {
        number: classes[each.kind](column=each.column, meta={"rule": number}, **each.arguments)
        for number, each in numbered.items()
    }
    # Listing positions doubles the cost, so only the expectations that failed are asked for them.
    results = batch.validate(gx.ExpectationSuite(name, list(theirs.values())), result_format="BOOLEAN_ONLY")
    passed = {result.expectation_config.meta["rule"] for result in results.results if result.success}
    unexpected = {}
    for number in theirs.keys() - passed:
        result = batch.validate(theirs[number], result_format="COMPLETE")
        if not result.result.get("unexpected_index_list"):
            raise LfmError(f"a check of {name} could not be evaluated: {result.exception_info}")
        unexpected[number] = result.result["unexpected_index_list"]
    return unexpected
