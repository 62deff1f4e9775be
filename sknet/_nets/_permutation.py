"""The greedy permutation of a space (the paper's section 3.1)."""

import math
from dataclasses import dataclass

import numpy as np

from sknet._base._progress import watching
from sknet._base._types import Distances, Rows
from sknet._nets._bucket_splits import grow
from sknet._nets._builder import Builder
from sknet._spaces import Space

_CACHED_ROWS = 40_000  # fewer rows, or fewer picks, do not repay reordering
_MANY_PICKS = 500


@dataclass(frozen=True)
class Order:
    """A prefix of the greedy permutation, and how it covers the points.

    Attributes
    ----------
    rows, radii : (k,)
        The picks, and the distance from each to the earlier ones.
    predecessors : (k,)
        The position in `rows` of each pick's nearest earlier pick.
    centers, distances : (n,)
        The position of each row's nearest pick, and the distance to it. Rows that
        took no part have centre -1.
    """

    rows: Rows
    radii: Distances
    predecessors: Rows
    centers: Rows
    distances: Distances


class TooCostly(Exception):
    """The builder prunes too little to be worth finishing."""


def local_order(space: Space, rows: Rows) -> np.ndarray | None:
    """Return `rows` with near points together, if there is a sketch to tell by.

    Work that jumps between neighbours then stays in the CPU's cache.
    """
    sketch = space.metric.sketch(space.points)
    if sketch is None:
        return None
    images = sketch.apply(space.metric.embed, space.points)
    order = rows.astype(np.int32)
    grow(space.kernel(), images, order, sketch.norm, sketch.shape, 256)
    return order


def greedy_order(
    space: Space,
    n_picks: int | None = None,
    radius: float = 0.0,
    *,
    chosen: Rows | None = None,
    rows: Rows | None = None,
    may_give_up: bool = False,
) -> Order:
    """Pick among `rows`, starting with `chosen`, up to `n_picks` or down to `radius`.

    Copies of picks are never picked unless chosen. With `may_give_up`, raise
    `TooCostly` once it is clear that the work is heading for n^2 distances.
    """
    rows = np.arange(len(space)) if rows is None else rows
    chosen = rows[:1] if chosen is None else chosen
    n, labels = len(rows), None
    n_picks = n if n_picks is None else min(n_picks, n)
    if n >= _CACHED_ROWS and n_picks >= _MANY_PICKS:
        labels = local_order(space, rows)
    kernel = (space if labels is None else space.take(labels)).kernel()
    if labels is not None:
        place = np.empty(len(space), dtype=np.int32)
        place[labels] = rows = np.arange(n)
        chosen = place[chosen]
    builder = Builder(kernel, 8 if space.metric.costly else 96, True, labels)
    with watching(kernel, "Greedy order", n_picks):
        builder.begin(rows.astype(np.int32), chosen.astype(np.int32))
        goal = max(32, math.isqrt(n) // 2) if may_give_up else n_picks
        done = builder.extend(min(goal, n_picks), radius)
        while done == goal < n_picks:
            before, goal = kernel.n_calls, 2 * goal
            done = builder.extend(min(goal, n_picks), radius)
            share = (kernel.n_calls - before) / (goal / 2 * n)
            if done == goal < n / 2 and (share > 0.7 or kernel.n_calls > 5000 * n):
                raise TooCostly
        others, their_centers, their_distances = builder.left()
    picks, predecessors, radii = builder.picked()
    if labels is not None:
        picks, others = labels[picks], labels[others]
    centers, distances = np.full(len(space), -1, np.int32), np.zeros(len(space))
    centers[others], distances[others] = their_centers, their_distances
    centers[picks] = np.where(radii > 0, np.arange(len(picks)), predecessors)
    return Order(picks, radii, predecessors, centers, distances)
