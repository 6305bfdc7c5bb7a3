"""Clearing at a confidence: tighten each limit by k times its own spread, and find k for each step."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lfm.arrays import Floats
from lfm.dso.iterated import Iteration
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
_SHORT, _SPARE = 0.05, 0.12
_AT_MARGIN = 0.03
_ROUGH_ROUNDS = 2
_LARGE_GRID_ELEMENTS = 2_000

Iterate = Callable[[Valuer], Iteration]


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
    valuer: Valuer, baseline: Sensitivities, iteration: Iterate, confidence: float, deadline: float
) -> Outcome:
    model = ErrorModel(valuer.grid.inputs)
    errors = model.samples(sample_count(model), _DESIGN_SEED)
    chance = aim(confidence, errors.count)
    spread = spread_of(valuer, valuer.baseline, baseline, model)
    deviations = deviations_needed(sample(valuer, valuer.baseline, baseline, spread, errors), chance)
    outcome: Outcome | None = None
    for passes in range(1, _MOST_PASSES + 1):
        tightened = valuer.tightened(spread.margin(deviations))
        # The first pass only shows which limits will be near together, so it need not converge.
        outcome = iteration(tightened).run(outcome, _ROUGH_ROUNDS if passes == 1 else None)
        assert outcome.sensitivities
        sensitivities, judged = outcome.sensitivities, valuer.judge(outcome.sensitivities.state)
        if passes == _MOST_PASSES or time.monotonic() > deadline:
            break
        # How far each limit is short of its margin, in deviations.
        short = tightened.limits.excess(judged.state, judged.aging) / np.maximum(spread.deviation.joined(), 1e-9)
        short[:, valuer.limits.span["new_overload"]] = -np.inf
        spread = spread_of(valuer, judged, sensitivities, model)
        sampled = sample(valuer, judged, sensitivities, spread, errors, apart=short > _AT_MARGIN)
        excess, binds = sampled.excess_at(chance), (np.abs(short) <= _AT_MARGIN).any(axis=1)
        off_aim = sampled.has_room(chance) & ((excess > _SHORT) | (binds & (excess < -_SPARE)))
        if not off_aim.any() and (outcome.settled or passes > 1):
            break
        deviations = deviations_needed(sampled, chance)

    # Where offers run short, a margin in one place can take what a true limit needs in another.
    if valuer.limits.exceeded(judged.excess).any():
        plain = iteration(valuer).run()
        assert plain.state
        if _penalties_eur(valuer.judge(plain.state)) < _penalties_eur(judged) - 0.01:
            return plain
    assert outcome
    return _against_true_limits(outcome, valuer, tightened, judged, baseline)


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
        tightened=tightened,
        rounds=tuple(each.less(total_eur) for each in outcome.rounds),
    )


def _with_margin(
    value: MarginalValue, valuer: Valuer, judged: Judgement, sensitivities: Sensitivities
) -> MarginalValue:
    """The margin's part is what the limits add to the value, beyond that of the true limits which are exceeded."""
    limits = valuer.limits
    reach = np.where(limits.exceeded(judged.excess), 0.0, -np.inf)
    rows = limit_rows(
        limits, valuer.thermal, sensitivities, judged.excess, lambda step: reach[step], np.empty(0, dtype=np.int64), 0
    )
    true_eur_per_mw = rows.value_eur_per_mw(np.ones(len(rows.key)), len(reach)).sum(axis=0)
    return replace(value, margin_eur_per_mw=value.eur_per_mw[VOLTAGE:].sum(axis=0) - true_eur_per_mw)
