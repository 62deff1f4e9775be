"""The greedy spanner of points in up to three dimensions, scale by scale."""

import numpy as np

from sknet._algorithms.spanner._compiled import Cones, Greedy
from sknet._base._progress import Task, in_threads
from sknet._base._types import Rows
from sknet._pairs._all_pairs import Nest
from sknet._spaces import Kernel, Space

_STEP = 1.4  # between scales. Within one, pairs come in the order that suits the cache.
_GRAIN = 512  # sources that repay a thread


def places_of(space: Space) -> np.ndarray | None:
    """Return three coordinates per point, if so few tell its distances."""
    flat = space.metric.cartesian(space.points)
    rows = space.metric.spherical(space.points) if flat is None else flat.rows
    if rows is None or rows.shape[1] > 3:
        return None
    places = np.zeros((len(rows), 3))
    places[:, : rows.shape[1]] = rows
    return places


class Rounds:
    """Joins a nest's points to each other, or else the `queries` to them."""

    def __init__(
        self,
        nest: Nest,
        places: np.ndarray,
        stretch: float,
        limit: int,
        queries: np.ndarray | None = None,
    ) -> None:
        n = len(places)
        self.first = 0 if queries is None else len(places)
        if queries is not None:
            places = np.vstack([places, queries])
        self.due = np.where(np.arange(len(places)) < self.first, np.inf, -0.0)
        is_round = nest.space.metric.spherical(nest.space.points) is not None
        self.cones = Cones(places, is_round, n, self.due)
        self.points = self.cones.order[:n]
        self.greedy = Greedy(Kernel(0, 0), self.cones, stretch, limit)

    def load(self, a: Rows, b: Rows) -> None:
        position = np.empty(len(self.points), dtype=np.int32)
        position[self.points] = np.arange(len(position))
        self.greedy.load(position[a], position[b])

    def _look(self, sources: Rows, task: Task, n_jobs: int | None) -> None:
        def work(part: slice) -> None:
            kernel = Kernel(0, 0)
            kernel.on_beat = task.advance
            self.cones.look_from(kernel, sources[part])

        in_threads(work, len(sources), n_jobs, _GRAIN)

    def run(self, n_jobs: int | None) -> tuple[Rows, Rows]:
        """Return the new edges: from a centre, or a query's number, to a centre."""
        due, scale = self.due, 0.0
        active = np.arange(self.first, len(due), dtype=np.intp)
        with Task("Choosing edges", len(active)) as task:
            while len(active):
                gaps = np.abs(due[active])
                scale = max(scale, gaps.min()) * _STEP
                some = active[gaps <= scale]
                while len(some):
                    self._look(some[np.signbit(due[some])], task, n_jobs)
                    self.greedy.connect(some, scale)
                    some = some[np.abs(due[some]) <= scale]
                is_open = due[active] < np.inf
                task.advance(len(active) - int(is_open.sum()))
                active = active[is_open]
        a, b = self.greedy.edges(self.first)
        return a - self.first if self.first else self.points[a], self.points[b]
