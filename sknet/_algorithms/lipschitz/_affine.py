"""A bound on slopes for targets that are nearly an affine map of the points."""

import numpy as np

from sknet._spaces import Space, spread_rows

_NONE = np.inf, 0.0
_SAMPLE = 4096  # rows that the map is fitted to
_MOST_ENTRIES = 64 * 64  # of the map; each takes a long double product per row
_NEARLY = 1e-3  # of the targets' extent; a worse fit bounds nothing of use


def affine_bound(space: Space, target: Space) -> tuple[float, float]:
    """Return `gain` and `play`: no pair rises by more than ``gain * run + play``."""
    left, right = (side.metric.cartesian(side.points) for side in (space, target))
    if left is None or right is None:
        return _NONE
    if left.rows.shape[1] * right.rows.shape[1] > _MOST_ENTRIES:
        return _NONE
    # Long doubles, where a CPU has them, add no rounding to that of the targets.
    X, Y = (side.rows.astype(np.longdouble) - side.rows[0] for side in (left, right))
    some = spread_rows(len(X), _SAMPLE)
    matrix = np.zeros((X.shape[1], Y.shape[1]))
    with np.errstate(all="ignore"):
        for _ in range(2):  # the second fit mends the rounding of the first
            errors = (Y[some] - X[some] @ matrix).astype(np.float64)
            matrix += np.linalg.lstsq(X[some].astype(np.float64), errors, rcond=None)[0]
            if not np.isfinite(matrix).all():
                return _NONE
        if not np.abs(errors).max() <= _NEARLY * np.abs(Y).max():
            return _NONE
        sizes = np.abs(X).max(axis=0) @ np.abs(matrix) + np.abs(Y).max(axis=0)
        rounding = (X.shape[1] + 2) * np.finfo(np.longdouble).eps * sizes
        play = np.hypot.reduce(np.ptp(Y - X @ matrix, axis=0) + rounding)
    gain = np.linalg.norm(matrix, 2) * (1 + 8 * np.finfo(float).eps)
    return float(gain * right.unit / left.unit), float(play * right.unit)
