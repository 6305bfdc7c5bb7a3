import numpy as np
import pytest

from lfm.arrays import stepwise


@pytest.mark.parametrize("shape", [(0, 5), (4, 0), (24, 30), (96, 1_000), (97, 10_001), (3, 50_000), (1, 50_000)])
def test_a_function_gives_the_same_in_blocks_of_steps_as_on_the_whole_day(shape):
    first, second = np.random.default_rng(0).normal(size=(2, *shape))

    def pair(one, other):
        return np.stack([one * other, np.exp(one)], axis=-2)

    np.testing.assert_array_equal(stepwise(pair, first, second), pair(first, second))
