"""The voltage and loading limits that a request carries, as tangents at its origin."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from lfm.arrays import Flags, Floats, Ints
from lfm.dso.valuation import SoftLimits
from lfm.grid.sensitivities import Sensitivities, Weights
from lfm.market.request import OVERLOAD, VOLTAGE, Limits
from lfm.summary import COMPONENTS

_MOST_PASSED = 256  # rows a step; further passed limits are summed in bundles, which is exact at the origin
_BUNDLES = 16
_SMALLEST_EUR_PER_MW = 1e-5


def excess_slopes(sensitivities: Sensitivities, step: int, weight: sparse.csr_array) -> Floats:
    """d(weighted sums of excesses) / d(MW) by (sum, place), for weights by (sum, limit) as in `SoftLimits`."""
    buses, places = sensitivities.state.vm_pu.shape[1], sensitivities.state.dispatch_mw.shape[1]
    by_voltage, by_current = weight[:, buses : 2 * buses] - weight[:, :buses], weight[:, 2 * buses :]
    slopes = np.zeros((weight.shape[0], places))
    (rows,) = np.nonzero(np.diff(by_voltage.indptr))
    if len(rows) > places:  # then one solve per place is cheaper than one per row
        slopes += by_voltage @ sensitivities.voltage_change_pu(step, np.eye(places)).T
    elif len(rows):
        slopes[rows] += sensitivities.gradient(step, Weights(vm_pu=by_voltage[rows].toarray()))
    (rows,) = np.nonzero(np.diff(by_current.indptr))
    if len(rows):
        slopes[rows] += sensitivities.gradient(step, Weights(current_pu=by_current[rows].toarray()))
    return slopes


def select(excess_pu: Floats, within_reach: Flags, wanted: Ints, most_unpassed: int) -> tuple[Ints, list[Ints]]:
    """One step's limits that get a row of their own, and bundles of the passed ones that do not."""
    (passed,) = np.nonzero(within_reach & (excess_pu > 0))
    (unpassed,) = np.nonzero(within_reach & (excess_pu <= 0))
    passed, unpassed = (part[np.argsort(np.abs(excess_pu[part]), kind="stable")] for part in (passed, unpassed))
    half = _MOST_PASSED // 2
    own = np.unique(np.concatenate([passed[:half], passed[-half:], unpassed[:most_unpassed], wanted]))
    return own, [bundle for bundle in np.array_split(passed[~np.isin(passed, own)], _BUNDLES) if len(bundle)]


def limit_rows(
    limits: SoftLimits, sensitivities: Sensitivities, reach_pu: Floats, wanted: Ints, most_unpassed: int
) -> Limits:
    """Rows for the limits that are passed, that offers could pass by `reach_pu`, or whose key is `wanted`.

    A limit's key is its position in the flattened (step, limit) array; a bundle's is negative.
    """
    excess_pu = limits.excess_pu(sensitivities.state)
    count, voltages = excess_pu.shape[1], 2 * limits.buses
    within_reach = (excess_pu + reach_pu > 0) & (limits.eur_per_pu > 0)
    wanted = wanted[np.isfinite(excess_pu.ravel()[wanted])]
    component, key, step_of_row, excess_eur = [], [], [], []
    slopes = [sparse.csr_array((0, sensitivities.state.dispatch_mw.shape[1]))]
    for step in np.union1d(np.flatnonzero(within_reach.any(axis=1)), wanted // count).tolist():
        members: list[Ints] = []
        for kind, first, last in ((VOLTAGE, 0, voltages), (OVERLOAD, voltages, count)):
            also = wanted[(wanted >= step * count + first) & (wanted < step * count + last)] % count - first
            own, bundles = select(excess_pu[step, first:last], within_reach[step, first:last], also, most_unpassed)
            members += [first + rows for rows in (*own[:, None], *bundles)]
            key += (step * count + first + own).tolist() + [-1 - step * count - first - rows[0] for rows in bundles]
            component += [kind] * (len(own) + len(bundles))
        columns, pointers = np.concatenate(members), np.cumsum([0, *map(len, members)])
        weight = sparse.csr_array((limits.eur_per_pu[step, columns], columns, pointers), shape=(len(members), count))
        excess_eur += (weight @ np.nan_to_num(excess_pu[step], neginf=0)).tolist()
        eur_per_mw = excess_slopes(sensitivities, step, weight)
        slopes.append(sparse.csr_array(eur_per_mw * (np.abs(eur_per_mw) > _SMALLEST_EUR_PER_MW)))
        step_of_row += [step] * len(members)
    return Limits(
        component=np.array(component, dtype=np.int64),
        key=np.array(key, dtype=np.int64),
        step=np.array(step_of_row, dtype=np.int64),
        excess_eur=np.array(excess_eur, dtype=float),
        eur_per_mw=sparse.csr_array(sparse.vstack(slopes)),
        baseline_eur=np.zeros(len(COMPONENTS)),
    )


def take(rows: Limits, chosen: Flags) -> Limits:
    (index,) = np.nonzero(chosen)
    by_row = ("component", "key", "step", "excess_eur", "eur_per_mw")
    return replace(rows, **{name: getattr(rows, name)[index] for name in by_row})


def with_cuts(rows: Limits, earlier: Limits, moved_mw: Floats) -> Limits:
    """Add earlier tangents, restated at the new origin. One that lies above its limit there is no valid cut."""
    earlier = replace(earlier, excess_eur=earlier.excess_at(moved_mw))
    now_eur = dict(zip(rows.key.tolist(), rows.excess_eur.tolist(), strict=True))
    true_eur = np.array([now_eur.get(key, -np.inf) for key in earlier.key.tolist()])
    cuts = take(earlier, earlier.excess_eur < true_eur - 1e-6)
    return replace(
        rows,
        component=np.concatenate([rows.component, cuts.component]),
        key=np.concatenate([rows.key, cuts.key]),
        step=np.concatenate([rows.step, cuts.step]),
        excess_eur=np.concatenate([rows.excess_eur, cuts.excess_eur]),
        eur_per_mw=sparse.csr_array(sparse.vstack([rows.eur_per_mw, cuts.eur_per_mw])),
    )
