"""How temperatures answer to the dispatch. Heat lingers, so a temperature's row reaches into earlier steps."""

import numpy as np
from scipy import sparse

from lfm.aging.gradient import ultimate_k_per_pu
from lfm.aging.thermal import ThermalDay
from lfm.arrays import Floats, Ints
from lfm.dso.limits import SoftLimits
from lfm.grid.sensitivities import Sensitivities, Weights

_SMALLEST_SHARE = 1e-5  # of a row's steepest slope
_ASSETS_AT_ONCE = 128


def heat_slopes(
    limits: SoftLimits, thermal: ThermalDay, sensitivities: Sensitivities, step_of_row: Ints, weight: sparse.csr_array
) -> sparse.csr_array:
    """d(weighted sums of temperatures) / d(MW) by (row, step × place), for weights by (row, limit)."""
    state = sensitivities.state
    steps, places = state.dispatch_mw.shape
    entries = weight.tocoo()
    assets, asset = np.unique(limits.position[entries.col], return_inverse=True)
    day = thermal.take(assets)
    k_per_pu = ultimate_k_per_pu(day.model, state.loading_pu[:, assets]) * day.energised[:, None] * day.response
    retained = (1 - day.response)[:, asset]
    # The top oil has only the slow rise.
    counts = np.stack([np.ones(len(asset), dtype=bool), entries.col < limits.span["top_oil"].start])

    by_step = []
    for step in range(steps):
        age = step_of_row[entries.row] - step
        per_pu = (k_per_pu[step][:, asset] * retained ** np.maximum(age, 0) * counts).sum(axis=0) * (age >= 0)
        rows = sparse.csr_array((entries.data * per_pu, (entries.row, asset)), shape=(weight.shape[0], len(assets)))
        slopes = rows @ _loading_per_mw(sensitivities, step, assets) if per_pu.any() else (weight.shape[0], places)
        by_step.append(sparse.csr_array(slopes))
    whole = sparse.coo_array(sparse.hstack(by_step))
    steepest = np.zeros(weight.shape[0])
    np.maximum.at(steepest, whole.row, np.abs(whole.data))
    kept = np.abs(whole.data) > _SMALLEST_SHARE * steepest[whole.row]
    return sparse.csr_array((whole.data[kept], (whole.row[kept], whole.col[kept])), shape=whole.shape)


def _loading_per_mw(sensitivities: Sensitivities, step: int, assets: Ints) -> Floats:
    every = np.arange(sensitivities.state.loading_pu.shape[1])
    parts = np.array_split(assets, -(-len(assets) // _ASSETS_AT_ONCE))
    return np.concatenate(
        [sensitivities.gradient(step, Weights(loading_pu=1.0 * (p[:, None] == every))) for p in parts]
    )
