"""The first ten seconds: is the day safe, what was bought, and what needs a look."""

from collections.abc import Iterator

import pandas as pd

from lfm.report.blocks import Notice, Tile, Tone, Verdict
from lfm.report.reading import RATED_PERCENT, Reading
from lfm.summary import Extremes, Status, Summary
from lfm.words import counted, number, periods

STATUSES: dict[Status, tuple[Tone, str]] = {
    "cleared": ("good", "Safe"),
    "cleared_with_violations": ("bad", "Not safe"),
    "rejected": ("bad", "Inputs rejected"),
    "failed": ("bad", "Run failed"),
}
_LIMITS = {
    "rounds": "reached its limit of rounds (clearing.max_rounds)",
    "nodes": "reached its node limit (clearing.mip_node_limit)",
    "time": "reached its time limit (clearing.time_limit_seconds)",
    None: "did not settle",
}
_SHOWN_ERRORS = 3
_NAMED = 3


def unsettled(summary: Summary) -> str | None:
    if summary.settled is not False and summary.limit_reached is None:
        return None
    stopped = _LIMITS[summary.limit_reached]
    if summary.limit_reached and summary.settled is False:
        stopped = f"did not settle: it {stopped}"
    gap = "" if summary.gap_eur is None else f" Up to {number(summary.gap_eur, 2)} EUR more may be possible."
    return f"The clearing {stopped}. This is its best dispatch, checked by AC power flow.{gap}"


def unsupplied(summary: Summary) -> list[str]:
    """Load that is not served passes no limit, yet the day is hardly in order."""
    return [f"There is {problem.message}." for problem in summary.problems if problem.message.startswith("no supply")]


def peak_loading_percent(extremes: Extremes) -> float:
    return max(extremes.max_line_loading_percent, extremes.max_trafo_loading_percent)


def stopped_verdict(summary: Summary) -> Verdict:
    """Of a run that was rejected or failed."""
    errors = [problem for problem in summary.problems if problem.severity == "error"]
    notices = [Notice("bad", str(error)) for error in errors[:_SHOWN_ERRORS]]
    if len(errors) > _SHOWN_ERRORS:
        notices.append(Notice("bad", f"{counted(len(errors) - _SHOWN_ERRORS, 'more error')}.", "#findings"))
    advice = (
        "Correct the inputs, try them with lfm check," if summary.status == "rejected" else "Remove the cause below"
    )
    detail = f"This run bought nothing and does not tell whether the day is safe. {advice} and run the day again."
    return Verdict(*STATUSES[summary.status], detail, notices=notices)


def cleared_verdict(run: Reading) -> Verdict:
    tone, headline = STATUSES[run.summary.status]
    if run.summary.status == "cleared":
        headline += ": every limit holds"
        bought = "with the flexibility bought" if run.providers["accepted"].any() else "without buying anything"
        detail = f"AC power flow confirms all {run.day.steps} steps {bought}."
    else:
        headline += ": violations remain"
        detail = _worst_violation(run)
    return Verdict(tone, headline, detail, tuple(_tiles(run)), tuple(_notices(run)))


def reading_of_limit(element: str, value: float) -> str:
    return f"{number(value, 4)} pu" if element == "bus" else f"{number(value, 1)} %"


def _worst_violation(run: Reading) -> str:
    if run.violations.empty:
        return "AC power flow finds limits passed."
    worst = next(run.violations.itertuples())
    steps = sorted({violation.step for violation in run.summary.remaining})
    return (
        f"{counted(len(run.violations), 'limit is', 'limits are')} still passed during {periods(steps, run.labels)}. "
        f"Worst: {run.name(worst.element, worst.element_index)} with {reading_of_limit(worst.element, worst.value)} "
        f"at {run.labels[worst.step]}, against a limit of {reading_of_limit(worst.element, worst.limit)}."
    )


def _tiles(run: Reading) -> Iterator[Tile]:
    summary, providers = run.summary, run.providers
    up_kwh, down_kwh = providers["up_kwh"].sum(), providers["down_kwh"].sum()
    volume = (
        f"{number(up_kwh)} up, {number(down_kwh)} down" if round(down_kwh) else f"peak {number(summary.peak_kw)} kW"
    )
    yield Tile("Bought", number(summary.activated_kwh), "kWh", volume if len(providers) else "no offers")
    paid = f"to {counted(int((providers['accepted'] > 0).sum()), 'provider')} of {len(providers):,}"
    yield Tile("Cost", number(summary.payments_eur, 2), "EUR", paid if len(providers) else "")
    objective = f"objective {number(summary.objective_eur, 2)}"
    yield Tile("Net welfare", number(summary.net_welfare_eur, 2), "EUR", objective)
    before, after = summary.baseline, summary.validated
    if before is None or after is None:
        return
    at_bus, above = run.violations["element"] == "bus", run.violations["above"].astype(bool)
    for label, name, passed in (("Lowest", "vm_min_pu", at_bus & ~above), ("Highest", "vm_max_pu", at_bus & above)):
        was = f"{number(getattr(before, name), 4)} before"
        yield Tile(f"{label} voltage", number(getattr(after, name), 4), "pu", was, "bad" if passed.any() else None)
    peak_percent = peak_loading_percent(after)
    tone: Tone | None = "bad" if (~at_bus).any() else "warning" if peak_percent > RATED_PERCENT else None
    yield Tile(
        "Highest loading", number(peak_percent, 1), "%", f"{number(peak_loading_percent(before), 1)} before", tone
    )


def _notices(run: Reading) -> Iterator[Notice]:
    if run.summary.status == "cleared_with_violations":
        yield Notice("bad", _cure(run), "#violations")
    if stopped := unsettled(run.summary):
        yield Notice("warning", stopped, "#clearing")
    over = run.assets[run.assets["after_percent"] > RATED_PERCENT]
    for assets, why in (
        (over[over["limit_percent"].isna()], "No overload limit is set there, so this is no violation."),
        (over[over["after_percent"] <= over["limit_percent"]], "This is within the overload limit."),
    ):
        if len(assets):
            named = [
                f"{run.name(asset.element, asset.element_index)} at {number(asset.after_percent, 1)}\xa0%"
                for asset in assets.head(_NAMED).itertuples()
            ]
            more = f" and {len(assets) - _NAMED:,} more" if len(assets) > _NAMED else ""
            count = counted(len(assets), "asset runs above its rating", "assets run above their rating")
            yield Notice("warning", f"{count}: {', '.join(named)}{more}. {why}", "#grid")
    yield from (Notice("warning", text, "#findings") for text in unsupplied(run.summary))
    if len(run.moved_taps):
        steps = sorted({step for steps in run.moved_taps["steps"] for step in steps})
        yield Notice("neutral", f"The dispatch moves a transformer tap during {periods(steps, run.labels)}.", "#taps")
    if warnings := sum(problem.severity == "warning" for problem in run.summary.problems):
        yield Notice("neutral", f"The findings hold {counted(warnings, 'warning')}.", "#findings")


def _cure(run: Reading) -> str:
    curing = run.shortfalls[run.shortfalls["cures"].astype(bool)]
    left = sorted({violation.step for violation in run.summary.remaining} - set(curing["step"]))
    uncured = f"No confirmed cure was found for {periods(left, run.labels)}." if left else ""
    if curing.empty:
        return uncured
    by_step = curing.groupby("step")["missing_kw"].sum()
    hardest = curing[curing["step"] == by_step.idxmax()]
    return (
        f"Up to {number(by_step.max())} kW more would cure {'some of them' if left else 'them'}. "
        f"The most is needed at {run.labels[by_step.idxmax()]}: {cure_in_words(run, hardest, _NAMED)}. {uncured}"
    ).strip()


def cure_in_words(run: Reading, shortfalls: pd.DataFrame, most: int) -> str:
    parts = [
        f"{number(row.missing_kw)}\xa0kW {row.direction} at {run.name('bus', row.bus)}"
        for row in shortfalls.head(most).itertuples()
    ]
    rest = shortfalls["missing_kw"].iloc[most:]
    more = f" and {number(rest.sum())} kW at {counted(len(rest), 'other bus', 'other buses')}" if len(rest) else ""
    return ", ".join(parts) + more
