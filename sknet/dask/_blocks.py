"""Dask arrays and data frames as lists of row blocks, and back."""

import sys
from typing import TYPE_CHECKING, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from numpy.typing import DTypeLike

from sknet._base._ragged import starts_of
from sknet._base._storage import State, Stored
from sknet._base._types import Samples
from sknet._estimators._base import MetricEstimator
from sknet._spaces import Metric, Space
from sknet.dask._tasks import Anchor, Call, each, layer, one

if TYPE_CHECKING:
    import pandas as pd


class Blocks(NamedTuple):
    """Delayed values. Value i is about the rows from ``starts[i]`` up to the next."""

    values: list[Delayed]
    starts: list[int]

    @property
    def n_rows(self) -> int:
        return self.starts[-1]

    def spans(self) -> list[tuple[Delayed, int, int]]:
        return list(zip(self.values, self.starts, self.starts[1:], strict=False))

    def of(self, values: list[Delayed]) -> "Blocks":
        return Blocks(values, self.starts)


def _is_frame(X: Samples) -> bool:
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(X, frames.DataFrame | frames.Series)


def is_lazy(X: Samples) -> bool:
    return isinstance(X, da.Array) or _is_frame(X)


def row_blocks(estimator: MetricEstimator, X: da.Array, reset: bool) -> Blocks:
    """Return the blocks of X that are not empty, and record or check its columns."""
    if not is_lazy(X) or X.ndim == 0:
        raise TypeError(
            f"X must be a Dask array or data frame of samples, not a "
            f"{type(X).__name__}. Use dask.array.from_array or "
            "dask.dataframe.from_pandas."
        )
    if _is_frame(X):
        values = X.to_delayed()
        sizes = dask.compute(*each(len, values))
        header = one(_header, values[0]).compute()
    else:
        if np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
        values, sizes = X.to_delayed().ravel(), X.chunks[0]
        header = np.empty((0, *X.shape[1:]))
    if not sum(sizes):
        raise ValueError("Found 0 sample(s) in X while a minimum of 1 is required.")
    estimator._check_columns(header, (sum(sizes), *header.shape[1:]), reset)
    kept = np.flatnonzero(sizes)
    return Blocks([values[i] for i in kept], starts_of(np.take(sizes, kept)).tolist())


def _header(frame: "pd.DataFrame") -> object:
    return frame.iloc[:0].copy()


def _pick(value: tuple, at: int | None, anchor: Anchor) -> object:
    return value if at is None else value[at]


def stacked(
    blocks: Blocks, anchor: Anchor, dtype: DTypeLike, *width: int, at: int | None = None
) -> da.Array:
    """Return an array of the blocks, or of their items `at` one position."""
    calls = (Call(_pick, value, at=at, anchor=anchor) for value in blocks.values)
    values = layer(calls, n_axes=1 + len(width))
    chunks = tuple(np.diff(blocks.starts).tolist()), *((size,) for size in width)
    meta = np.empty((0,) * len(chunks), dtype)
    return da.Array(values[0].dask, values[0].key[0], chunks, meta=meta)


def _learn(block: Samples, metric: Metric) -> Metric:
    return metric.learn(metric.read(block))


def learned(metric: Metric, blocks: Blocks) -> Metric:
    """Return the metric that all blocks are read and measured by."""
    require_one_metric(metric)
    metric = one(_learn, blocks.values[0], metric=metric).compute()
    require_one_metric(metric)
    return metric


def _read(block: Samples, metric: Metric) -> Space:
    return Space(metric, metric.prepare_own(metric.read(block)))


def spaces_of(blocks: Blocks, metric: Metric) -> Blocks:
    return blocks.of(each(_read, blocks.values, metric=metric))


def require_one_metric(metric: Metric) -> None:
    if metric.tabulated or metric.learns_from_samples:
        raise ValueError(
            f"metric={metric.name!r} depends on all samples at once, so blocks would "
            "disagree. Pass its V or VI if it has one, a table in place of sets, or "
            "another metric."
        )


def state_without(estimator: MetricEstimator, *names: str) -> State:
    """Return the stored form, less the attributes that live on the workers."""
    lighter = Stored()
    vars(lighter).update({k: v for k, v in vars(estimator).items() if k not in names})
    return lighter.__getstate__()
