"""The layout for vectors: a wide, shallow tree over a float32 sketch."""

import numpy as np

from sknet._base._progress import in_threads, watching
from sknet._base._storage import record
from sknet._base._types import Rows
from sknet._nets._bucket_splits import fill_blocks, grow
from sknet._search._collectors import Collector
from sknet._search._layout import Search, key_ranges
from sknet._search._packet_search import PacketSearch
from sknet._search._scan import scan
from sknet._spaces import Kernel, Sketch, Space

_LANES, _STRIP, _PANEL = 16, 64, 6  # as in api.h


def _aligned_zeros(size: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line."""
    spare = np.zeros(size + _LANES, dtype=np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + size]


@record("buckets")
class Buckets:
    """Each node is cut into the Voronoi cells of up to 16 greedy centres.

    Attributes
    ----------
    order : int32 (m,)
        The distinct rows. Each node is a slice of them.
    blocks : float32 (blocks, width, 16)
        Their images, 16 at a time and column by column.
    half_norms : float32
        Half their squared norms, less a margin for rounding. Under L2 only.
    nodes : int32 (nodes, 6)
        Start, stop, first child, number of children, split and depth. The root is
        node 0, and siblings are consecutive.
    splits : float32
        Per inner node, the centres and radii of its children (see api.h).
    prunes : bool
        Whether queries go down the tree. If not, it only orders the scan.
    """

    sketch: Sketch
    order: Rows
    blocks: np.ndarray
    half_norms: np.ndarray
    nodes: Rows
    splits: np.ndarray
    prunes: bool

    @classmethod
    def build(
        cls,
        space: Space,
        sketch: Sketch,
        images: np.ndarray,
        rows: Rows,
        bucket: int | None,
    ) -> "Buckets":
        """Lay out `rows` in buckets of at most `bucket` points, or in one."""
        order, shape, kernel = rows.copy(), sketch.shape, space.kernel()
        size = len(rows) if bucket is None else bucket
        with watching(kernel, "Building buckets", len(rows)):
            nodes, loose_splits = grow(kernel, images, order, sketch.norm, shape, size)
        splits = _aligned_zeros(len(loose_splits))
        splits[:] = loose_splits
        padded = -(-len(rows) // _STRIP) * _STRIP
        blocks = _aligned_zeros(padded * sketch.width).reshape(-1, sketch.width, _LANES)
        fill_blocks(images, order, blocks)
        half_norms = np.empty(0, dtype=np.float32)
        if sketch.p == 2:
            half_norms = np.einsum("bcl,bcl->bl", blocks, blocks).reshape(-1)
            half_norms *= np.float32(0.5 - 1.5 * shape["slack"])
        return cls(sketch, order, blocks, half_norms, nodes, splits, bucket is not None)

    def costs(self) -> tuple[float, float]:
        """Return the time of a scan and of a node's upkeep, in blocks of the tree.

        The figures are CPU cycles, from profiles. A scan serves several queries
        per load, and pays for the rows that it measures before its bound is tight.
        """
        width = self.sketch.width
        in_tree, in_scan = [(1.7, 1.1), (1.7, 0.55), (1.7, 1.1), (25, 25)][
            self.sketch.norm
        ]
        block = in_tree * width + 12
        sweep = len(self.blocks) * (in_scan * width + 2) + 90 * (50 + width)
        return sweep / block, 100 / block

    def searcher(self, collector: Collector, images: np.ndarray) -> PacketSearch:
        ranges = key_ranges(collector, self.order, self.nodes[:, 0], self.nodes[:, 1])
        return PacketSearch(self, collector, images, ranges)

    def search_for(self, queries: Space, n_jobs: int | None) -> Search:
        """Sort the queries by bucket, as those of one bucket read the same memory."""
        n, metric = len(queries), queries.metric
        images = np.empty((n, self.sketch.width), dtype=np.float32)
        homes, families = np.zeros((2, n), dtype=np.int32)

        def locate(part: slice) -> None:
            self.sketch.apply(metric.embed, queries.points[part], out=images[part])
            finder = self.searcher(Collector(Kernel(0, 0), None), images[part])
            finder.locate(homes[part], families[part])

        in_threads(locate, n, n_jobs)
        by_home = homes.astype(np.int64) << 32 | np.arange(n, dtype=np.int64)
        by_home.sort()
        by_home = (by_home & 0xFFFFFFFF).astype(np.intp, copy=False)

        def search(collector: Collector, part: slice) -> None:
            if collector.k > max(len(self.order) // 16, 1000):  # too many to filter for
                return scan(collector, np.sort(self.order), part.start, part.stop)
            searcher, todo = self.searcher(collector, images), by_home[part]
            if self.prunes:
                # A query that has cost as much as a scan is handed over to the scan.
                budget, visit = self.costs()
                budget = budget if len(todo) >= _PANEL else np.inf
                if self.sketch.basis is None and not metric.loose_sketch:
                    todo = searcher.descend_together(todo, families, budget, visit)
                else:
                    todo = searcher.descend(todo, budget, visit)
            if len(todo):
                searcher.sweep(todo, homes)

        return search
