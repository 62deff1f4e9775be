"""The layout for data that no tree prunes: every row, through the metric's filter."""

import threading
from typing import ClassVar

import numpy as np

from sknet._base._storage import record
from sknet._base._types import Rows
from sknet._search._compiled import Collector
from sknet._search._layout import Request, Scan, Search, others, sweep, wants_most
from sknet._spaces import Sieve, Space

_GRAIN = 1536  # queries; a multiple of the sizes of the filters' groups
_BUILDING = threading.Lock()


@record("filtered")
class Filtered:
    """Only the rows are stored. The first query after loading makes their sieve."""

    rows: Rows
    k: int  # the number of neighbours that the sieve is made for
    prunes: ClassVar[bool] = False

    @classmethod
    def of(cls, rows: Rows, sieve: Sieve) -> "Filtered":
        layout = cls(rows, 0)
        vars(layout)["_sieve"] = sieve
        return layout

    def sieve(self, space: Space) -> Sieve:
        if "_sieve" not in vars(self):
            with _BUILDING:
                if "_sieve" not in vars(self):
                    vars(self)["_sieve"] = space.metric.sieve(space, self.rows, self.k)
        return vars(self)["_sieve"]

    def search_for(self, request: Request) -> Search:
        space, queries, is_own, *_ = request
        sieve, scan = self.sieve(space), Scan(self.rows).search_for(request)
        n_own = len(self.rows) * is_own
        todo: Rows
        if is_own:
            queries = space  # whose rows the sieve knows already
            todo, copies = sieve.order, others(self.rows, len(space))
            todo = np.concatenate([todo, copies]) if len(copies) else todo
        else:
            todo = sieve.arranged(queries)

        def run(collector: Collector, part: slice) -> None:
            filter = sieve.filter(collector.kernel, queries)
            if filter is None or wants_most(collector, request, part, len(self.rows)):
                return scan.run(collector, part)
            some = todo[part]
            sweep(filter, collector, space, some, n_own * (len(some) == len(todo)))

        return Search(run, _GRAIN)
