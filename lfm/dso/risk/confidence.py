"""Clearing at a confidence: tighten each limit by k times its own spread, and find k for each step."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lfm.arrays import Floats
from lfm.dso.limit_rows import limit_rows
from lfm.dso.outcome import MarginalValue, Outcome
from lfm.dso.risk.errors import ErrorModel
from lfm.dso.risk.sampling import Sampled, sample
from lfm.dso.risk.spread import spread_of
from lfm.dso.valuation import Judgement, Valuer
from lfm.grid.sensitivities import Sensitivities
from lfm.market.request import VOLTAGE

_DESIGN_SEED = 1
_MOST_PASSES = 5
# In deviations: a step may miss its aim by the first, and buy more than it needs by the second.
_SHORT, _SPARE = 0.03, 0.12
_LARGE_GRID_ELEMENTS = 2_000


def sample_count(model: ErrorModel) -> int:
    return 4_000 if len(model.own) <= _LARGE_GRID_ELEMENTS else 2_000


def sampling_error(probability: float, samples: int) -> float:
    return float(np.sqrt(probability * (1 - probability) / samples))


def aim(confidence: float, samples: int) -> float:
    """The risk to aim for: lower than allowed by twice the sampling error, since other samples will judge it."""
    return max(1 - confidence - 2 * sampling_error(confidence, samples), (1 - confidence) / 4)


def deviations_needed(sampled: Sampled, chance: float) -> Floats:
    """k by step. One limit alone needs the normal quantile; many that are near together need more."""
    return np.nan_to_num(sampled.excess_at(chance) - sampled.tightest, nan=-ndtri(chance))


def clear_at_confidence(
    valuer: Valuer, baseline: Sensitivities, clear: Callable[[Valuer], Outcome], confidence: float, deadline: float
) -> Outcome:
    """`clear` is the `iterated` method under the limits of the valuer that it is given."""
    model = ErrorModel(valuer.grid.inputs)
    errors = model.samples(sample_count(model), _DESIGN_SEED)
    chance = aim(confidence, errors.count)
    judged, sensitivities = valuer.baseline, baseline
    spread = spread_of(valuer, judged, sensitivities, model)
    deviations = deviations_needed(sample(valuer, judged, sensitivities, spread, errors), chance)
    for passes in range(1, _MOST_PASSES + 1):
        tightened = valuer.tightened(spread.margin(deviations))
        outcome = clear(tightened)
        assert outcome.sensitivities
        sensitivities, judged = outcome.sensitivities, valuer.judge(outcome.sensitivities.state)
        if passes == _MOST_PASSES or time.monotonic() > deadline:
            break
        spread = spread_of(valuer, judged, sensitivities, model)
        sampled = sample(valuer, judged, sensitivities, spread, errors)
        if (better := _better_deviations(deviations, tightened, judged, sampled, chance)) is None:
            break
        deviations = better

    # Where offers run short, a margin in one place can take what a true limit needs in another.
    if valuer.limits.exceeded(judged.excess).any():
        plain = clear(valuer)
        assert plain.state
        if _penalties_eur(valuer.judge(plain.state)) < _penalties_eur(judged) - 0.01:
            return plain
    return _against_true_limits(outcome, valuer, tightened, judged, baseline)


def _better_deviations(
    deviations: Floats, tightened: Valuer, judged: Judgement, sampled: Sampled, chance: float
) -> Floats | None:
    """None if every step is at its aim, needs no margin, or cannot be helped by another k."""
    limits, excess = tightened.limits, sampled.excess_at(chance)
    slack = -limits.excess(judged.state, judged.aging) / limits.tolerance
    slack[:, limits.span["new_overload"]] = np.inf
    binds, bought = np.abs(slack).min(axis=1) <= 1, slack.min(axis=1) >= -1
    off_aim = bought & ((excess > _SHORT) | (binds & (excess < -_SPARE)))
    # One limit cannot get its margin, but alone it leaves some of the allowed risk. The others must then go further.
    others_can_help = ~bought & binds & (excess > _SHORT) & (sampled.tightest < ndtri(chance))
    if not (off_aim | others_can_help).any():
        return None
    return np.where(others_can_help, deviations + 3 * excess, deviations_needed(sampled, chance))


def _penalties_eur(judged: Judgement) -> float:
    return float(judged.cost_eur[VOLTAGE:].sum())


def _against_true_limits(
    outcome: Outcome, valuer: Valuer, tightened: Valuer, judged: Judgement, baseline: Sensitivities
) -> Outcome:
    """The penalty of a margin only steers the clearing, so it is taken out of the money, and named in the prices."""
    assert outcome.request and outcome.ex_ante and outcome.final and outcome.sensitivities
    assert outcome.predicted_benefit_eur is not None
    unreal_eur = (tightened.benefit_eur(tightened.judge(judged.state)) - valuer.benefit_eur(judged)).sum(axis=1)
    rows, total_eur = outcome.request.limits, float(unreal_eur.sum())
    return replace(
        outcome,
        request=replace(outcome.request, limits=replace(rows, baseline_eur=rows.baseline_eur - unreal_eur)),
        predicted_benefit_eur=outcome.predicted_benefit_eur - unreal_eur,
        ex_ante=_with_margin(outcome.ex_ante, valuer, valuer.baseline, baseline),
        final=_with_margin(outcome.final, valuer, judged, outcome.sensitivities),
        rounds=tuple(each.less(total_eur) for each in outcome.rounds),
    )


def _with_margin(
    value: MarginalValue, valuer: Valuer, judged: Judgement, sensitivities: Sensitivities
) -> MarginalValue:
    """The margin's part is what the limits add to the value, beyond that of the true limits which are exceeded."""
    limits = valuer.limits
    reach = np.where(limits.exceeded(judged.excess), 0.0, -np.inf)
    rows = limit_rows(limits, valuer.thermal, sensitivities, judged.excess, reach, np.empty(0, dtype=np.int64), 0)
    true_eur_per_mw = rows.value_eur_per_mw(np.ones(len(rows.key)), len(reach)).sum(axis=0)
    return replace(value, margin_eur_per_mw=value.eur_per_mw[VOLTAGE:].sum(axis=0) - true_eur_per_mw)
