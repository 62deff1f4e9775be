"""Cells around weighted means, for Euclidean rows that lie on a curved surface.

A cut through all rows meets such a surface at a slant, so many balls reach it. The
cut between two nearby means is upright. All sums here are of whole numbers and exact,
so every worker gives a row the same cell, whatever its CPU.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sknet._base._storage import record
from sknet._base._types import Distances, Rows

_CHUNK = 2**16  # numbers handled at a time, to stay in cache
_STEP = 0.25  # of a cell's mean square radius, per share of excess; more would swing


def _chunks(rows: np.ndarray, n_cells: int) -> list[slice]:
    step = max(_CHUNK // max(rows.shape[1], n_cells), 64)
    return [slice(start, start + step) for start in range(0, len(rows), step)]


def _largest(width: int) -> float:
    """Return a size of coordinates up to which float64 holds every power."""
    return 2.0 ** ((48 - width.bit_length()) // 2)


@record("diagram")
class Diagram:
    """A row goes to the centre of least *power*: its squared distance less a weight.

    Both are taken on a grid, which has `scale` steps per unit.
    """

    origin: np.ndarray
    scale: float
    centers: np.ndarray
    weights: np.ndarray

    @classmethod
    def around(cls, rows: np.ndarray, n_cells: int) -> "Diagram":
        """Return one with a grid for such rows, and no cells to speak of."""
        origin, width = rows[0].astype(np.float64), rows.shape[1]
        exponent = max(np.frexp(np.abs(rows - origin).max())[1], -900)
        scale = float(np.ldexp(_largest(width), -exponent))
        return cls(origin, scale, np.zeros((n_cells, width)), np.zeros(n_cells))

    def __len__(self) -> int:
        return len(self.centers)

    def on_grid(self, rows: np.ndarray) -> np.ndarray:
        """Clip and round. That lengthens a distance by at most a step's diagonal."""
        with np.errstate(over="ignore"):
            points = rows - self.origin
            points *= self.scale
        size = _largest(rows.shape[1])
        return np.rint(points.clip(-size, size, out=points), out=points)

    def _powers(self, points: np.ndarray) -> np.ndarray:
        """Return them, less the points' own squares."""
        powers = points @ (-2 * self.centers.T)
        powers += (self.centers**2).sum(axis=1) - self.weights
        return powers

    def nearest(self, points: np.ndarray) -> Rows:
        """Return the cells of points of the grid."""
        parts = _chunks(points, len(self))
        return np.concatenate([self._powers(points[x]).argmin(axis=1) for x in parts])

    def relaxed(self, points: np.ndarray, homes: Rows) -> "Diagram":
        """Move each centre to its points' mean, and weigh crowded cells down."""
        n, counts = len(points), np.bincount(homes, minlength=len(self))
        members = sparse.csc_array(
            (np.ones(n), homes, np.arange(n + 1)), (len(self), n)
        )
        means = np.rint(members @ points / np.maximum(counts, 1)[:, None])
        centers = np.where(counts[:, None] > 0, means, self.centers)
        some = slice(None, None, 16)
        square = np.median(((points[some] - centers[homes[some]]) ** 2).sum(axis=1))
        excess = np.minimum(counts * len(self) / n - 1, 1)
        weights = self.weights - np.rint(_STEP * square * excess)
        most = points.shape[1] * _largest(points.shape[1]) ** 2
        return replace(self, centers=centers, weights=weights.clip(-most, most))

    def homes(self, rows: np.ndarray) -> Rows:
        parts = _chunks(rows, len(self))
        return np.concatenate([self.nearest(self.on_grid(rows[x])) for x in parts])

    def reached(self, rows: np.ndarray, lengths: Distances) -> np.ndarray:
        """Mark, per cell, the balls that cross the cut between it and their home."""
        products = self.centers @ self.centers.T
        squares = products.diagonal()
        slopes = 2 * np.sqrt(squares[:, None] + squares - 2 * products)
        marks = np.empty((len(rows), len(self)), dtype=bool)
        with np.errstate(over="ignore", invalid="ignore"):
            steps = ((lengths + 1e-320) * self.scale + rows.shape[1] ** 0.5) * (
                1 + 1e-6
            )
            for part in _chunks(rows, len(self)):
                powers = self._powers(self.on_grid(rows[part]))
                homes = powers.argmin(axis=1)
                least = powers[np.arange(len(homes)), homes]
                powers -= least[:, None]
                allowed = slopes[homes]
                allowed *= steps[part, None]
                np.greater(powers, allowed, out=marks[part])
        return np.ascontiguousarray(~marks.T)
