"""The limits that shape a day: those exceeded before or after the purchases, the most at risk, and the nearest."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lfm.report.reading import AFTER, Reading

KINDS = {
    "unserved_load": "No supply",
    "undervoltage": "Undervoltage",
    "overvoltage": "Overvoltage",
    "loading": "Overload",
    "new_overload": "Overload by a purchase",
    "hot_spot": "Hot transformer",
    "top_oil": "Hot oil",
    "core": "Hot cable",
}


@dataclass(frozen=True)
class Limit:
    """One of `KINDS`, at one bus, asset or load."""

    kind: str
    element: str
    index: int

    @property
    def quantity(self) -> str:
        return "voltage" if self.kind.endswith("voltage") else self.kind


@dataclass(frozen=True)
class Exceeded:
    """How many elements exceed one kind of limit and in which steps, with the worst moment of the worst."""

    count: int
    steps: list[int]
    worst: Limit
    step: int
    value: float
    bound: float


@dataclass(frozen=True)
class Concern:
    """A kind of limit that is exceeded without the purchases, with them, or both."""

    kind: str
    before: Exceeded | None
    after: Exceeded | None

    @property
    def latest(self) -> Exceeded:
        """What remains, or else what was cured."""
        found = self.after or self.before
        assert found is not None
        return found

    @property
    def steps(self) -> set[int]:
        return {step for state in (self.before, self.after) if state for step in state.steps}


def concerns_of(run: Reading) -> list[Concern]:
    """Those that remain come first, and among them the one that the verdict names as the worst."""
    before, after = _by_kind(run.baseline_violations), _by_kind(run.violations)
    kinds = [*after, *(kind for kind in KINDS if kind in before and kind not in after)]
    return [Concern(kind, before.get(kind), after.get(kind)) for kind in kinds]


def kind_of(row: Any) -> str:
    """Of a row with `quantity`, and `above` for whether the limit is an upper one."""
    if row.quantity != "voltage":
        return row.quantity
    return "overvoltage" if row.above else "undervoltage"


def _limit(row: Any) -> Limit:
    return Limit(kind_of(row), row.element, int(row.element_index))


def _by_kind(violations: pd.DataFrame) -> dict[str, Exceeded]:
    rows_by_kind: dict[str, list[Any]] = {}
    for row in violations.itertuples():
        rows_by_kind.setdefault(kind_of(row), []).append(row)
    return {kind: _exceeded(rows) for kind, rows in rows_by_kind.items()}


def _exceeded(worst_first: list[Any]) -> Exceeded:
    worst = worst_first[0]
    steps = sorted({step for row in worst_first for step in row.steps.tolist()})
    return Exceeded(len(worst_first), steps, _limit(worst), int(worst.step), worst.value, worst.limit)


def most_at_risk(run: Reading) -> Limit | None:
    """The limit that forecast errors most often exceed, with the purchases in place."""
    likeliest = run.query("""
        SELECT element, element_index, quantity, abs("limit" - max_pu) < abs("limit" - min_pu) IS TRUE AS above
        FROM (FROM risk_limits ORDER BY probability DESC, element, element_index, quantity, step LIMIT 1) risk
        LEFT JOIN (FROM bus_states WHERE stage = 'validated') states ON bus = element_index AND states.step = risk.step
    """)
    return next(map(_limit, likeliest.itertuples()), None)


def nearest_limits(run: Reading) -> list[Limit]:
    """The voltage that comes nearest to a limit, then the highest loading."""
    buses = run.query(f"""
        SELECT 'bus' AS element, bus AS element_index, 'voltage' AS quantity, max_pu - vm_pu < vm_pu - min_pu AS above
        FROM bus_states WHERE {AFTER} AND vm_pu IS NOT NULL
        ORDER BY least(vm_pu - min_pu, max_pu - vm_pu), bus LIMIT 1
    """)
    assets = run.assets.head(1).assign(quantity="loading")
    return [_limit(row) for frame in (buses, assets) for row in frame.itertuples()]
