"""Arrays that start on a line of the cache, so that no load of a row straddles two."""

import math

import numpy as np
from numpy.typing import DTypeLike

_LINE = 64  # bytes


def _aligned(spare: np.ndarray, size: int) -> np.ndarray:
    skip = -spare.__array_interface__["data"][0] % _LINE // spare.itemsize
    return spare[skip : skip + size]


def aligned_zeros(size: int) -> np.ndarray:
    """Return so many float32 zeros."""
    return _aligned(np.zeros(size + _LINE // 4, dtype=np.float32), size)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    size = math.prod(shape)
    return _aligned(np.empty(size + _LINE, dtype), size).reshape(shape)
