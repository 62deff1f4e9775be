"""The number of distance calls does not depend on the spread."""

from functools import cache

import numpy as np
import pytest
from cases import Counted

from sknet import NetTree, NetTreeNeighbors, greedy_permutation, minimum_spanning_tree

RNG = np.random.default_rng(0)
CLOUD, QUERIES = RNG.random((2000, 2)) - 0.5, RNG.random((100, 2)) - 0.5
ANGLES = RNG.random(400) * 2 * np.pi
RUNGS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
LADDERS = {
    "around": RUNGS * 2.0 ** np.arange(1, 401)[:, None],
    "around, on a ray": np.outer(3.0 ** np.arange(1, 301), [1, 0]),
    "inside": RUNGS * 2.0 ** -np.arange(1, 401)[:, None],
}


def calls(X, queries):
    metric, counts = Counted(), []
    search = NetTreeNeighbors(metric=metric, algorithm="net_tree")
    for job in (
        lambda: search.fit(X),
        lambda: search.kneighbors(queries),
        lambda: greedy_permutation(X, metric=metric),
        lambda: NetTree(X, metric=metric),
        lambda: minimum_spanning_tree(X, metric=metric),
    ):
        metric.calls = 0
        job()
        counts.append(metric.calls)
    return np.array(counts)


@cache
def plain_calls():
    return calls(CLOUD, QUERIES)


@pytest.mark.parametrize("order", ["cloud first", "ladder first", "shuffled"])
@pytest.mark.parametrize("ladder", LADDERS)
def test_a_ladder_of_scales_at_most_triples_the_calls(ladder, order):
    X = np.vstack([CLOUD, LADDERS[ladder]])
    if order != "cloud first":
        X = (
            X[::-1]
            if order == "ladder first"
            else np.random.default_rng(0).permutation(X)
        )
    queries = np.vstack([QUERIES[:90], LADDERS[ladder][-10:] * 1.1])
    assert (calls(X, queries) / plain_calls()).max() <= 3
