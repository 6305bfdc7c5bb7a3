"""Many expectations, judged by Great Expectations in a few calls.

A day has some seventy expectations, most of them on a few values, and each costs the same 5 ms. Stacked end to end,
all columns under one kind of expectation need a single one. That tells only whether all hold, not which fails.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lfm.inputs.expectations import Expectation, passes

# A longer column costs more to copy than to validate by itself.
MOST_VALUES = 100_000
# A table, and the expectations of Great Expectations on it.
Stack = tuple[pd.DataFrame, list[Any]]


def can_be_stacked(expectation: Expectation) -> bool:
    if len(expectation.values) > MOST_VALUES:
        return False
    if expectation.kind in ("be_between", "be_unique"):
        return expectation.values.dtype.kind in "iuf"
    return expectation.kind in ("not_be_null", "be_null")


def all_hold(expectations: Sequence[Expectation]) -> bool:
    """By Great Expectations, for expectations that `can_be_stacked`."""
    return all(passes(table, theirs) for table, theirs in _stacks(expectations))


def _stacks(expectations: Sequence[Expectation]) -> Iterator[Stack]:
    by_kind: dict[str, list[Expectation]] = defaultdict(list)
    for expectation in expectations:
        by_kind[expectation.kind].append(expectation)
    stack_of = {"not_be_null": _present, "be_null": _absent, "be_between": _between, "be_unique": _unique}
    for kind, alike in by_kind.items():
        yield from stack_of[kind](alike)


def _by_type(alike: Sequence[Expectation]) -> Iterator[pd.DataFrame]:
    """Stacked under text, a missing number could become the text "nan"."""
    for dtype in dict.fromkeys(each.values.dtype for each in alike):
        yield pd.DataFrame({"value": np.concatenate([each.values for each in alike if each.values.dtype == dtype])})


def _present(alike: Sequence[Expectation]) -> list[Stack]:
    from great_expectations.expectations import ExpectColumnValuesToNotBeNull

    return [(table, [ExpectColumnValuesToNotBeNull(column="value")]) for table in _by_type(alike)]


def _absent(alike: Sequence[Expectation]) -> list[Stack]:
    from great_expectations.expectations import ExpectColumnValuesToBeNull

    return [(table, [ExpectColumnValuesToBeNull(column="value")]) for table in _by_type(alike)]


def _between(alike: Sequence[Expectation]) -> list[Stack]:
    """Each value stands beside its own bounds. A bound that is not given is missing, so it holds."""
    from great_expectations.expectations import ExpectColumnPairValuesAToBeGreaterThanB as Greater

    table = _numbers(alike)
    for bound in ("min_value", "max_value"):
        table[bound] = np.array([each.arguments[bound] for each in alike], dtype=float)[table["rule"]]
    options = {"or_equal": True, "ignore_row_if": "either_value_is_missing"}
    not_below = Greater(column_A="value", column_B="min_value", **options)
    not_above = Greater(column_A="max_value", column_B="value", **options)
    return [(table, [not_below, not_above])]


def _unique(alike: Sequence[Expectation]) -> list[Stack]:
    """A value may come again under another expectation."""
    from great_expectations.expectations import ExpectCompoundColumnsToBeUnique

    unique = ExpectCompoundColumnsToBeUnique(column_list=["rule", "value"], ignore_row_if="any_value_is_missing")
    return [(_numbers(alike), [unique])]


def _numbers(alike: Sequence[Expectation]) -> pd.DataFrame:
    """All values, each with the number of its expectation."""
    rule = np.repeat(np.arange(len(alike)), [len(each.values) for each in alike])
    return pd.DataFrame({"rule": rule, "value": np.concatenate([each.values for each in alike], dtype=float)})
