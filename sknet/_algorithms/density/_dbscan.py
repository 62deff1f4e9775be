"""DBSCAN in linear memory, with scikit-learn's labels.

Rows are dealt to small cells. If the ball of radius ``eps - r`` around the centre of a
cell of radius r holds enough weight, the cell is *dense*: all its rows are core and
joined to the centre. So it is if each row's own ball holds enough. Only the other rows
have their neighbourhoods read. Dense cells are joined by searches that skip the query's
own cluster and stop at any other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sknet._algorithms.density._compiled import (
    CORE,
    FRINGE,
    Bridges,
    Crowds,
    Links,
    LowestLabels,
    Neighborhoods,
    Strangers,
    _Ball,
    flood,
)
from sknet._base._progress import reporting
from sknet._base._types import Distances, Rows
from sknet._search._index import Index
from sknet._search._layout import Scan
from sknet._search.planning._planner import Planner, Settings, build_index
from sknet._spaces import Space, stored_graph

_CELL = 16  # rows; two of a bucket's runs
_SMALL = 0.95  # of eps; a centre must reach its cell's rows, with room for rounding
_TIGHT, _HOPELESS = 0.5, 1.6  # of eps; between these radii, a better centre may pay
_FIRST_LINKS = 6  # nearest centres, which join most dense cells before any search


class Clusters(NamedTuple):
    is_core: np.ndarray
    labels: Rows


class _Cells(NamedTuple):
    """Each cell's rows, with its centre and its radius as a length."""

    members: Rows
    centers: Rows
    radii: Distances

    @classmethod
    def of(cls, space: Space, members: Rows, eps: float) -> "_Cells":
        """Return those of some groups of rows that have a centre well within `eps`."""

        def gaps(rows: Rows, groups: Rows) -> Distances:
            found = space.kernel().pairs(np.repeat(rows, _CELL), groups.ravel())
            return space.to_length(found.reshape(-1, _CELL))

        centers = members[:, _CELL // 2].copy()
        spans = gaps(centers, members)
        radii = spans.max(axis=1)
        # A row midway between two far ones may halve the radius.
        loose = np.flatnonzero((radii > _TIGHT * eps) & (radii < _HOPELESS * eps))
        groups, each = members[loose], np.arange(len(loose))
        first = gaps(groups[each, spans[loose].argmax(axis=1)], groups)
        second = gaps(groups[each, first.argmax(axis=1)], groups)
        centers[loose] = groups[each, np.maximum(first, second).argmin(axis=1)]
        radii[loose] = gaps(centers[loose], groups).max(axis=1)
        return cls(members, centers, radii).only(radii <= _SMALL * eps)

    def only(self, chosen: np.ndarray) -> "_Cells":
        return _Cells(self.members[chosen], self.centers[chosen], self.radii[chosen])


def _distinct(rows: Rows, n: int) -> Rows:
    """Return some of `n` rows, sorted and once each; faster than `np.unique`."""
    marks = np.zeros(n, dtype=bool)
    marks[rows] = True
    return np.flatnonzero(marks)


def dbscan(
    space: Space,
    eps: float,
    min_samples: int,
    weights: np.ndarray | None,
    settings: Settings,
) -> Clusters:
    if space.metric.tabulated:
        return _of_matrix(space, eps, min_samples, weights)
    rows, which, weights = space.merged(weights)
    distinct = space.take(rows) if len(rows) < len(space) else space
    index = Index(distinct, None, Scan(np.arange(len(rows), dtype=np.int32)))
    index = (
        index.for_radii(np.broadcast_to(eps, len(rows)))
        or Planner(distinct, settings).settle()
    )
    index, order = index.in_own_order()
    search = _Search(index, Links(weights[order], min_samples), eps, settings.n_jobs)
    cells = search.dense_cells(weights.min()) if weights.min() >= 0 else None
    search.run(Neighborhoods, np.flatnonzero(search.links.kinds != CORE), eps)
    if cells is not None:
        with reporting(False):
            search.join(cells)
    # Clusters are numbered by their first core row.
    place = np.empty_like(order)
    place[order] = np.arange(len(order), dtype=order.dtype)
    roots = search.links.roots()
    met = roots[place]
    met = met[met >= 0]
    first = np.full(len(roots) + 1, -1, dtype=np.int32)
    first[met[::-1]] = np.arange(len(met) - 1, -1, -1, dtype=np.int32)
    clusters = np.flatnonzero(first >= 0)
    first[clusters[np.argsort(first[clusters])]] = np.arange(len(clusters))
    labels = first[roots]
    search.run(LowestLabels, np.flatnonzero(search.links.kinds == FRINGE), eps, labels)
    place = place[which]
    return Clusters(roots[place] >= 0, labels[place].astype(np.intp))


@dataclass(frozen=True)
class _Search:
    index: Index
    links: Links
    eps: float
    n_jobs: int | None

    def run(
        self,
        kind: type[_Ball],
        rows: Rows,
        radii: Distances | float,
        out: Rows | None = None,
        keys: Rows | None = None,
    ) -> None:
        """Search from some rows. With `keys`, each skips those that share its own."""
        points, each = (
            rows.astype(np.int32),
            np.broadcast_to(np.float64(radii), len(rows)),
        )
        self.index.run(
            points,
            lambda kernel: kind(
                kernel, self.index.copies, self.links, points, each, out
            ),
            1 if kind is Bridges else self.n_jobs,
            None if keys is None else (keys, keys[points], keys[points]),
        )

    def marks(
        self,
        kind: type[_Ball],
        rows: Rows,
        radii: Distances | float,
        keys: Rows | None = None,
    ) -> np.ndarray:
        out = np.zeros(len(rows), dtype=np.int32)
        self.run(kind, rows, radii, out, keys)
        return out > 0

    def _beside_eps(self, lengths: Distances) -> Distances:
        """Return the distance at ``eps + lengths``, rounded away from eps."""
        space = self.index.space
        eps, slack = space.to_length(self.eps), 4 * space.kernel().slack
        margin = np.copysign(slack * (eps + np.abs(lengths)), lengths)
        return space.to_distance(eps + lengths + margin)

    def dense_cells(self, lightest: float) -> _Cells | None:
        """Find the dense cells, given the least weight, and join the rows of each."""
        space, members = self.index.space, self.index.cells(_CELL)
        if members is None or not space.prunable:
            return None
        members = members[np.argsort(members[:, _CELL // 2], kind="stable")]
        cells = _Cells.of(space, members, space.to_length(self.eps))
        # A small cell may be dense by its own rows, unless it is short and repeats one.
        is_dense = cells.members[:, -1] != cells.members[:, -2]
        is_dense &= cells.radii <= _SMALL / 2 * space.to_length(self.eps)
        is_dense &= _CELL * lightest >= self.links.least
        rest = cells.only(~is_dense)
        with reporting(False):
            reach = self._beside_eps(-rest.radii)
            is_dense[~is_dense] = self.marks(Crowds, rest.centers, reach)
            # The rows of the other cells may each be core, which is quick to tell.
            rows = _distinct(cells.members[~is_dense], len(space))
            is_core = np.ones(len(space), dtype=bool)
            is_core[rows] = self.marks(Crowds, rows, self.eps)
        cells = cells.only(is_core[cells.members].min(axis=1))
        self.links.kinds[cells.members] = CORE
        self.links.join(np.repeat(cells.centers, _CELL), cells.members.ravel())
        return cells if len(cells.centers) else None

    def join(self, cells: _Cells) -> None:
        """Join the dense cells that have rows within eps of each other."""
        centers = self.index.space.take(cells.centers)
        k = min(_FIRST_LINKS, len(centers))
        gaps, others = build_index(centers, k).nearest(centers, k, n_jobs=self.n_jobs)
        close = gaps <= self.eps
        self.links.join(
            cells.centers[np.nonzero(close)[0]], cells.centers[others[close]]
        )
        is_open = np.ones(len(self.index), dtype=bool)
        while len(cells.centers):
            keys = self.links.roots()
            reach = self._beside_eps(cells.radii)
            cells = cells.only(self.marks(Strangers, cells.centers, reach, keys))
            rows = _distinct(cells.members[is_open[cells.members]], len(is_open))
            is_open[rows] = self.marks(Bridges, rows, self.eps, keys)
            cells = cells.only(is_open[cells.members].sum(axis=1) > 0)


def _of_matrix(
    space: Space, eps: float, min_samples: int, weights: np.ndarray | None
) -> Clusters:
    """Cluster given distances, whose neighbourhoods are no larger than they are."""
    n = len(space)
    index = Index(space, None, Scan(np.arange(n, dtype=np.int32)))
    lists = index.within(space, np.broadcast_to(float(eps), n))
    weights, queries = np.ones(n) if weights is None else weights, lists.queries()
    totals = np.bincount(queries, weights[lists.indices], n).astype(np.float64)
    if (graph := stored_graph(space)) is not None:  # which may leave a row's own 0 out
        is_unlisted = graph.diagonal() == 0
        is_unlisted[queries[queries == lists.indices]] = False
        totals += weights * is_unlisted
    is_core = totals >= min_samples
    starts = lists.starts.astype(np.intp)
    return Clusters(is_core, flood(starts, lists.indices, is_core.view(np.uint8)))
