"""Metrics on rows of numbers."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from sknet._base._params import warn
from sknet._base._storage import record
from sknet._base._types import Samples, Table
from sknet._input._tables import densify, largest_magnitude, read_table, unit_rows
from sknet._spaces._kernel import Kernel
from sknet._spaces._sketch import Sketch
from sknet._spaces._space import Cartesian, Metric, Space, concatenate
from sknet._spaces.vectors._kernels import DenseKernel, SparseKernel

# Sparse rows this narrow are stored dense, where they gain the SIMD search.
NARROW = 32
_SPARSE_FORMULAS = {"l1", "l2", "linf", "lp", "squared", "cosine"}
_SPARSE_FORMULAS |= {"braycurtis", "canberra"}
_SKETCH_NORMS = {"l1", "l2", "linf", "lp", "squared", "cosine", "angle"}


def check_width(name: str, values: np.ndarray, shape: tuple[int, ...]) -> None:
    if values.shape != shape:
        raise ValueError(
            f"metric_params[{name!r}] has shape {values.shape}, but X has "
            f"{shape[0]} columns: it must have shape {shape}."
        )


@record("vectors")
class Vectors(Metric):
    """A formula of the coordinate kernels, with a weight per column or without."""

    formula: str
    p: float = 2.0
    weight: np.ndarray | None = None
    is_sparse: bool = False

    @property
    def has_gaps(self) -> bool:
        return self.formula in ("nan_euclidean", "indefinite")

    def read(self, X: Samples) -> Table:
        return read_table(X, allow_nan=self.formula == "nan_euclidean")

    def learn(self, samples: Table) -> Self:
        width = samples.shape[1]
        if self.weight is not None:
            check_width("w", self.weight, (width,))
        elif sparse.issparse(samples) and self.formula in _SPARSE_FORMULAS:
            return replace(self, is_sparse=width > NARROW)
        return self

    def prepare(self, samples: Table) -> Table:
        if self.is_sparse:
            table = sparse.csr_array(samples)
        else:
            table = densify(samples, self.name)
        self._check_range(table)
        return table

    def _gain(self) -> float:
        """Return the most by which the metric multiplies a coordinate."""
        scale = self._scale()
        return 1.0 if scale is None else float(scale.max())

    def _check_range(self, table: Table) -> None:
        """Refuse coordinates whose distances, or sums of a few, would be infinite."""
        limit = 1e150 if self.formula == "squared" or self.has_gaps else 1e305
        limit *= float(table.shape[1]) ** -max(1, 1 / self.p) / max(self._gain(), 1)
        if self.has_gaps:
            table = np.nan_to_num(table)
        if largest_magnitude(table) > limit:
            raise ValueError(
                f"X holds values above {limit:.1e} in size, where {self.name} "
                "distances overflow float64. Divide X by a constant."
            )

    def _scale(self) -> np.ndarray | None:
        if self.weight is None:
            return None
        return np.where(self.weight > 0, self.weight ** (1 / self.p), 0.0)

    def kernel(self, left: Space, right: Space) -> Kernel:
        a, b = left.points, right.points
        if self.is_sparse:
            return SparseKernel(a, b, self.formula, self.p)
        return DenseKernel(a, b, self.formula, self.p, self.weight, self._scale())

    def cartesian(self, points: Table) -> Cartesian | None:
        if points.shape[1] == 1:  # where all norms are multiples of each other
            fits = self.formula in ("l1", "l2", "linf", "lp") and self._gain() > 0
        else:
            fits = self.formula == "l2" and self.weight is None and not self.is_sparse
        return Cartesian(points, self._gain()) if fits else None

    def sketch(self, points: Table) -> Sketch | None:
        if self.is_sparse or self.p < 1 or self.formula not in _SKETCH_NORMS:
            return None
        return Sketch.fit(self.embed, points, self.p, self._scale())


@record("directions")
class Directions(Vectors):
    """Cosine, correlation and angles: functions of the chord between unit rows."""

    def learn(self, samples: Table) -> Self:
        return super().learn(samples) if self.name == "cosine" else self

    def prepare(self, samples: Table) -> Table:
        table = super().prepare(samples)
        if self.name == "correlation":
            shifted = table - table[:, :1]  # a constant row becomes exactly zero
            table = shifted - shifted.mean(axis=1, keepdims=True)
        if self.name == "angular":
            if not (nonzero := table.any(axis=1)).all():
                raise ValueError(
                    f"Row {nonzero.argmin()} of X is zero, so it has no angle. Drop "
                    "it, or use metric='cosine'."
                )
            table = table.astype(np.float64, copy=False)
        return unit_rows(table)

    def kernel(self, left: Space, right: Space) -> Kernel:
        kernel = super().kernel(left, right)
        if self.formula == "cosine":  # some rows may have been scaled in float32
            kernel.slack = 1e-6
        return kernel


@record("haversine")
class Haversine(Vectors):
    """Great-circle distance, as the angle between points of the unit sphere."""

    def prepare(self, samples: Table) -> np.ndarray:
        if samples.shape[1] != 2:
            raise ValueError(
                "Haversine distance only valid in 2 dimensions, (lat, lon), but X "
                f"has {samples.shape[1]} columns."
            )
        lat, lon = np.array(densify(samples, self.name).T, np.float64, order="C")
        if largest_magnitude(lat) > 1.571 or largest_magnitude(lon) > 6.284:
            warn(
                "metric='haversine' takes (lat, lon), in that order and in radians, "
                "but X is out of that range. Convert degrees with np.radians(X)."
            )
        ring = np.cos(lat)
        return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)])


@record("whitened")
class Whitened(Vectors):
    """Standardised Euclidean (`weight`) and Mahalanobis distance (`factor`).

    What the user does not give is `estimated` from the fitted samples. An
    indefinite matrix has no factor, and is itself kept as `factor`.
    """

    factor: np.ndarray | None = None
    estimated: bool = False

    @property
    def learns_from_samples(self) -> bool:
        return self.estimated

    def learn(self, samples: Table) -> Self:
        width = samples.shape[1]
        if self.estimated:
            return self._estimate(densify(samples, self.name).astype(np.float64))
        if self.factor is not None:
            check_width("VI", self.factor, (width, width))
        elif self.weight is not None:
            check_width("V", self.weight, (width,))
        return self

    def relearn(self, spaces: list[Space], samples: Table) -> Self:
        if not self.estimated:
            return self
        added = Space(self, self.prepare(samples))
        return self.learn(concatenate([*spaces, added]).points)

    def _estimate(self, table: np.ndarray) -> Self:
        if len(table) > 1:
            variance = table.var(axis=0, ddof=1)
            if np.all((variance > 1e-300) & np.isfinite(variance)):
                if self.name == "seuclidean":
                    return replace(self, weight=1 / variance)
                correlation = np.atleast_2d(np.corrcoef(table.T))
                if np.linalg.cond(correlation) < 1e12:
                    factor = square_root(np.linalg.inv(correlation))
                    assert factor is not None
                    return replace(self, factor=factor / np.sqrt(variance))
        raise ValueError(
            f"metric={self.name!r} cannot be estimated from X (n_samples = "
            f"{len(table)}): a column is constant, or follows from the others. Drop "
            "it, or pass metric_params={'V': ...}."
        )

    def _gain(self) -> float:
        if self.factor is None:
            return super()._gain()
        return float(np.abs(self.factor).sum())

    def kernel(self, left: Space, right: Space) -> Kernel:
        if self.factor is None:
            return super().kernel(left, right)
        kernel = DenseKernel(left.points, right.points, self.formula, 2.0, self.factor)
        kernel.slack = 1e-8
        return kernel

    def sketch(self, points: Table) -> Sketch | None:
        if self.factor is None:
            return super().sketch(points)
        # Rounding in the product grows with the condition of the scaled factor.
        sizes = np.abs(self.factor).max(axis=0)
        if not sizes.all() or np.linalg.cond(self.factor / sizes) > 1e8 / len(sizes):
            return None
        return Sketch.fit(self.embed, points, 2.0, np.ascontiguousarray(self.factor.T))


def square_root(VI: np.ndarray) -> np.ndarray | None:
    """Return F with ``F.T @ F`` equal to the symmetric part of `VI`, if any."""
    VI = (VI + VI.T) / 2
    try:
        return np.ascontiguousarray(np.linalg.cholesky(VI).T)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(VI)
    if values[0] < -1e-8 * abs(values[-1]):
        return None
    return np.ascontiguousarray((vectors * np.sqrt(np.maximum(values, 0))).T)
