"""An index that grows: consecutive segments of rows, merged four at a time.

Each row is indexed again once per fourfold growth, and a query asks at most three
segments per such factor. The newest few rows are scanned.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base._ragged import starts_of
from .._base._storage import record
from .._spaces import Metric, Space, concatenate, spot_checked
from ._index import Index, Lists
from ._layout import Scan
from ._planner import build_index

_FAN_IN = 4
Found = tuple[np.ndarray, np.ndarray]


def nearest_in(
    index: Index, first_row: int, queries: Space, k: int, eps: float, n_jobs: int | None
) -> Found:
    """Search one segment, and give the rows their numbers in the whole."""
    distances, rows = index.nearest(queries, min(k, len(index)), eps, n_jobs)
    rows += first_row
    return distances, rows


def within_in(
    index: Index, first_row: int, queries: Space, radii: np.ndarray, n_jobs: int | None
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

    def nearest(self, queries: Space, k: int, eps: float, n_jobs: int | None) -> Found:
        found = nearest_in(self.parts[0], 0, queries, k, eps, n_jobs)
        for part in self.parts[1:]:
            more = nearest_in(part, part.space.first_row, queries, k, eps, n_jobs)
            found = merge_nearest([found, more], k)
        return found

    def count(self, queries: Space, radii: np.ndarray, n_jobs: int | None) -> Any:
        return sum(part.count(queries, radii, n_jobs) for part in self.parts)

    def within(
        self, queries: Space, radii: np.ndarray, by_distance: bool, n_jobs: int | None
    ) -> Lists:
        found = [
            within_in(part, part.space.first_row, queries, radii, n_jobs)
            for part in self.parts
        ]
        return merge_lists(found, by_distance)


def extended(
    index: Index | Segments, samples: Any, plan: tuple[str, int, int]
) -> Index | Segments:
    """Return a new index with `samples` appended; `plan` is for `build_index`."""
    parts = list(index.parts) if isinstance(index, Segments) else [index]
    metric = index.metric.relearn([part.space for part in parts], samples)
    spaces = [Space(metric, metric.own(metric.prepare(samples)), len(index))]
    smallest = 128 if metric.costly else 2048  # that is worth indexing

    def tier(size: int) -> int:
        return int(math.log(size / smallest, _FAN_IN)) if size >= smallest else -1

    size = len(spaces[0])
    while parts:
        peers = [part for part in parts[1 - _FAN_IN :] if tier(len(part)) == tier(size)]
        if not (
            metric is not index.metric  # then all distances have changed
            or tier(len(parts[-1])) < max(tier(size), 0)
            or len(peers) == _FAN_IN - 1
        ):
            break
        for _ in range(max(len(peers), 1)):
            spaces.insert(0, parts.pop().space)
            size += len(spaces[0])
    space = concatenate(spaces)
    if size < smallest:
        parts.append(Index(space, None, Scan(np.arange(size, dtype=np.int32))))
    elif (checked := spot_checked(space)) is space:
        parts.append(build_index(space, *plan))
    else:  # no metric after all, so the earlier trees cannot be trusted
        whole = concatenate([*(part.space for part in parts), space])
        parts = [build_index(replace(whole, metric=checked.metric), *plan)]
    return Segments(tuple(parts)) if len(parts) > 1 else parts[0]
