"""A run's opening: the problem, what was bought against it, and the result. The data chooses which story it is."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from lfm.report.blocks import Beat, Story
from lfm.report.concerns import KINDS, Concern, Exceeded, Limit, concerns_of, most_at_risk, nearest_limits
from lfm.report.curves import Curves, limit_curves, loss_curves
from lfm.report.groups import Groups, groups_of
from lfm.report.reading import Reading
from lfm.report.story_chart import story_chart
from lfm.summary import Risk
from lfm.words import all_of, chance, counted, in_unit, number, periods

_PANELS = 3
_NOUNS = {"bus": ("bus", "buses"), "load": ("load", "loads")}
# The store has these only with the purchases in place.
_ONLY_AFTER = ("unserved_load", "top_oil")


@dataclass(frozen=True)
class _Plot:
    """`steps` are those of the problem, to which the chart zooms."""

    problem: Beat
    result: Beat
    panels: list[Curves]
    steps: set[int]


def story_of(run: Reading) -> Story:
    plot = _plot(run)
    groups = groups_of(run)
    beats = (plot.problem, _bought(run, groups), plot.result)
    return Story([_unbroken(beat) for beat in beats], story_chart(run, plot.panels, groups, plot.steps))


def _plot(run: Reading) -> _Plot:
    summary = run.summary
    if concerns := concerns_of(run):
        return _exceeded(run, concerns)
    if summary.assessment and summary.assessment.needs_purchases:
        return _hot_oil(run)
    if summary.risk and (summary.risk.high or run.buys_margin):
        return _near(run, summary.risk)
    return _calm(run) if run.purchases.empty else _savings(run)


def _exceeded(run: Reading, concerns: list[Concern]) -> _Plot:
    curves = [limit_curves(run, concern.latest.worst, with_band=run.buys_margin) for concern in concerns]
    steps = set().union(*(concern.steps for concern in concerns))
    kinds = all_of([KINDS[concern.kind].lower() for concern in concerns]).capitalize()
    several = len(concerns) > 1
    causes = [_labelled(concern, _cause(run, concern), several) for concern in concerns]
    effects = [_labelled(each, _effect(run, each, own), several) for each, own in zip(concerns, curves, strict=True)]
    problem = Beat("Problem", kinds, causes, when=_when(run, steps))
    if remaining := sorted({step for concern in concerns if concern.after for step in concern.after.steps}):
        result = Beat("Result", "Still exceeded", effects, "bad", _when(run, remaining))
    else:
        result = _holds(run, effects)
    return _Plot(problem, result, curves[:_PANELS], steps)


def _labelled(concern: Concern, sentence: str, several: bool) -> str:
    return f"{KINDS[concern.kind]}: {sentence}" if several else _capital(sentence)


def _cause(run: Reading, concern: Concern) -> str:
    if concern.before or concern.kind in _ONLY_AFTER:
        return _worst(run, concern.before or concern.latest, with_place=True)
    return "none without the purchases."


def _effect(run: Reading, concern: Concern, curves: Curves) -> str:
    if concern.kind == "unserved_load":
        return "no purchase restores supply."
    if concern.after and run.purchases.empty:
        return "unchanged, since nothing was bought."
    if concern.after:
        return _worst(run, concern.after)
    return f"{_closest(run, concern.latest.worst, curves.after, curves.limit)} at its worst."


def _worst(run: Reading, exceeded: Exceeded, *, with_place: bool = False) -> str:
    limit = exceeded.worst
    place = f" ({run.place(limit.index)})" if with_place and limit.element == "bus" else ""
    moment = f"{_name(run, limit)}{place} has {in_unit(limit.quantity, exceeded.value)} at {run.labels[exceeded.step]}"
    against = "" if limit.kind == "unserved_load" else f", against {in_unit(limit.quantity, exceeded.bound)}"
    if exceeded.count == 1:
        return f"{moment}{against}."
    return f"{moment}{against}: the worst of {counted(exceeded.count, *_NOUNS.get(limit.element, ('asset',)))}."


def _closest(run: Reading, limit: Limit, values: np.ndarray, bounds: np.ndarray, *, against: bool = False) -> str:
    """The element's nearest approach to its limit, or its peak if it has none."""
    if np.isnan(values).all():
        return f"{_name(run, limit)} stays within its limit"
    sign = -1 if limit.kind == "undervoltage" else 1
    step = int(np.nanargmax(sign * (values - np.where(np.isfinite(bounds), bounds, 0))))
    words = f"{_name(run, limit)} has {in_unit(limit.quantity, values[step])}"
    if not against:
        return words
    bound = f", against {in_unit(limit.quantity, bounds[step])}" if np.isfinite(bounds[step]) else ""
    return f"{words} at {run.labels[step]}{bound}"


def _holds(run: Reading, lines: Iterable[str]) -> Beat:
    risk = run.summary.risk
    if risk is None or not (risk.high or run.buys_margin):
        return Beat("Result", "Every limit holds", list(lines), "good")
    chances = f"The risk from forecast errors is {chance(risk.probability)}."
    if risk.high:
        return Beat("Result", "Holds on the forecast only", [*lines, chances], "warning")
    return Beat("Result", "Holds with a margin", [*lines, chances], "good")


def _hot_oil(run: Reading) -> _Plot:
    """The one limit whose values without the purchases are not stored. Its penalty tells when it was exceeded."""
    steps = run.query("SELECT step FROM benefits WHERE overload_eur > 0")["step"].tolist()
    hottest = run.assets[run.assets["element"] != "line"].sort_values("before_c", ascending=False).head(1)
    panels = [limit_curves(run, Limit("hot_spot", row.element, row.element_index)) for row in hottest.itertuples()]
    cause = "A transformer's top oil exceeds its limit. The chart shows the hottest transformer."
    problem = Beat("Problem", KINDS["top_oil"], [cause], when=_when(run, steps))
    return _Plot(problem, _holds(run, []), panels, set(steps))


def _near(run: Reading, risk: Risk) -> _Plot:
    limit = most_at_risk(run) or nearest_limits(run)[0]
    curves = limit_curves(run, limit, with_band=True)
    approach = _capital(_closest(run, limit, curves.before, curves.limit, against=True))
    steps = run.margin_steps or ([] if risk.step is None else [risk.step])
    cause = f"{approach}. Forecast errors could exceed that limit."
    problem = Beat("Problem", f"Risk of {KINDS[limit.kind].lower()}", [cause], when=_when(run, steps))
    effect = f"{_capital(_closest(run, limit, curves.after, curves.limit))} at its worst."
    return _Plot(problem, _holds(run, [] if run.purchases.empty else [effect]), [curves], set(steps))


def _calm(run: Reading) -> _Plot:
    limits = nearest_limits(run)
    panels = [limit_curves(run, limit) for limit in limits]
    nearest = [
        f"{_capital(_closest(run, limit, own.after, own.limit, against=True))}."
        for limit, own in zip(limits, panels, strict=True)
    ]
    problem = Beat("Problem", "No limit is exceeded", ["The chart shows the nearest voltage and the highest loading."])
    return _Plot(problem, _holds(run, nearest), panels, set())


def _savings(run: Reading) -> _Plot:
    saved, summary = run.summary.benefit_eur, run.summary
    assert saved is not None
    aging_eur = saved.primary_aging + saved.secondary_aging + saved.cable_aging
    losses_eur = saved.mv_losses + saved.lv_losses
    if aging_eur > max(losses_eur, 0):
        spared = run.assets.loc[(run.assets["before_eur"] - run.assets["after_eur"]).idxmax()]
        kind = "core" if spared["element"] == "line" else "hot_spot"
        panel = limit_curves(run, Limit(kind, spared["element"], int(spared["element_index"])))
    else:
        panel = loss_curves(run)
    problem = Beat("Problem", "No limit is exceeded", ["The limits hold without the purchases too."])
    savings = f"The purchases save {number(aging_eur, 2)} EUR of aging and {number(losses_eur, 2)} EUR of losses"
    result = _holds(run, [f"{savings}, for {number(summary.payments_eur, 2)} EUR."])
    return _Plot(problem, result, [panel], set())


def _bought(run: Reading, groups: Groups) -> Beat:
    if run.purchases.empty:
        why = "No offer was accepted." if len(run.providers) else "There were no valid offers."
        return Beat("Bought", "Nothing", [why])
    volumes, lines = [], []
    for direction, kw in zip(("up", "down"), np.abs(groups.kw.sum(axis=0)), strict=True):
        if kw.any():
            volumes.append(f"{number(kw.sum() * run.day.step_hours)} kWh {direction}")
            during = _when(run, np.flatnonzero(kw).tolist())
            lines.append(f"{direction.title()} {during}, peak {number(kw.max())} kW at {run.labels[kw.argmax()]}.")
    share = np.abs(groups.kw[0]).sum() / np.abs(groups.kw).sum()
    lines.append(f"{groups.names[0]}: {'all' if len(groups.names) == 1 else f'{number(100 * share)} %'} of it.")
    return Beat("Bought", ", ".join(volumes), [" ".join(lines)])


def _unbroken(beat: Beat) -> Beat:
    """With each unit kept on its number's line."""
    return replace(beat, lines=[re.sub(r"(?<=\d) (?=%|pu\b|°C|kW|EUR)", "\xa0", line) for line in beat.lines])


def _when(run: Reading, steps: Iterable[int]) -> str:
    return periods(sorted(steps), run.labels, 2)


def _name(run: Reading, limit: Limit) -> str:
    return run.name(limit.element, limit.index)


def _capital(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]
