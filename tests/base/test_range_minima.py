import numpy as np
import pytest

from sknet._base._range_minima import RangeMinima


@pytest.mark.parametrize("n", [1, 2, 15, 16, 17, 32, 33, 150])
def test_every_range(n):
    values = np.random.default_rng(n).permutation(n)
    starts, stops = np.triu_indices(n + 1, 1)
    expected = [values[start:stop].min() for start, stop in zip(starts, stops)]
    assert RangeMinima(values)(starts, stops).tolist() == expected
