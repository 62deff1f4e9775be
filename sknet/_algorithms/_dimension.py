"""Doubling dimension (the paper's section 9) and intrinsic dimension.

docs/dimension.md proves the bounds.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sknet._base._progress import Task, reporting
from sknet._base._types import Distances, Rows
from sknet._nets._permutation import Order, greedy_order
from sknet._search._index import count_earlier
from sknet._search._planner import build_index
from sknet._spaces import Space, spread_rows

_BALL_SIZE = 1000  # a larger ball is covered by way of a sample
_MAX_SCALES = 32
_N_NEIGHBORS = 4
_N_QUERIES = 5000
_COUNTS_PER_POINT = 2000  # past this, the upper bound is not worth counting


class Covers(NamedTuple):
    """What it took to cover sampled balls with balls of half their radius."""

    counts: np.ndarray  # the most per scale
    needed: int  # no cover of some ball does with fewer
    largest_ball: int


def neighbor_lengths(space: Space, rng: np.random.RandomState) -> np.ndarray:
    """Return the positive lengths from some distinct points to their neighbours."""
    n, k = len(space), min(_N_NEIGHBORS, len(space) - 1)
    queries = space.take(np.sort(rng.permutation(n)[:_N_QUERIES]))
    distances = build_index(space, k=k).nearest(queries, k + 1)[0][:, 1:]
    return space.to_length(distances[distances[:, 0] > 0])


def scales_between(low: float, high: float) -> np.ndarray:
    """Return rising radii, two per doubling where that makes few enough."""
    doublings = max(np.log2(high) - np.log2(low), 0)
    return np.geomspace(high, low, min(int(2 * doublings) + 1, _MAX_SCALES))[::-1]


def cover_balls(
    space: Space, centers: Rows, scales: Distances, rng: np.random.RandomState
) -> Covers:
    kernel, shuffled = space.kernel(), rng.permutation(len(space))
    counts, needed, largest = np.ones(len(scales), dtype=np.intp), 2, 1
    with Task("Covering balls", len(centers)) as task, reporting(False):
        for center in centers:
            others = shuffled[shuffled != center]
            lengths = space.to_length(kernel.matrix([center], others)[0])
            for i, scale in enumerate(scales):
                inside = np.flatnonzero(lengths <= scale)[: _BALL_SIZE - 1]
                if len(inside):
                    edge = inside[lengths[inside].argmax()]
                    rows, radius = np.r_[center, others[inside]], lengths[edge]
                    count, apart = _cover(
                        space, rows, others[edge], radius, kernel.slack
                    )
                    counts[i], needed = max(counts[i], count), max(needed, apart)
                    largest = max(largest, len(rows))
            task.advance(1)
    return Covers(counts, needed, largest)


def _cover(
    space: Space, rows: Rows, edge: int, radius: float, slack: float
) -> tuple[int, int]:
    """Return how many balls of half `radius` cover `rows`, and a number they need."""
    half = space.to_distance(radius / 2)
    from_center = greedy_order(space, radius=half, rows=rows)
    # No ball of half the radius holds two points that are over `radius` apart.
    apart = space.to_distance(radius * (1 + 4 * slack))
    from_edge = greedy_order(space, radius=apart, rows=rows, chosen=np.array([edge]))
    return len(from_center.rows), len(from_edge.rows)


def most_balls_needed(space: Space, order: Order) -> int:
    """Return the most picks, up to any pick p, within 6 insertion radii of p."""
    picks, n = space.take(order.rows), len(order.rows)
    index, slack = build_index(picks), picks.kernel().slack
    reach = space.to_distance(space.to_length(order.radii) * (6 + 24 * slack))
    if count_earlier(index, spread_rows(n, 32), reach).mean() > _COUNTS_PER_POINT:
        return n
    return int(count_earlier(index, np.arange(n), reach).max()) + 1


def _cap(height: np.ndarray, d: float) -> np.ndarray:
    """Return the share of the unit d-ball that lies above `height`."""
    return special.betainc((d + 1) / 2, (d + 1) / 2, (1 - height.clip(-1, 1)) / 2)


def _log_lengths_in_ball(d: float, shares: np.ndarray) -> np.ndarray:
    """Return, for points across the unit d-ball, the log radii that hold `shares`."""
    offset = ((np.arange(64)[:, None] + 0.5) / 64) ** (1 / d)
    low, high = np.log(shares) / d, np.log(1 + offset)
    for _ in range(36):
        middle = (low + high) / 2
        r = np.exp(middle)
        plane = (1 + offset**2 - r**2) / (2 * offset)  # where the two spheres meet
        too_large = _cap(plane, d) + r**d * _cap((offset - plane) / r, d) > shares
        low, high = np.where(too_large, low, middle), np.where(too_large, middle, high)
    return low


def _mean_log_ratio(logs: np.ndarray) -> float:
    return float((logs[:, -1:] - logs[:, :-1]).mean())


def intrinsic_dimension(lengths: Distances, n: int) -> float:
    """Return the d for which n points in a d-ball have these neighbour ratios.

    Far from any boundary, the mean of ``log(last length / earlier length)`` is
    1 / d. A finite sample has a boundary and reads low; the ball says by how much.
    """
    k = lengths.shape[1]
    if k < 2 or not len(lengths):
        return 1.0
    observed = _mean_log_ratio(np.log(lengths))
    shares = np.exp(special.digamma(np.arange(1, k + 1)) - special.digamma(n))

    def excess(log_d: float) -> float:
        return _mean_log_ratio(_log_lengths_in_ball(np.exp(log_d), shares)) - observed

    low, high = np.log(0.5), np.log(min(n - 1, 1000))  # n points span n - 1 at most
    if excess(low) <= 0:
        return min(1 / observed, 0.5)
    if excess(high) >= 0:
        return float(np.exp(high))
    return float(np.exp(optimize.brentq(excess, low, high, xtol=1e-5)))
