"""Minimum spanning trees (the paper's section 10), by Boruvka's method."""

from functools import partial

import numpy as np

from sknet._algorithms.spanning_tree._components import Exits, Forest, prim
from sknet._base._progress import Task, reporting, watching
from sknet._search._index import Index
from sknet._search._layout import Scan
from sknet._search._planner import build_index
from sknet._search._tree_layout import TreeLayout
from sknet._spaces import Space

# With the point itself; longer lists cost more than they save. A greedy tree measures
# more rows per neighbour, and so has shorter ones.
_N_NEIGHBORS, _N_IN_GREEDY_TREE = 10, 5


def spanning_tree(
    space: Space, eps: float, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return edges, each with its lower row first, and their rising weights."""
    first = space.first_copies()
    is_first = first == np.arange(len(space))
    rows, copies = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    distinct = space.take(rows) if len(copies) else space
    index = build_index(distinct, _N_NEIGHBORS, n_jobs)
    if isinstance(index.layout, Scan):
        with watching(kernel := distinct.kernel(), "Joining points", len(rows)):
            edges, weights = prim(kernel)
    else:
        index, order = index.in_own_order()
        edges, weights = _boruvka(index, eps, n_jobs)
        rows = rows[order]
    edges = np.vstack([rows[edges], np.column_stack([first[copies], copies])])
    weights = np.r_[weights, space.kernel().pairs(first[copies], copies)]
    rising = np.argsort(weights)
    a, b = edges.take(rising, axis=0).T
    edges = np.column_stack([np.minimum(a, b), np.maximum(a, b)])
    weights = weights[rising]
    if (weights[1:] == weights[:-1]).any():
        edges = edges[np.lexsort((edges[:, 1], edges[:, 0], weights))]
    return edges, weights


def _boruvka(
    index: Index, eps: float, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    space = index.space
    k = _N_IN_GREEDY_TREE if isinstance(index.layout, TreeLayout) else _N_NEIGHBORS
    forest = Forest(*index.nearest(space, min(k, len(space)), n_jobs=n_jobs))
    with Task("Joining components", len(space)) as task, reporting(False):
        while (before := forest.n_components) > 1:
            points, idle = forest.read_lists(), -1
            if len(points):
                # One component may sit a round out: the one with the most to search.
                idle = int(np.bincount(forest.labels[points]).argmax())
                points = points[forest.labels[points] != idle]
            if len(points):
                own = forest.labels[points]
                exits = partial(
                    Exits, copies=index.copies, forest=forest, points=points, eps=eps
                )
                index.run(space.take(points), exits, 1, (forest.labels, own, own))
            forest.merge(idle)
            task.advance(before - forest.n_components)
    return forest.edges, forest.weights
