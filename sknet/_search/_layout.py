"""What all search layouts share, and the simplest one."""

from collections.abc import Callable
from typing import ClassVar, Protocol

import numpy as np

from sknet._base._storage import record
from sknet._base._types import Rows
from sknet._search._collectors import Collector
from sknet._search._scan import scan
from sknet._spaces import Space

# Answers a slice of the queries, in an order of its own, into a collector.
Search = Callable[[Collector, slice], None]


class Layout(Protocol):
    """An arrangement of the distinct rows that can answer queries."""

    @property
    def prunes(self) -> bool: ...

    def search_for(self, queries: Space, n_jobs: int | None) -> Search: ...


@record("scan")
class Scan:
    rows: Rows
    prunes: ClassVar[bool] = False

    def search_for(self, queries: Space, n_jobs: int | None) -> Search:
        return lambda collector, part: scan(collector, self.rows, part.start, part.stop)


@record("copies")
class Copies:
    """Groups of equal rows, each a list in rising order that its first row heads.

    ``following[row]`` is the next row of the group or -1, and ``counts[row]`` the
    size of the group that `row` heads.
    """

    following: Rows
    counts: np.ndarray

    @classmethod
    def link(cls, first: Rows) -> "Copies | None":
        """Make the lists from each row's first equal row; None if all differ."""
        n = len(first)
        extra = np.flatnonzero(first != np.arange(n, dtype=np.int32))
        if not len(extra):
            return None
        extra = extra[np.argsort(first[extra], kind="stable")]
        heads = first[extra]
        opens_group = np.r_[True, heads[1:] != heads[:-1]]
        following = np.full(n, -1, dtype=np.int32)
        following[np.where(opens_group, heads, np.roll(extra, 1))] = extra
        return cls(following, np.bincount(first, minlength=n).astype(np.int32))


def key_ranges(
    collector: Collector, order: Rows, starts: np.ndarray, stops: np.ndarray
) -> np.ndarray | None:
    """Return the least and greatest key in each slice of `order`, if rows have keys."""
    if collector.row_keys is None:
        return None
    keys = collector.row_keys[np.append(order, 0)]
    # reduceat also reduces the gaps between slices, which sorting leaves empty.
    by_start = np.argsort(starts, kind="stable")
    edges = np.column_stack([starts, stops])[by_start].reshape(-1)
    ranges = np.empty((len(starts), 2), dtype=np.int32)
    ranges[by_start, 0] = np.minimum.reduceat(keys, edges)[::2]
    ranges[by_start, 1] = np.maximum.reduceat(keys, edges)[::2]
    return ranges
