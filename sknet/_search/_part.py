"""One index of a larger whole: its rows have numbers, and some may not be found."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sknet._base._storage import record
from sknet._base._types import Distances, Found, Rows
from sknet._search._index import Index, Lists
from sknet._search.planning._deferred import Deferred
from sknet._search.planning._planner import Settings
from sknet._spaces import Space, stored_graph

_SPARSE = 1 / 8  # of the rows; if fewer are allowed, they get an index of their own
_ROWS_PER_QUERY = 16  # that index is also repaid once there is a query per so many rows
_MOST_DEAD = 1 / 4  # of the rows; more are dropped for good, which gives memory back


@record("part")
class Part:
    """`numbers` are the user's for the rows, rising; only `allowed` rows are found.

    None stands for the numbers from the space's first row on, and for all rows.
    """

    index: Index | Deferred
    numbers: Rows | None = None
    allowed: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.index if self.allowed is None else self._rows)

    @cached_property
    def _memo(self) -> dict:
        """What queries have worked out. Nothing in it refers to `index`."""
        return {}

    @property
    def _rows(self) -> Rows:
        if "rows" not in self._memo:
            self._memo["rows"] = np.flatnonzero(np.asarray(self.allowed))
        return self._memo["rows"]

    @property
    def space(self) -> Space:
        """The allowed rows."""
        space = self.index.space
        return space if self.allowed is None else space.take(self._rows)

    def numbered(self, rows: Rows | None = None) -> Rows:
        """Return the numbers of some rows; by default, of the allowed ones."""
        if rows is None:
            rows = np.arange(len(self.index)) if self.allowed is None else self._rows
        if self.numbers is None:
            return rows + self.index.space.first_row
        return self.numbers[rows]

    def masked(self, mask: np.ndarray) -> "Part":
        """Allow only the rows whose numbers `mask` marks. The last result is kept."""
        first, numbers = self.index.space.first_row, self.numbers
        own = (
            mask[first : first + len(self.index)] if numbers is None else mask[numbers]
        )
        allowed = own.copy() if self.allowed is None else own & self.allowed
        last = self._memo.get("mask")
        if last is None or not np.array_equal(last[0], allowed):
            last = self._memo["mask"] = allowed, {}
        part = replace(self, allowed=last[0])
        vars(part)["_memo"] = last[1]
        return self if len(part) == len(self) else part

    def rows_of(self, numbers: Rows) -> tuple[Rows, np.ndarray]:
        """Return the rows with these numbers, and which are here and allowed."""
        n = len(self.index)
        if self.numbers is None:
            rows = (numbers - self.index.space.first_row).clip(0, n - 1)
        else:
            rows = np.searchsorted(self.numbers, numbers).clip(max=n - 1)
        found = self.numbered(rows) == numbers
        return rows, found if self.allowed is None else found & self.allowed[rows]

    def without(self, rows: Rows, settings: Settings) -> "Part":
        allowed = (
            np.ones(len(self.index), bool)
            if self.allowed is None
            else self.allowed.copy()
        )
        allowed[rows] = False
        part = replace(self, allowed=allowed)
        if np.count_nonzero(allowed) >= (1 - _MOST_DEAD) * len(allowed):
            return part
        kept = part._rows if len(part) else rows[:1]  # no index is empty
        index = Deferred(self.index.space.take(kept), settings, waits=True)
        return Part(index, self.numbered(kept), None if len(part) else allowed[kept])

    def _alone(
        self, n_queries: int, settings: Settings, must: bool = False
    ) -> "Part | None":
        """Return an index of just the allowed rows, if the queries so far repay it."""
        state = self._memo
        state["n_queries"] = total = state.get("n_queries", 0) + n_queries
        is_due = must or len(self) < max(
            _SPARSE * len(self.index), _ROWS_PER_QUERY * total
        )
        if "subset" not in state and (
            is_due or stored_graph(self.index.space) is not None
        ):
            index = Deferred(self.space, settings, waits=True)
            state["subset"] = Part(index, self.numbered())
        return state.get("subset")

    def nearest(
        self,
        queries: Space,
        k: int,
        eps: float,
        settings: Settings,
        bounds: Distances | None = None,
    ) -> Found:
        """Return up to `k` rows per query, by number. Those not found are at inf."""
        k, n_jobs = min(k, len(self)), settings.n_jobs
        if self.allowed is None:
            distances, rows = self.index.nearest(queries, k, eps, n_jobs, bounds=bounds)
            return distances, np.where(rows < 0, -1, self.numbered(rows))
        if alone := self._alone(len(queries), settings, must=eps > 0):
            return alone.nearest(queries, k, eps, settings, bounds)
        # Ask for so many that most queries get k allowed ones; the others ask again.
        more = min(
            int((k + 2 * k**0.5 + 2) * len(self.index) / len(self)), len(self.index)
        )
        distances, rows = self.index.nearest(queries, more, eps, n_jobs, bounds=bounds)
        is_kept = self.allowed[rows] | (rows < 0)
        first = (
            np.arange(len(rows))[:, None],
            np.argsort(~is_kept, 1, kind="stable")[:, :k],
        )
        distances, rows = distances[first], rows[first]
        rows = np.where(rows < 0, -1, self.numbered(rows))
        short = np.flatnonzero(is_kept.sum(axis=1) < k)
        if len(short) and (alone := self._alone(0, settings, must=True)):
            some = None if bounds is None else bounds[short]
            distances[short], rows[short] = alone.nearest(
                queries.take(short), k, eps, settings, some
            )
        return distances, rows

    def within(
        self, queries: Space, radii: Distances, by_distance: bool, settings: Settings
    ) -> Lists:
        if self.allowed is not None and (alone := self._alone(len(queries), settings)):
            return alone.within(queries, radii, by_distance, settings)
        lists = self.index.within(queries, radii, by_distance, settings.n_jobs)
        if self.allowed is not None:
            lists = lists.only(self.allowed[lists.indices])
        return lists._replace(indices=self.numbered(lists.indices))

    def count(self, queries: Space, radii: Distances, settings: Settings) -> Rows:
        """Count; with no list of neighbours, which could be long."""
        part = self if self.allowed is None else self._alone(0, settings, must=True)
        assert part is not None
        return part.index.count(queries, radii, settings.n_jobs)
