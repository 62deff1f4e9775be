"""Intrinsic dimension, from how the distances to neighbours grow with their rank.

Far from any boundary, their logarithms grow 1 / d as fast as that of the rank. A finite
sample has a boundary and reads low; as many points in a d-ball say by how much.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sknet._base._types import Distances
from sknet._search.planning._deferred import Deferred
from sknet._search.planning._planner import Settings
from sknet._spaces import Space

_FINEST = 4  # neighbours; they suit random samples best
_WIDE = 16, 32, 64, 128, 256  # neighbours at the scales above
_QUERIES, _WIDE_QUERIES = 5000, 500
_ROWS_PER_NEIGHBOR = 6  # a ball with more of the data is mostly boundary
_TIED = 0.05  # the share of rows with equally near neighbours that shows a lattice
_STEADY = 1.12  # two scales agree if within this; sampling alone gives about half of it
_REGULAR = 1.25  # a jittered grid reads this much higher at its step; curvature, less


class Intrinsic(NamedTuple):
    dimension: float
    is_steady: bool
    spacing: float  # the usual length to a nearest neighbour; inf if there is none


def _cap(height: np.ndarray, d: float) -> np.ndarray:
    """Return the share of the unit d-ball that lies above `height`."""
    return special.betainc((d + 1) / 2, (d + 1) / 2, (1 - height.clip(-1, 1)) / 2)


def _log_lengths_in_ball(d: float, shares: np.ndarray) -> np.ndarray:
    """Return, for points across the unit d-ball, the log radii that hold `shares`."""
    offset = ((np.arange(64)[:, None] + 0.5) / 64) ** (1 / d)
    low, high = np.log(shares) / d, np.log(1 + offset)
    for _ in range(24):
        middle = (low + high) / 2
        r = np.exp(middle)
        plane = (1 + offset**2 - r**2) / (2 * offset)  # where the two spheres meet
        too_large = _cap(plane, d) + r**d * _cap((offset - plane) / r, d) > shares
        low, high = np.where(too_large, low, middle), np.where(too_large, middle, high)
    return low


def _calibrated(logs: np.ndarray, n: int, low: slice, high: slice) -> float:
    """Return the d that explains how log lengths grow between two runs of ranks."""
    observed = logs[:, high].mean() - logs[:, low].mean()
    ranks = special.digamma(np.arange(1, logs.shape[1] + 1)) - special.digamma(n)
    thirds = np.array_split(ranks[low], min(len(ranks[low]), 3))
    log_shares = np.array([part.mean() for part in (*thirds, ranks[high])])
    weights = np.array([len(part) for part in thirds]) / len(ranks[low])

    def excess(log_d: float) -> float:
        expected = _log_lengths_in_ball(np.exp(log_d), np.exp(log_shares))
        return float((expected[:, -1] - expected[:, :-1] @ weights).mean() - observed)

    least, most = np.log(0.5), np.log(min(n - 1, 1000))  # n points span n - 1 at most
    if excess(least) <= 0:
        return float(min((ranks[high].mean() - ranks[low].mean()) / observed, 0.5))
    if excess(most) >= 0:
        return float(np.exp(most))
    return float(np.exp(optimize.brentq(excess, least, most, xtol=1e-4)))


def intrinsic_dimension(space: Space, rng: np.random.RandomState) -> Intrinsic:
    """Read two or more distinct points at the finest scale that is not their step's."""
    n, shuffled = len(space), rng.permutation(len(space))
    index = Deferred(space, Settings(k=_FINEST))

    def lengths_to(k: int, n_queries: int) -> Distances:
        queries = space.take(np.sort(shuffled[:n_queries]))
        distances = index.nearest(queries, k + 1, 0.0, None)[0][:, 1:]
        return space.to_length(distances[distances[:, 0] > 0])

    lengths = lengths_to(min(_FINEST, n - 1), _QUERIES)
    if not len(lengths):
        return Intrinsic(1.0, True, np.inf)
    logs, spacing = np.log(lengths), float(np.median(lengths[:, 0]))
    if n < 3:
        return Intrinsic(1.0, True, spacing)
    finest = _calibrated(logs, n, slice(-1), slice(-1, None))
    is_random = (np.diff(logs) < 1e-6).any(axis=1).mean() < _TIED
    wide = [k for k in _WIDE if k * _ROWS_PER_NEIGHBOR <= n]
    found: list[float] = []
    for k in wide:
        if k > logs.shape[1]:  # random samples seldom need more than the first
            logs = np.log(lengths_to(wide[-1] if found else k, _WIDE_QUERIES))
        found.append(_calibrated(logs, n, slice(k // 4, k // 2), slice(k // 2, k)))
        if is_random and finest <= _REGULAR * found[0]:
            break
    if is_random and len(found) <= 1:
        return Intrinsic(finest, True, spacing)
    # A lattice reads high by less and less, so take the last two scales that agree.
    steady = np.flatnonzero(np.abs(np.diff(np.log(found))) <= np.log(_STEADY))
    if len(steady):
        return Intrinsic(found[steady[-1] + 1], True, spacing)
    return Intrinsic(finest if is_random or not found else found[-1], False, spacing)
