"""k-medoids in linear memory: swaps on a sample, then polish and swaps on all rows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sknet._algorithms.centers._swaps import Swaps
from sknet._base._progress import Task, reporting, watching
from sknet._base._ragged import starts_of
from sknet._base._types import Distances, Rows
from sknet._nets._permutation import greedy_order
from sknet._search._planner import build_index
from sknet._spaces import Space

# A swap search may take this many CPU cycles per row, and in all at least the second.
_CYCLES_PER_ROW, _LEAST_CYCLES = 25_000, 1.5e8
_PER_DISTANCE = 6  # cycles beside the kernel's
_LEAST_PER_ROW = 30  # distances, however costly
_SAMPLE_PER_MEDOID, _LEAST_SAMPLE = 6, 300
_PASSES = 4  # over a sample, which is about what the search takes to settle
_SEED_TRIALS = 3  # rows drawn for each first medoid
_REFERENCES, _KEPT = 12, 4  # in a first round of ranking; each keeps one row in so many
_SETTLED = 5e-4  # of the loss; a round of polishing that gains less is the last
_FEWEST_FOR_CELLS = 400  # rows


@dataclass(frozen=True)
class Problem:
    """Distinct rows with positive weights, in random order."""

    space: Space
    weights: np.ndarray
    rng: np.random.RandomState
    max_iter: int
    n_jobs: int | None

    def solve(self, k: int) -> tuple[Rows, int]:
        """Return the medoids, and the most passes or rounds that a stage took."""
        n, pair = len(self.space), self.space.metric.cycles(self.space.points)
        cycles = max(_CYCLES_PER_ROW * n, _LEAST_CYCLES)
        budget = max(cycles / (pair + _PER_DISTANCE), _LEAST_PER_ROW * n)
        size = max(
            math.isqrt(int(budget / _PASSES)), _SAMPLE_PER_MEDOID * k, _LEAST_SAMPLE
        )
        if size >= n:
            return self._swapped(self._seeds(k), np.inf)
        # A heavy row is drawn for sure, and a light one stands for those not drawn.
        priorities = self.weights / (1 - self.rng.random_sample(n))
        threshold = np.partition(priorities, n - size - 1)[n - size - 1]
        rows = np.flatnonzero(priorities >= threshold)
        weights = np.maximum(self.weights[rows], threshold)
        sample = replace(self, space=self.space.take(rows), weights=weights)
        medoids, n_passes = sample._swapped(sample._seeds(k), np.inf)
        medoids, n_rounds = self._polished(rows[medoids])
        if k > 1:
            medoids, _ = self._swapped(medoids, budget)
        return medoids, max(n_passes, n_rounds)

    def _seeds(self, k: int) -> Rows:
        """Draw rows by their share of the loss, and take the best of each few."""
        kernel, seeds = self.space.kernel(), list[int]()
        gaps = np.full(len(self.space), np.inf)
        for _ in range(k):
            shares = self.weights * gaps if seeds else self.weights.copy()
            shares[seeds] = 0
            if not shares.any():  # the rest are at 0 from the seeds
                shares = np.isin(np.arange(len(gaps)), seeds, invert=True) * 1.0
            sums = shares.cumsum()
            rows = np.searchsorted(
                sums, self.rng.random_sample(_SEED_TRIALS) * sums[-1], "right"
            )
            options = np.minimum(_finite(kernel.matrix(rows)), gaps)
            best = (options @ self.weights).argmin()
            gaps = options[best]
            seeds.append(int(rows[best]))
        return np.array(seeds)

    def _nearest(self, space: Space, medoids: Rows, k: int) -> tuple[Distances, Rows]:
        with reporting(False):
            index = build_index(space.take(medoids), k)
            distances, slots = index.nearest(space, k, n_jobs=self.n_jobs)
        return _finite(distances), slots

    def _swapped(self, medoids: Rows, budget: float) -> tuple[Rows, int]:
        space, n = self.space, len(self.space)
        if len(medoids) == 1:
            return medoids_of(space, np.zeros(n, dtype=np.intp), self.weights, 1), 1
        centers: Rows = np.zeros(1, dtype=np.intp)
        offsets: Distances = np.zeros(n)
        order, starts = np.arange(n), np.array([0, n])
        if space.prunable and n >= _FEWEST_FOR_CELLS:
            with reporting(False):
                net = greedy_order(space, math.isqrt(2 * n))
            order, centers = np.argsort(net.centers, kind="stable"), net.rows
            starts = starts_of(np.bincount(net.centers, minlength=len(centers)))
            offsets = space.to_length(net.distances[order])
        place = np.empty(n, dtype=np.int32)
        place[order] = np.arange(n)
        ordered, moved = space.take(order), place[medoids]
        kernel, cells = (
            ordered.kernel(),
            (place[centers], starts.astype(np.intp), offsets),
        )
        nearest = self._nearest(ordered, moved, 2)
        swaps = Swaps(kernel, self.weights[order], moved, *nearest, cells)
        with watching(kernel, "Swapping medoids", n):
            n_passes = swaps.search(place, self.max_iter, budget)
        return order[moved], n_passes

    def _polished(self, medoids: Rows) -> tuple[Rows, int]:
        """Move each medoid to the row that serves its cluster best, again and again."""
        loss, n_rounds = np.inf, 0
        with Task("Polishing medoids", self.max_iter) as task:
            while n_rounds < self.max_iter:
                distances, slots = self._nearest(self.space, medoids, 1)
                gaps, labels = distances.ravel(), slots.ravel()
                before, loss = loss, gaps @ self.weights
                if not loss < (1 - _SETTLED) * before:
                    break
                labels[medoids] = np.arange(len(medoids))
                medoids, n_rounds = (
                    self._recentered(medoids, labels, gaps),
                    n_rounds + 1,
                )
                task.advance(1)
        return medoids, n_rounds

    def _recentered(self, medoids: Rows, labels: Rows, gaps: Distances) -> Rows:
        """Rank each cluster's rows against ever more of the rest; try the best."""
        kernel, k = self.space.kernel(), len(medoids)
        rows = alive = np.argsort(labels, kind="stable")
        sizes = np.bincount(labels, minlength=k)
        starts, sums = starts_of(sizes), np.r_[0, self.weights[rows].cumsum()]
        low, high = sums[starts[:-1]], sums[starts[1:]]
        totals, left, count = np.zeros(len(rows)), sizes, _REFERENCES
        while left.max() > 2:
            for share in (np.arange(count) + self.rng.random_sample(count)) / count:
                at = np.searchsorted(sums, low + share * (high - low), "right") - 1
                references = rows[at.clip(starts[:-1], starts[1:] - 1)]
                totals += kernel.pairs(np.repeat(references, left), alive)
            ranked = np.lexsort((totals, labels[alive]))
            ranks = np.arange(len(alive)) - np.repeat(starts_of(left)[:-1], left)
            quota = np.maximum(-(-left // _KEPT), np.minimum(left, 2))
            kept = ranked[ranks < np.repeat(quota, left)]
            alive, totals, left, count = alive[kept], totals[kept], quota, 2 * count
        losses = np.bincount(labels, gaps * self.weights, k)
        for options in alive[starts_of(left)[:-1]], alive[starts_of(left)[1:] - 1]:
            distances = kernel.pairs(np.repeat(options, sizes), rows)
            theirs = np.add.reduceat(distances * self.weights[rows], starts[:-1])
            medoids = np.where(theirs < losses, options, medoids)
            losses = np.minimum(theirs, losses)
        return medoids


def _finite(distances: Distances) -> Distances:
    if not np.isfinite(distances).all():
        raise ValueError(
            "Some samples share no column, so they have no distance and the loss is "
            "undefined. Impute the gaps, or drop those samples."
        )
    return distances


def medoids_of(space: Space, labels: Rows, weights: np.ndarray, k: int) -> Rows:
    """Return the exact medoid of each label from 0 to ``k - 1``; the first, if several.

    A row's mean distance differs from another's by at most the distance between them.
    """
    kernel, found = space.kernel(), np.empty(k, dtype=np.intp)
    by_label = np.argsort(labels, kind="stable")
    starts = np.searchsorted(labels[by_label], np.arange(k + 1))
    for label in range(k):
        rows = by_label[starts[label] : starts[label + 1]]
        shares = weights[rows] / weights[rows].sum()
        floors, best = np.zeros(len(rows)), (np.inf, 0)
        while floors[at := int(floors.argmin())] <= min(best[0], np.finfo(float).max):
            distances = kernel.matrix(rows[at : at + 1], rows)[0]
            best = min(best, (mean := float(distances @ shares), at))
            if space.metric.triangle == "holds":
                bounds = np.abs(mean - distances) - 1e-9 * (mean + distances)
                np.maximum(floors, bounds, out=floors)
            floors[at] = np.inf
        found[label] = rows[best[1]]
    return found
