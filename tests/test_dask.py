"""The Dask estimators, on two worker processes and on the local scheduler."""

import os
import pickle
from itertools import combinations

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from cases import assert_same, cloud, count_threads
from distributed import Client, LocalCluster, futures_of
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV

import sknet
import sknet.dask

X = cloud("grid", np.random.default_rng(0), 600, 3)
Q = cloud("uniform", np.random.default_rng(1), 40, 3) * 8
CHUNKS = (0, 250, 2, 0, *[30] * 9, 78), (2, 1)


@pytest.fixture(scope="module")
def cluster():
    loopback = "127.0.0.1:0"
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=loopback,
        worker_dashboard_address=loopback,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


@pytest.fixture(params=["workers", "local"])
def scheduler(request):
    if request.param == "workers":
        request.getfixturevalue("client")


def test_neighbours_match_one_machine(scheduler):
    spread = sknet.dask.NetTreeNeighbors(radius=1.5).fit(da.from_array(X, CHUNKS))
    whole, lazy = (
        sknet.NetTreeNeighbors(radius=1.5).fit(X),
        da.from_array(Q, ((0, 33, 7), 3)),
    )
    for ours, theirs in (Q, Q), (lazy, Q), (None, None):
        results = (
            spread.kneighbors(ours),
            spread.count_neighbors(ours),
            spread.radius_neighbors(ours, sort_results=ours is Q),
        )
        assert isinstance(results[1], np.ndarray if ours is Q else da.Array)
        found, counts, lists = dask.compute(*results)
        assert_same(found, whole.kneighbors(theirs))
        assert_array_equal(counts, whole.count_neighbors(theirs))
        for side in zip(lists, whole.radius_neighbors(theirs, sort_results=ours is Q)):
            assert_same(*side)
    radii = np.linspace(0, 3, len(Q))
    assert_array_equal(
        spread.count_neighbors(lazy, radii), whole.count_neighbors(Q, radii)
    )


def test_the_trees_stay_on_the_workers(client):
    data = da.random.default_rng(0).random((40_000, 3), chunks=(10_000, 3))
    search = sknet.dask.NetTreeNeighbors().fit(data)
    search.kneighbors(Q)
    trees = futures_of([tree.value for tree in search._trees])
    assert [len(owners) for owners in client.who_has(trees).values()] == [1] * 4
    assert (
        min(client.nbytes([tree.key for tree in trees], summary=False).values())
        > 240_000
    )
    with pytest.raises(TypeError, match="lives on the workers"):
        pickle.dumps(search)


def fatal_once(a, others, marker):
    if a[0] < 0:
        try:
            os.mkdir(marker)
            os._exit(1)
        except FileExistsError:
            pass
    return np.abs(others - a).sum(axis=1)


def test_a_worker_is_killed_mid_job(client, tmp_path):
    metric, params = sknet.BatchedMetric(fatal_once), {"marker": str(tmp_path / "died")}
    search = sknet.dask.NetTreeNeighbors(metric=metric, metric_params=params)
    found = search.fit(da.from_array(X, CHUNKS)).kneighbors(Q - 1)
    assert (tmp_path / "died").exists()
    assert_same(found, sknet.NetTreeNeighbors(p=1).fit(X).kneighbors(Q - 1))
    client.wait_for_workers(2)


def test_strings_and_unknown_chunks():
    words = da.from_array(np.array(["cat", "x", "cart", "dog", "dot"], dtype=object), 2)
    search = sknet.dask.NetTreeNeighbors(metric="levenshtein").fit(words[words != "x"])
    assert_same(search.kneighbors(["dots"], 2), ([[1, 2]], [[3, 2]]))


def test_bad_input():
    blocks = da.from_array(X, CHUNKS)
    for estimator in sknet.dask.NetTreeNeighbors, sknet.dask.GreedyKCenter:
        with pytest.raises(TypeError, match="must be a Dask array"):
            estimator().fit(X)
        with pytest.raises(ValueError, match="NaN"):
            estimator().fit(blocks * np.nan)
        for metric in "seuclidean", "gower", "precomputed":
            with pytest.raises(ValueError, match="blocks would disagree"):
                estimator(metric=metric).fit(blocks)
    with pytest.raises(ValueError, match="expecting 3 features"):
        sknet.dask.NetTreeNeighbors().fit(blocks).kneighbors(blocks[:, :2])


@pytest.mark.parametrize("goal", [{"n_clusters": 9}, {"n_clusters": None, "radius": 3}])
def test_k_center(scheduler, goal):
    blocks = da.from_array(X, CHUNKS)
    model = sknet.dask.GreedyKCenter(**goal).fit(blocks)
    D = cdist(X, X[model.center_indices_])
    assert_array_equal(model.cluster_centers_, X[model.center_indices_])
    assert_array_equal(model.labels_, D.argmin(axis=1))
    assert_array_equal(model.transform(blocks), D)
    assert (
        model.radius_
        == D.min(axis=1).max()
        <= goal.get("radius", 4 * model.lower_bound_)
    )
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.labels_)


@given(seed=st.integers(0, 999), k=st.integers(1, 3), chunk=st.integers(1, 7))
def test_k_center_is_within_four_times_the_optimum(seed, k, chunk):
    points = cloud(
        ["uniform", "ladder", "clumps"][seed % 3], np.random.default_rng(seed), 14, 2
    )
    D = cdist(points, points)
    optimum = min(D[:, rows].min(axis=1).max() for rows in combinations(range(14), k))
    model = sknet.dask.GreedyKCenter(k).fit(da.from_array(points, (chunk, 2)))
    assert model.lower_bound_ <= optimum * (1 + 1e-12)
    assert model.radius_ <= 4 * optimum


@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_grid_search(client, backend):
    grid, y = {"n_neighbors": [1, 5], "p": [1, 2]}, X.sum(axis=1) > 10
    expected = GridSearchCV(sknet.NetTreeClassifier(), grid).fit(X, y)
    with joblib.parallel_config(backend):
        found = GridSearchCV(sknet.NetTreeClassifier(), grid, n_jobs=2).fit(X, y)
    assert_array_equal(*(s.cv_results_["mean_test_score"] for s in (found, expected)))


def test_n_jobs_means_threads_in_a_worker(client):
    assert client.submit(count_threads).result() == 2
