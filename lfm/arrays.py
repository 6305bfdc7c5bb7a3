"""Arrays and their types. Where an array runs over time, the step is its first axis."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_BLOCK_VALUES = 40_000  # more than these at once outgrow the processor's cache


def steps_at_once(values_per_step: int) -> int:
    return max(_BLOCK_VALUES // values_per_step, 1)


def stepwise(function: Callable[..., Floats], *arrays: Floats) -> Floats:
    """`function(*arrays)`, a few steps at a time, for a function in which no step depends on another.

    On a large grid, finding fresh memory for a whole day's intermediate results takes longer than the arithmetic.
    """
    if arrays[0].size <= _BLOCK_VALUES:
        return function(*arrays)
    steps, at_once = len(arrays[0]), steps_at_once(arrays[0][0].size)
    head = function(*(array[:at_once] for array in arrays))
    whole = np.empty((steps, *head.shape[1:]))
    whole[:at_once] = head
    for first in range(at_once, steps, at_once):
        block = slice(first, first + at_once)
        whole[block] = function(*(array[block] for array in arrays))
    return whole
