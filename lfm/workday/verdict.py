"""The one verdict on a run. The terminal, the pages, alerts, metrics and automatic approval only show or obey it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

from lfm.summary import Assessment, ErrorSource, Extremes, Peak, Peaks, Recheck, Risk, Status, Summary
from lfm.words import chance, counted, in_unit, number, some_of

Tone = Literal["good", "warning", "bad", "neutral"]
URGENCY: dict[Tone, int] = {"bad": 0, "warning": 1, "neutral": 2, "good": 3}
LABELS: dict[Status, str] = {
    "cleared": "Safe",
    "cleared_with_violations": "Not safe",
    "rejected": "Inputs rejected",
    "failed": "Run failed",
}
# Above this an asset counts as loaded above its rating; it still prints as 100.0 % up to here.
RATED_PERCENT = 100.05
_STOPS = {
    "rounds": "reached its limit of rounds (clearing.max_rounds)",
    "nodes": "reached its node limit (clearing.mip_node_limit)",
    "time": "reached its time limit (clearing.time_limit_seconds)",
    None: "did not converge",
}
ERROR_SOURCES: dict[ErrorSource, str] = {
    "assumed": "assumed forecast errors",
    "percentages": "the forecast errors set in the area file",
    "quantiles": "the forecast's quantiles",
    "history": "the area's own past errors",
}
_PARTS = {"hot_spot": "a hot spot of ", "top_oil": "top oil at ", "core": "a core at "}
_NAMED = 3


@dataclass(frozen=True)
class Notice:
    """An `href` that starts with `#` is a section of the run's page."""

    kind: ClassVar[str] = "notice"
    tone: Tone
    text: str
    href: str | None = None


@dataclass(frozen=True)
class RunVerdict:
    """`label` fits a table's cell, and `reason` completes it to a headline."""

    safe: bool
    tone: Tone
    label: str
    reason: str
    detail: str
    notices: tuple[Notice, ...] = ()

    @property
    def headline(self) -> str:
        return f"{self.label}: {self.reason}" if self.reason else self.label


def verdict_of(summary: Summary) -> RunVerdict:
    """From the summary alone, and the same for the short one that the ledger keeps."""
    label = LABELS[summary.status]
    if not summary.cleared:
        rejected = summary.status == "rejected"
        advice = "Correct the inputs, try them with lfm check," if rejected else "Remove the cause below"
        detail = f"This run bought nothing and does not tell whether the day is safe. {advice} and run the day again."
        errors = [Notice("bad", str(problem)) for problem in summary.problems if problem.severity == "error"]
        return RunVerdict(False, "bad", label, "", detail, tuple(errors))

    found, notices = summary.assessment, tuple(_notices(summary))
    if summary.status == "cleared_with_violations":
        detail = exceeded_in_words(found.exceeded) if found else "AC power flow finds limits exceeded."
        if found and found.unserved_kwh:
            detail = f"{number(found.unserved_kwh)} kWh of load is not served. {detail}"
        return RunVerdict(False, "bad", label, "violations remain", detail, notices)
    if (risk := summary.risk) and risk.high:
        reason = f"a limit is exceeded with a chance of {chance(risk.probability)}"
        if risk.confidence and not risk.met:
            reason = f"the confidence of {100 * risk.confidence:g} % is not reached"
        detail = f"The limits hold if the forecast comes true. {risk_in_words(risk)} {_remedy(summary, risk)}"
        return RunVerdict(False, "warning", "At risk", reason, detail, notices)
    bought = "with the flexibility bought" if summary.activated_kwh else "without buying anything"
    detail = f"AC power flow confirms all {summary.steps} steps {bought}."
    if needs_purchases(summary):
        detail += " Without it they do not hold, so the run must be approved."
    if risk:
        detail += f" {risk_in_words(risk)}"
    above = (
        f", with {counted(found.above_rating.count, 'asset')} above rating"
        if found and found.above_rating.count
        else ""
    )
    return RunVerdict(True, "good", label, f"every limit holds{above}", detail, notices)


def risk_in_words(risk: Risk) -> str:
    source = f"With {ERROR_SOURCES[risk.source]}"
    if not risk.probability:
        return f"{source}, none of {risk.samples:,} sampled days exceeds a limit."
    error = f"±{number(200 * risk.sampling_error, 1)}"
    return f"{source}, the risk peaks at {risk.at} with {chance(risk.probability)} ({error}), mostly from {risk.where}."


def _remedy(summary: Summary, risk: Risk) -> str:
    if risk.confidence is None:
        return "Set risk.confidence to buy a margin."
    if risk.met:
        return "That is within risk.confidence, but above risk.high_percent."
    reached = f"That is a confidence of {chance(1 - risk.probability)}"
    if summary.method != "iterated":
        return f"{reached}: only iterated buys a margin."
    missing = f"; up to {number(risk.missing_kw)} kW more would reach it" if risk.missing_kw else ""
    return f"{reached}. The offers ran out, or cost more than the limits' penalties{missing}."


def needs_purchases(summary: Summary) -> bool:
    """Whether limits would be exceeded if nothing that the run bought were ordered."""
    if summary.assessment:
        return summary.assessment.needs_purchases
    return round((summary.voltage_benefit_eur or 0) + (summary.overload_benefit_eur or 0), 2) > 0


def unconverged(summary: Summary) -> str | None:
    if summary.settled is not False and summary.limit_reached is None:
        return None
    stopped = _STOPS[summary.limit_reached]
    if summary.limit_reached and summary.settled is False:
        stopped = f"did not converge: it {stopped}"
    gap = "" if summary.gap_eur is None else f" Up to {number(summary.gap_eur, 2)} EUR more may be possible."
    return f"The clearing {stopped}. This is its best dispatch, checked by AC power flow.{gap}"


def peak_loading_percent(extremes: Extremes) -> float:
    return max(extremes.max_line_loading_percent, extremes.max_trafo_loading_percent)


def exceeded_in_words(exceeded: Peaks) -> str:
    count = counted(exceeded.count, "limit is", "limits are")
    return f"{count} exceeded during {exceeded.during}. Worst: {peak_in_words(exceeded.worst[0])}."


def peak_in_words(peak: Peak) -> str:
    value = in_unit(peak.quantity, peak.value)
    if peak.quantity == "unserved_load":
        return f"{peak.name} has no supply for {value} at {peak.at}"
    limit = in_unit(peak.quantity, peak.limit)
    cause = ", which a purchase must not exceed" * (peak.quantity == "new_overload")
    return f"{peak.name} with {_PARTS.get(peak.quantity, '')}{value} at {peak.at}, against a limit of {limit}{cause}"


def peaks_in_words(peaks: Peaks) -> str:
    return some_of([f"{peak.name} at {in_unit(peak.quantity, peak.value)}" for peak in peaks.worst], peaks.count)


def recheck_in_words(recheck: Recheck) -> str:
    if not recheck.solved:
        return "With its dispatch the power flow has no solution."
    if recheck.violations:
        return exceeded_in_words(recheck.exceeded)
    return f"With its dispatch the limits hold on the forecast. {risk_in_words(recheck.risk) if recheck.risk else ''}"


def _notices(summary: Summary) -> Iterator[Notice]:
    context = summary.context
    if (recheck := context.recheck) and recheck.binding and not recheck.holds:
        text = f"The binding run {recheck.run_id} is not safe on these inputs. {recheck_in_words(recheck)}"
        yield Notice("bad", text)
    elif recheck and recheck.binding and recheck.risk and recheck.risk.high:
        text = f"The binding run {recheck.run_id} is at risk on these inputs. {recheck_in_words(recheck)}"
        yield Notice("warning", text)
    yield from _about(summary.assessment) if summary.assessment else _without_assessment(summary)
    if stopped := unconverged(summary):
        yield Notice("warning", stopped, "#clearing")
    if context.stale_inputs:
        text = f"{', '.join(context.stale_inputs)} may be stale: the day before was cleared with the same content."
        yield Notice("warning", text, "#findings")
    if context.held_back and not context.study:
        yield Notice("warning", f"Not approved automatically: {'; '.join(context.held_back)}.")
    elif context.gate:  # which are among the reasons above
        yield Notice("warning", f"Check the offers: {'; '.join(context.gate)}.", "#findings")


def _about(found: Assessment) -> Iterator[Notice]:
    if providers := found.faulty_providers:
        named = some_of([f"“{name}”" for name in providers[:_NAMED]], len(providers))
        yield Notice("warning", f"Offers of {named} were left out as invalid. The findings say why.", "#findings")
    if found.hot.count:
        limit = f"{found.hot.worst[0].limit:g} °C, the limit of normal cyclic loading"
        yield Notice("warning", f"Above {limit}: {peaks_in_words(found.hot)}.", "#aging")
    if found.above_rating.count:
        count = counted(found.above_rating.count, "asset runs above its rating", "assets run above their rating")
        allowed = "This is within the loading and temperature limits, and the aging is priced."
        yield Notice("warning", f"{count}: {peaks_in_words(found.above_rating)}. {allowed}", "#grid")
    if found.planned_outage_kwh:
        text = f"A planned outage leaves {number(found.planned_outage_kwh)} kWh of load without supply."
        yield Notice("warning", text, "#findings")


def _without_assessment(summary: Summary) -> Iterator[Notice]:
    """A run of store format 1 knew no temperature limits, and took lost supply for a warning."""
    if summary.validated and (peak := peak_loading_percent(summary.validated)) > RATED_PERCENT:
        text = f"An asset runs at {number(peak, 1)} % of its rating. This run did not check temperature limits."
        yield Notice("warning", text, "#grid")
    for problem in summary.problems:
        if problem.message.startswith("no supply"):
            yield Notice("warning", f"There is {problem.message}.", "#findings")
