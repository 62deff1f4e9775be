"""Metrics that are the user's own functions, on samples of any type."""

from collections.abc import Callable, Mapping, Set
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.metrics import DistanceMetric
from sklearn.utils import check_array

from sknet._base._storage import record
from sknet._base._types import Params, Samples, Table
from sknet._input._tables import densify, read_table
from sknet._spaces._kernel import Kernel
from sknet._spaces._space import Metric, Space
from sknet._spaces.callables._kernels import PythonKernel


def is_frame(X: Samples) -> bool:
    return hasattr(X, "columns") and hasattr(X, "to_numpy")


def read_objects(X: Samples) -> np.ndarray:
    """Return the items of a sequence, untouched, in an object array."""
    if isinstance(X, str | bytes | Mapping | Set) or not hasattr(X, "__len__"):
        raise TypeError(
            f"X must be a sequence of samples, not a {type(X).__name__}. For a "
            "single sample, pass [sample]."
        )
    if len(X) == 0:
        raise ValueError("Found 0 sample(s) in X while a minimum of 1 is required.")
    return np.fromiter(X, dtype=object, count=len(X))


def _as_array(X: Samples) -> np.ndarray | None:
    """Return X as an array if it is one, or is a frame or a table of numbers."""
    if isinstance(X, list | tuple) and X and isinstance(X[0], list | tuple):
        try:
            array = np.asarray(X)
        except ValueError:  # ragged
            return None
        return array if array.ndim == 2 and array.dtype.kind in "biuf" else None
    if is_frame(X):
        array = X.to_numpy()
        numeric = all(getattr(t, "kind", "O") in "biuf" for t in X.dtypes)
        return read_table(X) if numeric and array.dtype == object else array
    return np.asarray(X) if isinstance(X, np.ndarray) and X.ndim and len(X) else None


@record("callable")
class UserFunction(Metric):
    """A function of two samples, or if `batched` of one sample and many.

    `strict` is off only where the caller will scan, and so can take any number.
    `layout` is that of the fitted samples, which queries are brought to.
    """

    function: Callable
    params: Params
    batched: bool = False
    strict: bool = True
    layout: str = ""

    costly: ClassVar[bool] = True

    @property
    def unproven(self) -> bool:
        return self.triangle == "holds"

    def for_scanning(self) -> Self:
        return replace(self, triangle="fails", strict=False)

    def read(self, X: Samples) -> Table:
        if sparse.issparse(X) or isinstance(self.function, DistanceMetric):
            return read_table(X)
        array = None if self.layout == "objects" else _as_array(X)
        if array is None:
            return read_objects(X)
        if array.ndim == 2 and array.dtype.kind in "biuf":
            # Narrow integers would wrap around in the user's `a - b`.
            if array.dtype.kind in "iu" and array.itemsize < 8:
                array = array.astype(np.int64)
            wide = np.float64 if array.dtype.char == "e" else array.dtype
            native = np.dtype(wide).newbyteorder("=")
            return check_array(array, dtype=native, order="C", input_name="X")
        return array

    def learn(self, samples: Table) -> Self:
        if sparse.issparse(samples):
            keep = not isinstance(self.function, DistanceMetric)
            return replace(self, layout="sparse" if keep else "array")
        objects = samples.dtype == object and samples.ndim == 1
        return replace(self, layout="objects" if objects else "array")

    def prepare(self, samples: Table) -> Table:
        if self.layout == "sparse":
            return sparse.csr_array(samples)
        return densify(samples, self.name)

    def own(self, points: Table) -> Table:
        if self.layout != "objects":
            return super().own(points)
        # Arrays may be views of one that the user goes on to change.
        return read_objects([x.copy() if type(x) is np.ndarray else x for x in points])

    def join(self, parts: list[Table]) -> Table:
        if len({(part.shape[1:], part.dtype.kind == "O") for part in parts}) > 1:
            parts = [read_objects(part) for part in parts]
        return super().join(parts)

    def _samples(self, space: Space) -> Table:
        if self.layout == "sparse":
            return sparse.csr_matrix(space.points)
        view = space.points.view()
        view.flags.writeable = False
        return view

    def kernel(self, left: Space, right: Space) -> Kernel:
        function: Callable = self.function
        if isinstance(function, DistanceMetric):
            function = partial(_pairwise, function)
        elif self.params:
            function = partial(function, **self.params)
        a, b = self._samples(left), self._samples(right)
        first_rows = left.first_row, right.first_row
        return PythonKernel(function, a, b, self.batched, self.strict, first_rows)

    def words(self, points: Table) -> None:
        return None


def _pairwise(
    metric: DistanceMetric, sample: np.ndarray, others: np.ndarray
) -> np.ndarray:
    return metric.pairwise(sample[None].copy(), others)[0]
