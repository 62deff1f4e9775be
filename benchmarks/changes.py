"""Appending, masking and removing rows."""

import time
from functools import partial

import numpy as np
import workloads
from harness import in_turns, race, report, resident_memory

from sknet import NetTreeNeighbors


def _grown(X: np.ndarray) -> NetTreeNeighbors:
    search = NetTreeNeighbors()
    for start in range(0, len(X), 100):
        search.partial_fit(X[start : start + 100])
    return search


def appending() -> None:
    for name in "cube3", "manifold64":
        X = getattr(workloads, name)(100_000)
        fresh, search = NetTreeNeighbors(), _grown(X)
        once, grown = in_turns(
            lambda X=X, s=fresh: s.fit(X).algorithm_, partial(_grown, X)
        )
        report(f"{name}, one fit and 1,000 appends", once, grown)
        start = time.perf_counter()
        search.kneighbors(X[::5])
        first = time.perf_counter() - start
        (fast, expected), (slow, found) = race(
            *(partial(s.kneighbors, X[::5]) for s in (fresh, search))
        )
        np.testing.assert_array_equal(found, expected)
        ratios = f"{slow / fast:.2f}x", f"the first batch {first / fast:.1f}x"
        report(f"{name}, 20,000 queries after each", fast, slow, *ratios)


def masks() -> None:
    X, rng = workloads.cube3(), np.random.default_rng(1)
    search, Q = NetTreeNeighbors(n_neighbors=10).fit(X), rng.random((100_000, 3))
    for share in 0.5, 0.001:
        marks = rng.random(len(X)) < share

        def anew(marks: np.ndarray = marks) -> tuple[np.ndarray, np.ndarray]:
            mask = np.roll(marks, rng.integers(len(X)))
            return mask, search.kneighbors(Q, mask=mask)[1]

        (plain, _), (new, (mask, found)) = race(partial(search.kneighbors, Q), anew)
        expected = NetTreeNeighbors(n_neighbors=10).fit(X[mask]).kneighbors(Q)[1]
        np.testing.assert_array_equal(found, np.flatnonzero(mask)[expected])
        same = in_turns(partial(search.kneighbors, Q, mask=mask))[0]
        ratios = f"a new mask {new / plain:.2f}x", f"the same {same / plain:.2f}x"
        report(f"cube3, 100,000 queries, {share:.1%} allowed", plain, *ratios)


def window() -> None:
    """Each step adds 1,000 rows, removes the oldest and asks about the new ones."""
    rng, width, step = np.random.default_rng(0), 100_000, 1000
    search = NetTreeNeighbors().fit(rng.random((width, 3)))
    for quarter in range(4):
        start = time.perf_counter()
        for _ in range(500):
            search.partial_fit(X := rng.random((step, 3)))
            last = search.n_samples_fit_
            search.remove(np.arange(last - width - step, last - width))
            assert (search.kneighbors(X)[1][:, 0] == np.arange(last - step, last)).all()
        seconds = time.perf_counter() - start
        report(
            f"window, quarter {quarter + 1}",
            seconds,
            f"{resident_memory() / 1e6:.0f} MB",
        )


BENCHMARKS = {job.__name__: job for job in (appending, masks, window)}
