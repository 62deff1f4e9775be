"""Two ways over all pairs of rows: nested balls where they prune, else blocks."""

from collections.abc import Iterator

import numpy as np

from .._base._progress import Task
from .._spaces import Space
from ._balls import Balls
from ._greedy import TooCostly, greedy_order
from ._greedy_tree import GreedyTree

_BLOCK = 2**18  # distances


def balls_if_they_prune(space: Space, rows: np.ndarray) -> Balls | None:
    try:
        order = greedy_order(space, rows=rows, may_give_up=True)
    except TooCostly:
        return None
    return GreedyTree.build(space, order).balls()


def pair_blocks(
    rows: np.ndarray, *spaces: Space
) -> Iterator[tuple[np.ndarray, np.ndarray, list[np.ndarray]]]:
    """Yield a few rows, the rows from there on, and their distances in each space."""
    kernels, start = [space.kernel() for space in spaces], 0
    with Task("Comparing all pairs", len(rows)) as task:
        while start < len(rows):
            right = rows[start:]
            left = right[: min(_BLOCK // len(right), len(right) // 8) + 1]
            yield left, right, [kernel.matrix(left, right) for kernel in kernels]
            start += len(left)
            task.advance(len(left))
