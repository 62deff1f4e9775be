"""The layout for any metric: the greedy tree, searched best first."""

from typing import ClassVar

import numpy as np

from sknet._base._storage import record
from sknet._nets._greedy_tree import GreedyTree
from sknet._search._compiled import Collector, Descent
from sknet._search._layout import Request, Scan, Search, key_ranges


@record("greedy tree")
class TreeLayout(GreedyTree):
    prunes: ClassVar[bool] = True

    def search_for(self, request: Request) -> Search:
        if request.queries.metric.keeps_triangle(request.queries.points):
            return Search(self._search)
        return Scan(np.sort(self.rows)).search_for(request)

    def _search(self, collector: Collector, part: slice) -> None:
        starts = np.arange(len(self.rows) if collector.row_keys is not None else 0)
        ranges = key_ranges(collector, self.rows, starts, starts + self.size[starts])
        Descent(self, collector, ranges).run(part.start, part.stop)
