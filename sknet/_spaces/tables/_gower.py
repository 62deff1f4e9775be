"""Gower's distance, for tables that mix numbers and categories."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from sknet._base._storage import record
from sknet._base._types import Rows, Samples
from sknet._input._tables import densify
from sknet._spaces._kernel import Kernel
from sknet._spaces._sketch import Sketch
from sknet._spaces._space import Metric, Space
from sknet._spaces.callables._functions import is_frame, read_objects
from sknet._spaces.vectors._kernels import DenseKernel

_BINS = 12  # per categorical column, in the sketch


@dataclass
class Columns:
    """A table: float arrays for numbers, object arrays for categories."""

    names: list[object]
    values: list[np.ndarray]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values[0]), len(self.values)

    def __getitem__(self, rows: Rows | slice) -> np.ndarray:
        return np.column_stack([column[rows] for column in self.values])


def _is_missing(value: object) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA
        return True


def _read_column(column: Any) -> np.ndarray:
    is_category = getattr(column.dtype, "name", "") == "category"
    values = np.asarray(column, dtype=object if is_category else None)
    if values.dtype.kind in "mM":
        since = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
        return since / np.timedelta64(1, "s")
    if values.dtype.kind in "iuf":
        return values.astype(np.float64)
    items = [None if _is_missing(value) else value for value in values.tolist()]
    kinds = set(map(type, items)) - {type(None)}
    if (
        not is_category
        and kinds
        and all(k is not bool and issubclass(k, Real) for k in kinds)
    ):
        return np.array(items, dtype=np.float64)
    return read_objects(items)


def _labels(values: np.ndarray) -> list[object]:
    return [None if value != value else value for value in values.tolist()]


@record("gower")
class Gower(Metric):
    """The mean over columns of ``|a - b| / range`` or, for categories, ``a != b``.

    Points hold numbers as they are and categories as positions in `categories`, -1
    if unseen. Nothing is clipped, so new values keep the triangle inequality. A
    constant column has no range, and is compared like a category.
    """

    declared: tuple[object, ...] = ()
    categories: tuple[np.ndarray | None, ...] = ()
    limits: np.ndarray | None = None

    loose_sketch: ClassVar[bool] = True

    @property
    def learns_from_samples(self) -> bool:
        return True

    def read(self, X: Samples) -> Columns:
        if sparse.issparse(X):
            X = densify(X, self.name)
        if not is_frame(X):
            X = np.asarray(X, dtype=None if isinstance(X, np.ndarray) else object)
        if len(X.shape) != 2 or 0 in X.shape:
            raise ValueError(
                "metric='gower' takes a table with at least one row and column, but X "
                f"has shape {X.shape}. Reshape your data."
            )
        places = range(X.shape[1])
        names, cells = list(getattr(X, "columns", places)), getattr(X, "iloc", X)
        return Columns(names, [_read_column(cells[:, c]) for c in places])

    def learn(self, samples: Columns) -> Self:
        for name in self.declared:
            if name not in samples.names:
                raise ValueError(
                    f"metric_params['categorical'] lists {name!r}, which is not among "
                    f"the columns of X: {samples.names}."
                )
        categories = tuple(
            np.empty(0, object)
            if values.dtype == object or name in self.declared
            else None
            for name, values in zip(samples.names, samples.values, strict=True)
        )
        limits = np.repeat([[np.inf], [-np.inf]], len(categories), axis=1)
        return replace(self, categories=categories, limits=limits).relearn([], samples)

    def relearn(self, spaces: list[Space], samples: Columns) -> Self:
        assert self.limits is not None
        categories, limits, grown = list(self.categories), self.limits.copy(), False
        for c, known in enumerate(categories):
            if known is None:
                values = self._numbers(samples, c)
                limits[0, c] = min(limits[0, c], values.min())
                limits[1, c] = max(limits[1, c], values.max())
            else:
                seen = list(dict.fromkeys([*known, *_labels(samples.values[c])]))
                categories[c], grown = (
                    read_objects(seen),
                    grown or len(seen) > len(known),
                )
        if not grown and np.array_equal(limits, self.limits):
            return self
        return replace(self, categories=tuple(categories), limits=limits)

    def _numbers(self, samples: Columns, c: int) -> np.ndarray:
        values = samples.values[c]
        usable = values.dtype != object and np.abs(values) < 1e150
        if not np.all(usable):
            row = np.argmin(usable)
            raise ValueError(
                f"Column {samples.names[c]!r} is numeric, but row {row} of X holds "
                f"{values[row]}. It takes numbers below 1e150 in size, and no NaN: "
                "impute them, or list the column in metric_params['categorical']."
            )
        return values

    def prepare(self, samples: Columns) -> np.ndarray:
        points = np.empty(samples.shape)
        for c, known in enumerate(self.categories):
            if known is None:
                points[:, c] = self._numbers(samples, c)
            else:
                codes = {label: code for code, label in enumerate(known)}
                points[:, c] = [codes.get(x, -1) for x in _labels(samples.values[c])]
        return points

    def _ranges(self) -> np.ndarray:
        """Return each column's range; 0 where values are only equal or not."""
        assert self.limits is not None
        ranges = self.limits[1] - self.limits[0]
        return np.where(ranges > 1e-150, ranges, 0)

    def kernel(self, left: Space, right: Space) -> Kernel:
        return DenseKernel(left.points, right.points, "gower", 1.0, self._ranges())

    def sketch(self, points: np.ndarray) -> Sketch:
        ranges = self._ranges()
        linear = np.full(self.embed(points[:1]).shape[1], 0.5)
        linear[: np.count_nonzero(ranges)] = 1 / ranges[ranges > 0]
        return Sketch.fit(self.embed, points, 1.0, linear / len(ranges))

    def embed(self, points: np.ndarray) -> np.ndarray:
        """Return the numbers, then the categories one-hot; some may share a bin."""
        parts = [points[:, self._ranges() > 0], np.zeros((len(points), 1))]
        for column, known in zip(points.T, self.categories, strict=True):
            if known is not None:
                parts.append(
                    column[:, None] % _BINS == np.arange(min(len(known), _BINS))
                )
        return np.hstack(parts)
