"""Where and when flexibility would help, from the grid's physics alone: no offer, price or penalty plays a part."""

import numpy as np
import pandas as pd
from scipy import sparse

from lfm.arrays import Flags, Floats, Ints
from lfm.dso.limit_rows import excess_slopes
from lfm.dso.limits import SoftLimits
from lfm.dso.risk.confidence import aim, deviations_needed, sample_count
from lfm.dso.risk.errors import ErrorModel
from lfm.dso.risk.sampling import sample
from lfm.dso.risk.spread import spread_of
from lfm.dso.shortfall import excess_without_heat_pu
from lfm.dso.valuation import Valuer
from lfm.grid.sensitivities import Sensitivities

# A place helps with a limit if a kW there does at least this share of what a kW at the best place does.
_HELPING_SHARE = 0.1
# An asset is worth relieving from this share of the aging that it has at its rated temperature.
_NOTABLE_AGING = 0.25
_WORST_BUSES_PER_ZONE = 8
_ROWS_AT_ONCE = 256
_SEED = 1


def strained_limits(valuer: Valuer, sensitivities: Sensitivities) -> tuple[Floats, Floats, Floats]:
    """How far limits are strained without flexibility, in pu by (step, limit): positive where they are.

    The three are ever more pressing: assets that age notably, the margins of `risk.confidence`, the limits themselves.
    """
    exceeded = _exceeded_pu(valuer)
    confidence = valuer.grid.inputs.settings.risk.confidence
    within_margin = exceeded if confidence is None else _exceeded_pu(_with_margins(valuer, sensitivities, confidence))
    return _aging(valuer), within_margin, exceeded


def helping_places(
    limits: SoftLimits, sensitivities: Sensitivities, strain_pu: Floats, zone_of_bus: Ints
) -> tuple[Flags, Flags]:
    """Where `up` relieves a strained limit, and where `down` does, by (step, place)."""
    up, down = np.zeros((2, *sensitivities.state.dispatch_mw.shape), dtype=bool)
    for step in np.flatnonzero((strain_pu > 0).any(axis=1)).tolist():
        strained = _representatives(limits, strain_pu[step], zone_of_bus)
        for first in range(0, len(strained), _ROWS_AT_ONCE):
            rows = strained[first : first + _ROWS_AT_ONCE]
            each_alone = sparse.eye_array(strain_pu.shape[1], format="csr")[rows]
            pu_per_mw = excess_slopes(limits, sensitivities, step, each_alone)
            enough = _HELPING_SHARE * np.abs(pu_per_mw).max(axis=1, keepdims=True, initial=0)
            up[step] |= (pu_per_mw < -enough).any(axis=0)
            down[step] |= (pu_per_mw > enough).any(axis=0)
    return up, down


def _exceeded_pu(valuer: Valuer) -> Floats:
    excess_pu = excess_without_heat_pu(valuer, valuer.baseline.state) - valuer.limits.tolerance
    excess_pu[:, valuer.limits.span["new_overload"]] = -np.inf  # only a purchase can exceed that one
    return excess_pu


def _with_margins(valuer: Valuer, sensitivities: Sensitivities, confidence: float) -> Valuer:
    """The limits as the first pass of a clearing at this confidence tightens them."""
    model = ErrorModel(valuer.grid.inputs)
    errors = model.samples(sample_count(model), _SEED)
    spread = spread_of(valuer, valuer.baseline, sensitivities, model)
    sampled = sample(valuer, valuer.baseline, sensitivities, spread, errors)
    return valuer.tightened(spread.margin(deviations_needed(sampled, aim(confidence, errors.count))))


def _aging(valuer: Valuer) -> Floats:
    """Stated as a strain on the asset's loading limit, since less current is what helps."""
    ages = (valuer.baseline.aging.faa > _NOTABLE_AGING) & (valuer.thermal.model.cost_eur_per_hour > 0)
    return valuer.limits.joined(0, 0, ages.astype(float), 0, 0, 0)


def _representatives(limits: SoftLimits, strain_pu: Floats, zone_of_bus: Ints) -> Ints:
    """Every strained asset, and each zone's worst buses: a sagging feeder has thousands, and they answer alike."""
    (strained,) = np.nonzero(strain_pu > 0)
    strained = strained[np.argsort(-strain_pu[strained], kind="stable")]
    is_voltage = strained < limits.span["loading"].start
    voltages = strained[is_voltage]
    is_over = voltages >= limits.span["overvoltage"].start
    rank = pd.Series(voltages).groupby([zone_of_bus[limits.position[voltages]], is_over]).cumcount().to_numpy()
    return np.concatenate([voltages[rank < _WORST_BUSES_PER_ZONE], strained[~is_voltage]])
