"""An index that grows: consecutive segments of rows, merged four at a time.

Each row is indexed again once per fourfold growth, and a query asks at most three
segments per such factor. The newest rows are a tail, which is scanned until the
queries repay a layout.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from sknet._base._ragged import starts_of
from sknet._base._storage import record
from sknet._base._types import Distances, Found, Points, Rows
from sknet._search._deferred import Deferred
from sknet._search._index import Index, Lists
from sknet._search._planner import Settings
from sknet._spaces import Metric, Space, concatenate, spot_checked

_FAN_IN = 4
_PEERS = _FAN_IN - 1
Part = Index | Deferred


def nearest_in(
    index: Part, first_row: int, queries: Space, k: int, eps: float, n_jobs: int | None
) -> Found:
    """Search one segment, and give the rows their numbers in the whole."""
    distances, rows = index.nearest(queries, min(k, len(index)), eps, n_jobs)
    rows += first_row
    return distances, rows


def within_in(
    index: Part, first_row: int, queries: Space, radii: Distances, n_jobs: int | None
) -> Lists:
    lists = index.within(queries, radii, False, n_jobs)
    return lists._replace(indices=lists.indices + first_row)


def merge_nearest(parts: Sequence[Found], k: int) -> Found:
    """Merge the answers of consecutive segments. A stable sort keeps the tie rule."""
    distances, rows = (np.hstack(side) for side in zip(*parts, strict=True))
    order = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(distances, order, 1), np.take_along_axis(rows, order, 1)


def without_self(
    distances: Distances, indices: Rows, first_row: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Drop each query's own row, or column 0 where its copies crowded it out."""
    keep = indices != np.arange(first_row, first_row + len(indices))[:, None]
    keep[keep.all(axis=1), 0] = False
    shape = len(indices), indices.shape[1] - 1
    return distances[keep].reshape(shape), indices[keep].reshape(shape)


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

    parts: tuple[Part, ...]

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

    def _numbered(self) -> Iterator[tuple[Part, int]]:
        """Yield each part with its first row."""
        for part in self.parts:
            yield part, part.space.first_row

    def nearest_one(self, row: np.ndarray, k: int) -> None:
        return None

    def nearest(
        self,
        queries: Space,
        k: int,
        eps: float,
        n_jobs: int | None,
        drops_self: bool = False,
    ) -> Found:
        k += drops_self
        answers = (
            nearest_in(*part, queries, k, eps, n_jobs) for part in self._numbered()
        )
        found = reduce(lambda found, more: merge_nearest([found, more], k), answers)
        return without_self(*found) if drops_self else found

    def count(self, queries: Space, radii: Distances, n_jobs: int | None) -> np.ndarray:
        parts = self._numbered()
        return reduce(np.add, (part.count(queries, radii, n_jobs) for part, _ in parts))

    def within(
        self, queries: Space, radii: Distances, by_distance: bool, n_jobs: int | None
    ) -> Lists:
        parts = self._numbered()
        found = [within_in(*part, queries, radii, n_jobs) for part in parts]
        return merge_lists(found, by_distance)


def _worth_indexing(space: Space) -> int:
    """Return the size at which the tail, which each append copies, becomes a tree."""
    if space.metric.costly:
        return 128
    is_narrow = isinstance(space.points, np.ndarray) and space.points[:1].nbytes <= 64
    return 8192 if is_narrow else 2048


def extended(
    index: Part | Segments, samples: Points, settings: Settings
) -> Part | Segments:
    """Return a new index with `samples` appended."""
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
        # The next append replaces it. No spot check has seen it, so it is not trusted.
        is_unchecked = space.metric.unproven
        rules = settings._replace(algorithm="brute") if is_unchecked else settings
        return Segments((*parts, Deferred(space, rules, waits=True)))
    if (checked := spot_checked(space)) is space:
        parts.append(Deferred(space, settings))
    else:  # no metric after all, so the earlier trees cannot be trusted
        whole = concatenate([*(part.space for part in parts), space])
        parts = [Deferred(replace(whole, metric=checked.metric), settings)]
    return Segments(tuple(parts)) if len(parts) > 1 else parts[0]
