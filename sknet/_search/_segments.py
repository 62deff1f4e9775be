"""An index that grows: consecutive segments of rows, merged four at a time.

Each row is indexed again once per fourfold growth, and a query asks at most three
segments per such factor. The newest rows are a tail, which is scanned until a large
batch of queries calls for a tree.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from sknet._base._progress import reporting
from sknet._base._ragged import starts_of
from sknet._base._storage import record
from sknet._base._types import Distances, Found, Points
from sknet._search._index import Index, Lists
from sknet._search._layout import Scan
from sknet._search._planner import build_index
from sknet._spaces import Metric, Space, concatenate, spot_checked

_FAN_IN = 4
_PEERS = _FAN_IN - 1
_MANY = 64  # queries; they repay a tree over the tail


def nearest_in(
    index: Index, first_row: int, queries: Space, k: int, eps: float, n_jobs: int | None
) -> Found:
    """Search one segment, and give the rows their numbers in the whole."""
    distances, rows = index.nearest(queries, min(k, len(index)), eps, n_jobs)
    rows += first_row
    return distances, rows


def within_in(
    index: Index, first_row: int, queries: Space, radii: Distances, n_jobs: int | None
) -> Lists:
    lists = index.within(queries, radii, False, n_jobs)
    return lists._replace(indices=lists.indices + first_row)


def merge_nearest(parts: Sequence[Found], k: int) -> Found:
    """Merge the answers of consecutive segments. A stable sort keeps the tie rule."""
    distances, rows = (np.hstack(side) for side in zip(*parts, strict=True))
    order = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(distances, order, 1), np.take_along_axis(rows, order, 1)


def merge_lists(parts: Sequence[Lists], by_distance: bool) -> Lists:
    queries = np.concatenate([part.queries() for part in parts])
    distances = np.concatenate([part.distances for part in parts])
    order = np.lexsort((distances, queries) if by_distance else (queries,))
    rows = np.concatenate([part.indices for part in parts])
    counts = np.sum([np.diff(part.starts) for part in parts], axis=0)
    return Lists(distances[order], rows[order], starts_of(counts))


@record("segments")
class Segments:
    """Answers like an `Index` of all the parts' rows."""

    parts: tuple[Index, ...]

    def __len__(self) -> int:
        return self.parts[-1].space.first_row + len(self.parts[-1])

    @property
    def metric(self) -> Metric:
        return self.parts[-1].metric

    @property
    def prunes(self) -> bool:
        return self.parts[0].prunes

    @property
    def space(self) -> Space:
        return concatenate([part.space for part in self.parts])

    @cached_property
    def _tail_indexed(self) -> tuple[Index, ...]:
        *parts, tail = self.parts
        if isinstance(tail.layout, Scan) and not tail.metric.unproven:
            with reporting(False):
                tail = build_index(tail.space)
        return (*parts, tail)

    def _parts_for(self, queries: Space) -> Iterator[tuple[Index, int]]:
        """Yield each part with its first row."""
        for part in self._tail_indexed if len(queries) >= _MANY else self.parts:
            yield part, part.space.first_row

    def nearest(self, queries: Space, k: int, eps: float, n_jobs: int | None) -> Found:
        answers = (
            nearest_in(*part, queries, k, eps, n_jobs)
            for part in self._parts_for(queries)
        )
        return reduce(lambda found, more: merge_nearest([found, more], k), answers)

    def count(self, queries: Space, radii: Distances, n_jobs: int | None) -> np.ndarray:
        parts = self._parts_for(queries)
        return reduce(np.add, (part.count(queries, radii, n_jobs) for part, _ in parts))

    def within(
        self, queries: Space, radii: Distances, by_distance: bool, n_jobs: int | None
    ) -> Lists:
        parts = self._parts_for(queries)
        found = [within_in(*part, queries, radii, n_jobs) for part in parts]
        return merge_lists(found, by_distance)


def _worth_indexing(space: Space) -> int:
    """Return the size at which the tail, which each append copies, becomes a tree."""
    if space.metric.costly:
        return 128
    is_narrow = isinstance(space.points, np.ndarray) and space.points[:1].nbytes <= 64
    return 8192 if is_narrow else 2048


def extended(
    index: Index | Segments, samples: Points, plan: tuple[str, int, int]
) -> Index | Segments:
    """Return a new index with `samples` appended; `plan` is for `build_index`."""
    parts = list(index.parts) if isinstance(index, Segments) else [index]
    metric = index.metric.relearn([part.space for part in parts], samples)
    spaces = [Space(metric, metric.own(metric.prepare(samples)), len(index))]
    smallest, size = _worth_indexing(spaces[0]), len(spaces[0])

    def tier(size: int) -> int:
        return int(math.log(size / smallest, _FAN_IN)) if size >= smallest else -1

    while parts:
        own = tier(size)
        if not metric.agrees_with(index.metric):  # all distances have changed
            merging = len(parts)
        elif tier(len(parts[-1])) < max(own, 0):
            merging = 1
        elif (
            own >= 0 and [tier(len(part)) for part in parts[-_PEERS:]] == [own] * _PEERS
        ):
            merging = _PEERS
        else:
            break
        for _ in range(merging):
            spaces.insert(0, parts.pop().space)
            size += len(spaces[0])
    space = concatenate(spaces)
    if size < smallest:
        tail = Index(space, None, Scan(np.arange(size, dtype=np.int32)))
        return Segments((*parts, tail))
    if (checked := spot_checked(space)) is space:
        parts.append(build_index(space, *plan))
    else:  # no metric after all, so the earlier trees cannot be trusted
        whole = concatenate([*(part.space for part in parts), space])
        parts = [build_index(replace(whole, metric=checked.metric), *plan)]
    return Segments(tuple(parts)) if len(parts) > 1 else parts[0]
