"""Chooses a layout by trying it: a few real queries show how much it prunes."""

from dataclasses import dataclass, replace

import numpy as np

from sknet._base._progress import reporting
from sknet._base._types import Distances, Rows
from sknet._nets._permutation import TooCostly, greedy_order
from sknet._search._buckets import Buckets
from sknet._search._collectors import Count
from sknet._search._index import Index
from sknet._search._layout import Copies, Scan
from sknet._search._tree_layout import TreeLayout
from sknet._spaces import Sketch, Space, spread_rows

_N_PROBES = 36
_TRIAL_SIZE = 4096  # points in a trial tree
_TINY = 100  # no tree of so few points repays the distances that it takes to build
_MIN_REDUCED_WIDTH = 96


@dataclass(frozen=True)
class _Probes:
    """Some of the points as queries, each with the radius of its k-th neighbour."""

    space: Space
    queries: Space
    radii: Distances

    @classmethod
    def measure(cls, index: Index, rows: Rows, k: int) -> "_Probes":
        n_probes = min(_N_PROBES, len(rows) // 32 + 4)
        queries = index.space.take(rows[spread_rows(len(rows), n_probes)])
        distinct = replace(index, copies=None)
        distances, _ = distinct.nearest(queries, min(k + 1, len(rows)))
        return cls(index.space, queries, distances[:, -1])

    def _counter(self) -> Count:
        counts = np.empty(len(self.radii), dtype=np.intp)
        return Count(self.space.kernel(self.queries), None, self.radii, counts)

    def calls(self, layout: Buckets | TreeLayout) -> float:
        """Return the exact distances that a query takes."""
        counter = self._counter()
        layout.search_for(self.queries, 1)(counter, slice(0, len(self.radii)))
        return counter.kernel.n_calls / len(self.radii)

    def visits(self, buckets: Buckets) -> tuple[float, float]:
        """Return the blocks and the nodes that a query reads in the tree."""
        n = len(self.radii)
        images = buckets.sketch.apply(self.space.metric.embed, self.queries.points)
        searcher = buckets.searcher(self._counter(), images)
        searcher.descend(np.arange(n, dtype=np.intp), np.inf, 0)
        return searcher.n_blocks / n, searcher.n_visits / n


def build_index(
    space: Space, algorithm: str = "auto", leaf_size: int = 30, k: int = 10
) -> Index:
    """Lay `space` out for queries of about `k` neighbours."""
    first = space.first_copies()
    rows = np.flatnonzero(first == np.arange(len(space))).astype(np.int32)
    scan = Index(space, Copies.link(first), Scan(rows))
    sketch = space.metric.sketch(space.points)
    if sketch is not None:
        # Narrow rows cost less to read than to prune. Buckets come out half full.
        bucket = min((8 if sketch.width <= 16 else 4) * leaf_size, 1024)
        return _plan_sketch(scan, rows, sketch, algorithm, bucket, k)
    if not space.prunable:
        return scan
    if algorithm == "net_tree":
        return _greedy_index(space, first, rows, may_give_up=False)
    if algorithm == "brute" or len(rows) <= _TINY:
        return scan
    # A cheap distance costs a scan several times less than it costs the tree.
    worthwhile = len(rows) / (1.5 if space.metric.costly else 6)
    return _tree_if_under(worthwhile, scan, first, rows, k)


def _greedy_index(space: Space, first: Rows, rows: Rows, may_give_up: bool) -> Index:
    order = greedy_order(space, rows=rows, may_give_up=may_give_up)
    copies = Copies.link(order.rows[order.centers[first]])
    return Index(space, copies, TreeLayout.build(space, order))


def _tree_if_under(
    calls: float, rival: Index, first: Rows, rows: Rows, k: int
) -> Index:
    """Return the greedy tree if a query takes it fewer than `calls`, else `rival`."""
    try:
        index = _greedy_index(rival.space, first, rows, may_give_up=True)
    except TooCostly:
        return rival
    assert isinstance(index.layout, TreeLayout)
    with reporting(False):
        probes = _Probes.measure(index, index.layout.rows, k)
    return index if probes.calls(index.layout) < calls else rival


def _plan_sketch(
    scan: Index, rows: Rows, sketch: Sketch, algorithm: str, bucket: int, k: int
) -> Index:
    space, n = scan.space, len(rows)
    images = sketch.apply(space.metric.embed, space.points)

    def laid_out(bucket: int | None) -> Index:
        return replace(scan, layout=Buckets.build(space, sketch, images, rows, bucket))

    if algorithm == "brute" or (algorithm == "auto" and n <= bucket):
        return laid_out(None)
    probes = None
    if sketch.width > 16 and n > 2 * _TRIAL_SIZE:
        with reporting(False):
            flat = laid_out(None)
            probes = _Probes.measure(flat, rows, k)
            sample = rows[spread_rows(n, _TRIAL_SIZE)]
            trial = Buckets.build(space, sketch, images, sample, 48)
            share = min(probes.visits(trial)[0] / _blocks_read_at_most(trial), 1.0)
            reduced = _reduced(
                probes, sketch, images[sample], sample, n * min(3 * share, 1)
            )
        if reduced is not None:
            sketch, images = reduced, reduced.apply(space.metric.embed, space.points)
        elif (
            share > 0.97
            and algorithm == "auto"
            and probes.calls(trial) < _TRIAL_SIZE / 4
        ):
            return flat
        del flat
    index = laid_out(bucket)
    buckets = index.layout
    assert isinstance(buckets, Buckets)
    with reporting(False):
        probes = probes or _Probes.measure(index, rows, k)
    (scan_cost, visit_cost), (blocks, visits) = buckets.costs(), probes.visits(buckets)
    if algorithm == "auto" and blocks + visits * visit_cost > 0.8 * scan_cost:
        index = replace(index, layout=replace(buckets, prunes=False))
    # Where float32 cannot tell neighbours apart, too many rows pass the filter.
    calls = probes.calls(buckets)
    loose = sketch.basis is not None or space.metric.loose_sketch
    if space.prunable and calls > max(256 + 8 * k, n / 10 if loose else 0):
        return _tree_if_under(calls / 4, index, space.first_copies(), rows, k)
    return index


def _blocks_read_at_most(buckets: Buckets) -> int:
    start, stop, _, n_children = buckets.nodes.T[:4]
    return int(np.where(n_children > 0, 1, (stop + 15) // 16 - start // 16).sum())


def _reduced(
    probes: _Probes,
    sketch: Sketch,
    images: np.ndarray,
    sample: np.ndarray,
    reads: float,
) -> Sketch | None:
    """Return a sketch on fewer, principal axes if that makes queries cheaper.

    A query `reads` so many images, and then measures the rows that pass.
    """
    width, space = sketch.width, probes.space
    if sketch.p != 2 or width < _MIN_REDUCED_WIDTH:
        return None
    trial_space = space.take(sample)
    trial_probes = replace(probes, space=trial_space)
    rows = np.arange(len(sample), dtype=np.int32)
    rank = min(width // 3, 191)
    full = sketch.reduced(images[::2], rank)
    best, least = None, 0.7 * reads * width / 30
    while rank >= 7:
        candidate = full.truncated(rank)
        small = candidate.apply(space.metric.embed, trial_space.points)
        flat = Buckets.build(trial_space, candidate, small, rows, None)
        passed = trial_probes.calls(flat) * len(space) / len(sample)
        cycles = reads * (rank + 1) / 30 + passed * (1.5 * width + 150)
        if cycles < least:
            best, least = candidate, cycles
        elif passed * 1.5 * width > least:
            break
        rank = rank * 2 // 3
    return best
