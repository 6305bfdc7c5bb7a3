"""A what-if beside the run that it started from, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from lfm.corrections import made_since
from lfm.day import DeliveryDay
from lfm.report.blocks import Notice, Table, Tone
from lfm.store import RunView
from lfm.summary import Summary
from lfm.words import QUANTITIES, chance, clock_labels, counted, element_name, in_unit, number, periods, some_of
from lfm.workday.verdict import verdict_of

_NAMED = 3
_LISTED = 200
_LIMIT = ["element", "element_index", "quantity"]
_EXCEEDED = """
    SELECT r.element, r.element_index, quantity, coalesce(any_value(a.name), any_value(b.name)) AS name,
        list(step) AS steps, arg_max(value, abs(value - "limit")) AS value
    FROM (SELECT * REPLACE (coalesce(quantity, if(element = 'bus', 'voltage', 'loading')) AS quantity) FROM remaining) r
    LEFT JOIN assets a USING (element, element_index)
    LEFT JOIN buses b ON r.element = 'bus' AND b.bus = r.element_index
    GROUP BY ALL ORDER BY ALL
"""
_ORDERED = "SELECT provider, sum(accepted_kw) * ? AS kwh, sum(payment_eur) AS eur FROM dispatch GROUP BY ALL"


@dataclass(frozen=True)
class Comparison:
    """`findings` are a topic and a sentence each."""

    tone: Tone
    headline: str
    detail: str
    findings: tuple[tuple[str, str], ...]
    tables: tuple[Table, ...]
    notices: tuple[Notice, ...]


def compare(base: RunView, study: RunView) -> Comparison:
    before, after = base.summary, study.summary
    verdict = verdict_of(after)
    if not after.cleared:
        detail = "It does not tell whether the day would be safe. The day's own run is untouched."
        return Comparison("bad", "This what-if could not be cleared", detail, (), (), verdict.notices)
    limits, orders = _limits(base, study), _orders(base, study)
    findings = (
        ("Verdict", _verdicts(verdict_of(before).label, verdict.label)),
        ("Cost", _change(before.payments_eur, after.payments_eur, 2, "EUR")),
        ("Flexibility bought", _change(before.activated_kwh, after.activated_kwh, 0, "kWh")),
        ("Risk", _risk(before, after)),
        ("Limits", _limits_in_words(limits)),
        ("Orders", _orders_in_words(orders)),
    )
    tables = tuple(table for table in (_limit_table(limits, study), _order_table(orders)) if table.rows)
    detail = f"{verdict.headline}. {verdict.detail}"
    return Comparison(verdict.tone, _headline(before, after), detail, findings, tables, tuple(_notices(base, study)))


def _headline(before: Summary, after: Summary) -> str:
    was, is_now = verdict_of(before), verdict_of(after)
    if is_now.safe:
        return "The day would still be safe" if was.safe else "The day would become safe"
    state = "at risk" if after.status == "cleared" else "unsafe"
    return f"The day would {'still be' if was.label == is_now.label else 'be'} {state}"


def _verdicts(before: str, after: str) -> str:
    return f"{after}, as before." if after == before else f"{after}, instead of {before.lower()}."


def _change(before: float | None, after: float | None, digits: int, unit: str) -> str:
    """
    >>> _change(10, 12.5, 2, "EUR"), _change(3.2, 3.4, 0, "kWh")
    ('2.50 EUR more: 12.50 instead of 10.00.', 'The same: 3 kWh.')
    """
    before, after = round(before or 0, digits), round(after or 0, digits)
    if before == after:
        return f"The same: {number(after, digits)} {unit}."
    amount = f"{number(abs(after - before), digits)} {unit} {'more' if after > before else 'less'}"
    return f"{amount}: {number(after, digits)} instead of {number(before, digits)}."


def _risk(before: Summary, after: Summary) -> str:
    if after.risk is None:
        return "Not judged."
    now = f"The chance that forecast errors exceed a limit peaks at {chance(after.risk.probability)}"
    if before.risk is None:
        return f"{now}. The earlier run did not judge it."
    earlier = chance(before.risk.probability)
    return f"{now}, as before." if earlier == chance(after.risk.probability) else f"{now}, instead of {earlier}."


def _limits(base: RunView, study: RunView) -> pd.DataFrame:
    """A row for each limit that either run exceeds. `side` says which, as pandas' merge does."""
    before, after = base.query(_EXCEEDED), study.query(_EXCEEDED)
    both = before.merge(after, "outer", _LIMIT, suffixes=("_before", ""), indicator="side")
    names = both["name"].where(both["side"] != "left_only", both["name_before"])
    labels = [
        f"{element_name(element, index, name if isinstance(name, str) else None)} ({QUANTITIES[quantity].lower()})"
        for element, index, quantity, name in zip(*(both[key] for key in _LIMIT), names, strict=True)
    ]
    order = both["side"].astype(str).map({"right_only": 0, "left_only": 1, "both": 2})
    return both.assign(label=labels, order=order).sort_values("order", kind="stable")


def _limits_in_words(limits: pd.DataFrame) -> str:
    sentences = [
        f"{counted(len(labels), 'limit is', 'limits are')} {how} exceeded: {some_of(labels[:_NAMED], len(labels))}."
        for side, how in (("right_only", "newly"), ("left_only", "no longer"), ("both", "still"))
        if (labels := limits["label"][limits["side"] == side].tolist())
    ]
    return " ".join(sentences) or "None is exceeded, as before."


def _limit_table(limits: pd.DataFrame, study: RunView) -> Table:
    clock = clock_labels(DeliveryDay(study.info["date"], study.info["timezone"], study.info["step_minutes"]).times)

    def worst(quantity: str, value: float, steps: list[int]) -> str:
        return "holds" if pd.isna(value) else f"{in_unit(quantity, value)}, {periods(sorted(set(steps)), clock)}"

    rows = [
        (row.label, worst(row.quantity, row.value_before, row.steps_before), worst(row.quantity, row.value, row.steps))
        for row in limits.head(_LISTED).itertuples()
    ]
    return Table("Limits that are exceeded, at their worst", ("Limit", "Before", "What-if"), rows, total=len(limits))


def _orders(base: RunView, study: RunView) -> pd.DataFrame:
    """The providers whose day changes, the largest gain first."""
    before, after = (view.query(_ORDERED, [view.info["step_minutes"] / 60]) for view in (base, study))
    both = before.merge(after, "outer", "provider", suffixes=("_before", "")).set_index("provider").fillna(0.0)
    both = both.assign(more_kwh=(both.kwh - both.kwh_before).round(1), more_eur=(both.eur - both.eur_before).round(2))
    changed = both[(both.more_kwh != 0) | (both.more_eur != 0)]
    return changed.sort_values("more_kwh", ascending=False, kind="stable")


def _orders_in_words(orders: pd.DataFrame) -> str:
    sentences = [
        f"{how} is ordered from {some_of(names[:_NAMED], len(names))}."
        for how, names in (
            ("More", orders.index[orders.more_kwh > 0].tolist()),
            ("Less", orders.index[orders.more_kwh < 0].tolist()[::-1]),
        )
        if names
    ]
    return " ".join(sentences) or "Every provider's volume for the day stays the same."


def _order_table(orders: pd.DataFrame) -> Table:
    def signed(value: float, digits: int) -> str:
        return ("+" if value > 0 else "") + number(value, digits)

    rows = [
        (row.Index, number(row.kwh_before, 1), number(row.kwh, 1), signed(row.more_kwh, 1), signed(row.more_eur, 2))
        for row in orders.itertuples()
    ]
    columns = ("Provider", ">Before kWh", ">What-if kWh", ">Change kWh", ">Change EUR")
    return Table("Who gains or loses orders", columns, rows)


def _notices(base: RunView, study: RunView) -> Iterator[Notice]:
    if made_since(base.info["corrections_json"]) != made_since(study.info["corrections_json"]):
        text = "The run that this started from was cleared by an earlier release. Corrections since may count too."
        yield Notice("warning", text)
    for problem in study.summary.problems:
        if problem.message.startswith("the what-if changes"):
            yield Notice("warning", f"{problem.message.capitalize()}.")
