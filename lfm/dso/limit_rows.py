"""The limits that a request carries, as tangents at its origin."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from lfm.aging.thermal import ThermalDay
from lfm.arrays import Flags, Floats, Ints
from lfm.dso.heat_rows import heat_slopes
from lfm.dso.limits import Kind, SoftLimits
from lfm.grid.sensitivities import Sensitivities, Weights
from lfm.market.request import OVERLOAD, VOLTAGE, Limits
from lfm.summary import COMPONENTS

_MOST_PASSED = 256  # rows a step; further exceeded limits are summed in bundles, which is exact at the origin
_BUNDLES = 16
_HEAT_ROWS_SHARE = 1 / 4  # of those counts: a temperature's row is many steps long
_SMALLEST_EUR_PER_MW = 1e-5
# Limits that compete for rows, and the component of their penalty.
_FAMILIES: tuple[tuple[Kind, Kind, int], ...] = (
    ("undervoltage", "overvoltage", VOLTAGE),
    ("loading", "loading", OVERLOAD),
    ("new_overload", "new_overload", OVERLOAD),
    ("temperature", "top_oil", OVERLOAD),
)


def excess_slopes(limits: SoftLimits, sensitivities: Sensitivities, step: int, weight: sparse.csr_array) -> Floats:
    """d(weighted sums of voltage and loading excesses) / d(MW) by (sum, place), for weights by (sum, limit)."""
    span, places = limits.span, sensitivities.state.dispatch_mw.shape[1]
    entries = weight.tocoo()
    slopes = np.zeros((weight.shape[0], places))

    def summed(first: Kind, last: Kind, sign: float) -> tuple[Ints, Floats]:
        """The sums that hold limits of these two kinds, and their weights by bus or asset. `sign` is the first's."""
        own = (entries.col >= span[first].start) & (entries.col < span[last].stop)
        rows, row = np.unique(entries.row[own], return_inverse=True)
        dense, column = np.zeros((len(rows), span[first].stop - span[first].start)), entries.col[own]
        np.add.at(
            dense, (row, limits.position[column]), entries.data[own] * np.where(column < span[first].stop, sign, 1)
        )
        return rows, dense

    rows, by_voltage = summed("undervoltage", "overvoltage", -1)
    if len(rows) > places:  # then one solve per place is cheaper than one per row
        slopes[rows] += by_voltage @ sensitivities.voltage_change_pu(step, np.eye(places)).T
    elif len(rows):
        slopes[rows] += sensitivities.gradient(step, Weights(vm_pu=by_voltage))
    rows, by_current = summed("loading", "new_overload", 1)
    if len(rows):
        slopes[rows] += sensitivities.gradient(step, Weights(current_pu=by_current))
    return slopes


def select(
    excess: Floats, within_reach: Flags, wanted: Ints, most_unpassed: int, share: float = 1.0
) -> tuple[Ints, list[Ints]]:
    """One step's limits that get a row of their own, and bundles of the exceeded ones that do not."""
    (passed,) = np.nonzero(within_reach & (excess > 0))
    (unpassed,) = np.nonzero(within_reach & (excess <= 0))
    passed, unpassed = (part[np.argsort(np.abs(excess[part]), kind="stable")] for part in (passed, unpassed))
    half, unpassed_rows, bundles = (max(int(share * count), 1) for count in (_MOST_PASSED / 2, most_unpassed, _BUNDLES))
    own = np.unique(np.concatenate([passed[:half], passed[-half:], unpassed[:unpassed_rows], wanted]))
    rest = passed[~np.isin(passed, own)] if len(passed) > 2 * half else passed[:0]
    return own, np.array_split(rest, min(bundles, len(rest))) if len(rest) else []


def limit_rows(
    limits: SoftLimits,
    thermal: ThermalDay,
    sensitivities: Sensitivities,
    excess: Floats,
    reach: Callable[[int], Floats],
    wanted: Ints,
    most_unpassed: int,
) -> Limits:
    """Rows for the limits that are exceeded, that offers could exceed by a step's `reach`, or whose key is `wanted`.

    A limit's key is its position in the flattened (step, limit) array; a bundle's is negative.
    """
    count = excess.shape[1]
    wanted_step, wanted_limit = np.divmod(np.unique(wanted[np.isfinite(excess.flat[wanted])]), count)
    component, key, step_of_row, members, member_excess = [], [], [], [], []
    for step in range(len(excess)):
        in_step = _lenient(limits, excess[step])
        chosen = (in_step + reach(step) > 0) & (limits.eur_per_unit[step] > 0)
        wanted_now = wanted_limit[wanted_step == step]
        for first, last, kind in _FAMILIES:
            span = limits.spanning(first, last)
            also = wanted_now[(span.start <= wanted_now) & (wanted_now < span.stop)] - span.start
            if not len(also) and not chosen[span].any():
                continue
            share = _HEAT_ROWS_SHARE if first == "temperature" else 1.0
            own, bundles = select(in_step[span], chosen[span], also, most_unpassed, share)
            offset = step * count + span.start
            members += [span.start + rows for rows in (*own[:, None], *bundles)]
            member_excess += [in_step[span][rows] for rows in (own, *bundles)]
            key += (offset + own).tolist() + [-1 - offset - rows[0] for rows in bundles]
            component += [kind] * (len(own) + len(bundles))
            step_of_row += [step] * (len(own) + len(bundles))

    row_step = np.array(step_of_row, dtype=np.int64)
    sizes = np.array([len(rows) for rows in members], dtype=np.int64)
    row, column = np.repeat(np.arange(len(key)), sizes), np.concatenate([np.empty(0, dtype=np.int64), *members])
    eur_per_unit = limits.eur_per_unit[row_step[row], column]
    weight = sparse.csr_array((eur_per_unit, (row, column)), shape=(len(key), count))
    own_step, earlier = _slopes(limits, thermal, sensitivities, row_step, weight)
    return Limits(
        component=np.array(component, dtype=np.int64),
        key=np.array(key, dtype=np.int64),
        step=row_step,
        excess_eur=np.bincount(row, eur_per_unit * np.concatenate([[], *member_excess]), len(key)).astype(float),
        eur_per_mw=own_step,
        earlier_eur_per_mw=earlier,
        baseline_eur=np.zeros(len(COMPONENTS)),
    )


def _lenient(limits: SoftLimits, excess: Floats) -> Floats:
    """A new overload within the tolerance is none. Its forbidding penalty would turn rounding into money."""
    span, excess = limits.span["new_overload"], excess.copy()
    tolerance = limits.tolerance[span]
    over = excess[span] - tolerance / 4
    excess[span] = np.where(excess[span] <= tolerance, np.minimum(over, 0), over)
    return excess


def _slopes(
    limits: SoftLimits, thermal: ThermalDay, sensitivities: Sensitivities, row_step: Ints, weight: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """By (row, place) in each row's own step, and by (row, step × place) in the steps before it."""
    steps, places = sensitivities.state.dispatch_mw.shape
    blocks = [sparse.csr_array((0, places))]
    for step in np.unique(row_step).tolist():
        first, last = np.searchsorted(row_step, [step, step + 1])
        eur_per_mw = excess_slopes(limits, sensitivities, step, weight[first:last])
        blocks.append(sparse.csr_array(eur_per_mw * (np.abs(eur_per_mw) > _SMALLEST_EUR_PER_MW)))
    own_step = sparse.csr_array(sparse.vstack(blocks))
    of_heat = weight.tocoo()
    kept = of_heat.col >= limits.span["temperature"].start
    if not kept.any():
        return own_step, sparse.csr_array((len(row_step), steps * places))
    of_heat = sparse.csr_array((of_heat.data[kept], (of_heat.row[kept], of_heat.col[kept])), shape=weight.shape)
    heat = heat_slopes(limits, thermal, sensitivities, row_step, of_heat).tocoo()
    now = heat.col // places == row_step[heat.row]
    in_step = sparse.csr_array((heat.data[now], (heat.row[now], heat.col[now] % places)), shape=own_step.shape)
    return own_step + in_step, sparse.csr_array((heat.data[~now], (heat.row[~now], heat.col[~now])), shape=heat.shape)


def take(rows: Limits, chosen: Flags) -> Limits:
    (index,) = np.nonzero(chosen)
    by_row = ("component", "key", "step", "excess_eur", "eur_per_mw", "earlier_eur_per_mw")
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
        earlier_eur_per_mw=sparse.csr_array(sparse.vstack([rows.earlier_eur_per_mw, cuts.earlier_eur_per_mw])),
    )
