"""The first ten seconds: is the day safe, what was bought, and what needs a look."""

from collections.abc import Iterator

import pandas as pd

from lfm.report.blocks import Notice, Tile, Tone, Verdict
from lfm.report.reading import Reading
from lfm.words import chance, counted, number, periods
from lfm.workday.verdict import RATED_PERCENT, RunVerdict, peak_loading_percent

_SHOWN_ERRORS = 3
_NAMED = 3


def stopped_verdict(verdict: RunVerdict) -> Verdict:
    """Of a run that was rejected or failed."""
    errors = [notice for notice in verdict.notices if notice.tone == "bad"]
    notices = [*errors[:_SHOWN_ERRORS], *(notice for notice in verdict.notices if notice.tone != "bad")]
    if len(errors) > _SHOWN_ERRORS:
        notices.append(Notice("bad", f"{counted(len(errors) - _SHOWN_ERRORS, 'more error')}.", "#findings"))
    return Verdict(verdict.tone, verdict.headline, verdict.detail, urgent=notices)


def cleared_verdict(run: Reading, verdict: RunVerdict) -> Verdict:
    notices = list(_notices(run, verdict))
    return Verdict(
        verdict.tone,
        verdict.headline,
        verdict.detail,
        tiles=tuple(_tiles(run)),
        urgent=[notice for notice in notices if _is_urgent(notice)],
        notices=[notice for notice in notices if not _is_urgent(notice)],
        extremes=tuple(_extremes(run)),
    )


def _is_urgent(notice: Notice) -> bool:
    """A fault, or a link to another run that counts in this one's place."""
    return notice.tone == "bad" or (notice.href or "").startswith("/")


def _tiles(run: Reading) -> Iterator[Tile]:
    summary, providers = run.summary, run.providers
    up_kwh, down_kwh = providers["up_kwh"].sum(), providers["down_kwh"].sum()
    volume = (
        f"{number(up_kwh)} up, {number(down_kwh)} down" if round(down_kwh) else f"peak {number(summary.peak_kw)} kW"
    )
    offering = len({*providers["provider"], *(summary.assessment.faulty_providers if summary.assessment else ())})
    paid = f"to {(providers['accepted'] > 0).sum():,} of {counted(offering, 'provider')}"
    yield Tile("Cost", number(summary.payments_eur, 2), "EUR", paid if offering else "")
    yield Tile("Bought", number(summary.activated_kwh), "kWh", volume if len(providers) else "no offers")
    yield Tile("Net welfare", number(summary.net_welfare_eur, 2), "EUR", "aging and losses saved, less the cost")
    if risk := summary.risk:
        yield Tile(
            "Risk",
            chance(risk.probability).removesuffix(" %"),
            "%",
            "that a limit is exceeded" + (f" at {risk.at}" if risk.at else ""),
            "warning" if risk.high else None,
        )


def _extremes(run: Reading) -> Iterator[Tile]:
    before, after = run.summary.baseline, run.summary.validated
    if before is None or after is None:
        return
    at_bus, above = run.violations["element"] == "bus", run.violations["above"].astype(bool)
    for label, name, exceeded in (("Lowest", "vm_min_pu", at_bus & ~above), ("Highest", "vm_max_pu", at_bus & above)):
        was = f"{number(getattr(before, name), 4)} without purchases"
        yield Tile(f"{label} voltage", number(getattr(after, name), 4), "pu", was, "bad" if exceeded.any() else None)
    peak_percent = peak_loading_percent(after)
    overloaded = (~run.violations["quantity"].isin(["voltage", "unserved_load"])).any()
    tone: Tone | None = "bad" if overloaded else "warning" if peak_percent > RATED_PERCENT else None
    yield Tile(
        "Highest loading",
        number(peak_percent, 1),
        "%",
        f"{number(peak_loading_percent(before), 1)} without purchases",
        tone,
    )


def _notices(run: Reading, verdict: RunVerdict) -> Iterator[Notice]:
    if run.summary.status == "cleared_with_violations":
        yield Notice("bad", _cure(run), "#violations")
    yield from verdict.notices
    if len(run.moved_taps):
        steps = sorted({step for steps in run.moved_taps["steps"] for step in steps})
        yield Notice("neutral", f"The dispatch moves a transformer tap during {periods(steps, run.labels)}.", "#taps")
    if warnings := sum(problem.severity == "warning" for problem in run.summary.problems):
        yield Notice("neutral", f"The findings hold {counted(warnings, 'warning')}.", "#findings")


def _cure(run: Reading) -> str:
    curing = run.shortfalls[run.shortfalls["cures"].astype(bool)]
    left = sorted(set(run.curable_steps) - set(curing["step"]))
    uncured = f"No confirmed cure was found for {periods(left, run.labels)}." if left else ""
    if (run.violations["quantity"] == "unserved_load").any():
        uncured += " No purchase restores supply: check the switching, or mark the outage as planned in the plan."
    uncured = uncured.strip()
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
