"""The order in which a grid's equations are eliminated. It decides how fast each later solve is."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from lfm.arrays import Ints


def elimination_order(matrix: sparse.csc_array) -> Ints:
    """Minimum degree, which keeps the factors sparse, and then all the leaves of its tree before their parents.

    SuperLU treats related columns that stand side by side as a dense block, and calls BLAS for each. A feeder's
    blocks are 2 × 2, so the calls would take several times as long as the arithmetic. This order keeps them apart.
    """
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    below_diagonal = sparse.csc_array(sparse.tril(abs(factors.L) + abs(factors.U).T, -1))
    below_diagonal.sort_indices()
    (children,) = np.nonzero(np.diff(below_diagonal.indptr))
    parents = below_diagonal.indices[below_diagonal.indptr[children]]
    height = [0] * matrix.shape[0]
    for child, parent in zip(children.tolist(), parents.tolist(), strict=True):
        height[parent] = max(height[parent], height[child] + 1)
    return np.argsort(factors.perm_c)[np.argsort(height, kind="stable")]


def factorise_in_order(matrix: sparse.csc_array) -> SuperLU:
    """Of a matrix that is in its `elimination_order`. Without `SymmetricMode`, SuperLU would reorder it."""
    options = {"SymmetricMode": True}
    return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1, options=options)
