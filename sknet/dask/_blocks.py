"""Dask arrays as lists of row blocks, and back."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import dask.array as da
import numpy as np
from dask import delayed
from dask.delayed import Delayed
from numpy.typing import DTypeLike

from sknet._base._ragged import starts_of
from sknet._spaces import Metric

T = TypeVar("T")
_FAN_IN = 8


class Block(NamedTuple):
    """A delayed value that is about the rows from `start` to `stop`."""

    value: Delayed
    start: int
    stop: int


def row_blocks(X: da.Array) -> list[Block]:
    """Return the blocks of X that are not empty, each with all columns."""
    if not isinstance(X, da.Array) or X.ndim == 0:
        raise TypeError(
            f"X must be a Dask array of samples, not a {type(X).__name__}. Use "
            "dask.array.from_array, or DataFrame.to_dask_array."
        )
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    if X.shape[0] == 0:
        raise ValueError("Found 0 sample(s) in X while a minimum of 1 is required.")
    X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
    starts = starts_of(np.array(X.chunks[0])).tolist()
    blocks = map(Block, X.to_delayed().ravel(), starts, starts[1:])
    return [block for block in blocks if block.stop > block.start]


def stacked(blocks: list[Block], dtype: DTypeLike, *width: int) -> da.Array:
    return da.concatenate(
        [
            da.from_delayed(value, (stop - start, *width), dtype)
            for value, start, stop in blocks
        ]
    )


def reduced(merge: Callable[[list[T]], T], parts: list[Delayed]) -> Delayed:
    """Merge delayed parts a few at a time, keeping their order."""
    while True:
        firsts = range(0, len(parts), _FAN_IN)
        parts = [delayed(merge)(parts[first : first + _FAN_IN]) for first in firsts]
        if len(parts) == 1:
            return parts[0]


def require_one_metric(metric: Metric) -> None:
    if metric.tabulated or metric.learns_from_samples:
        raise ValueError(
            f"metric={metric.name!r} depends on all samples at once, so blocks would "
            "disagree. Pass its V or VI if it has one, a table in place of sets, or "
            "another metric."
        )
