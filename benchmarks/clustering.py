"""DBSCAN, HDBSCAN, k-center and k-medoids against their peers."""

from functools import partial

import numpy as np
import workloads
from harness import peak_memory, race, report, timed
from scipy.spatial import KDTree
from sklearn import cluster
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score, pairwise_distances

from sknet import (
    GreedyKCenter,
    NetTreeDBSCAN,
    NetTreeHDBSCAN,
    NetTreeKMedoids,
    NetTreeNeighbors,
)


def _show(job: str, ours: float, peer: str, theirs: float, *notes: object) -> None:
    report(job, ours, peer, theirs, f"{theirs / ours:.2f}x", *notes)


def _clustered() -> np.ndarray:
    return make_blobs(1_000_000, 3, centers=50, center_box=(-40, 40), random_state=0)[0]


def _eps_for(X: np.ndarray, n_neighbors: int, metric: str = "euclidean") -> float:
    """Return the radius within which the median row has so many neighbours."""
    search = NetTreeNeighbors(metric=metric).fit(X)
    return float(
        np.median(search.kneighbors(X[:: len(X) // 500], n_neighbors)[0][:, -1])
    )


def _fit_dbscan(eps: float) -> None:
    NetTreeDBSCAN(eps, min_samples=10).fit(_clustered())


def dbscan_3d() -> None:
    from dbscan import DBSCAN

    X = _clustered()
    for n_neighbors in 20, 2000:
        eps = _eps_for(X, n_neighbors)
        (ours, model), (theirs, (labels, is_core)) = race(
            partial(NetTreeDBSCAN(eps, min_samples=10).fit, X),
            partial(DBSCAN, X, eps, 10),
        )
        # The peer misses a few rows with just enough neighbours; SciPy decides those.
        missed = np.setdiff1d(model.core_sample_indices_, np.flatnonzero(is_core))
        counts = KDTree(X).query_ball_point(X[missed], eps, return_length=True)
        assert len(missed) + is_core.sum() == len(model.core_sample_indices_)
        assert (counts >= 10).all()
        assert adjusted_rand_score(model.labels_[is_core], labels[is_core]) > 0.999
        peak = f"peak {peak_memory(_fit_dbscan, eps)[0] / 1e6:.0f} MB"
        _show(f"DBSCAN, {n_neighbors} neighbours", ours, "dbscan", theirs, peak)


def dbscan_others() -> None:
    for name, metric in ("cities", "haversine"), ("manifold64", "euclidean"):
        X = np.random.default_rng(0).permutation(getattr(workloads, name)())
        params = {"eps": _eps_for(X, 20, metric), "min_samples": 10, "metric": metric}
        ours, found = timed(partial(NetTreeDBSCAN(**params).fit_predict, X))
        theirs, expected = timed(partial(cluster.DBSCAN(**params).fit_predict, X))
        np.testing.assert_array_equal(found, expected)
        _show(f"DBSCAN, {len(X):,} of {name}", ours, "scikit-learn", theirs)


def hdbscan() -> None:
    from fast_hdbscan import HDBSCAN

    for name, X in (
        ("cities as 2-D points", workloads.cities()),
        ("cube3", workloads.cube3(200_000)),
        ("manifold64", workloads.manifold64()),
    ):
        peer = HDBSCAN(
            min_cluster_size=10, min_samples=9
        )  # it leaves the row itself out
        peer.fit(X[:500])  # compiles
        (ours, found), (theirs, expected) = race(
            partial(NetTreeHDBSCAN(10).fit_predict, X), partial(peer.fit_predict, X)
        )
        agreement = f"{np.mean((found < 0) == (expected < 0)):.1%} agree on noise"
        _show(f"HDBSCAN, {len(X):,} of {name}", ours, "fast_hdbscan", theirs, agreement)


def hdbscan_haversine() -> None:
    X = np.random.default_rng(0).permutation(workloads.cities())
    model = NetTreeHDBSCAN(10, metric="haversine")
    report("HDBSCAN, all cities", timed(partial(model.fit, X))[0])
    ours, found = timed(partial(model.fit_predict, X[:30_000]))
    peer = cluster.HDBSCAN(10, metric="haversine", copy=True)
    theirs, expected = timed(partial(peer.fit_predict, X[:30_000]))
    agreement = f"adjusted Rand index {adjusted_rand_score(found, expected):.3f}"
    _show("HDBSCAN, 30,000 cities", ours, "scikit-learn", theirs, agreement)


def k_center() -> None:
    for seed in range(3):
        X, y = make_blobs(20_000, 10, centers=8, random_state=seed)
        X[:100] = np.random.default_rng(seed).uniform(-100, 100, (100, 10))
        seconds, labels = timed(
            partial(GreedyKCenter(8, n_outliers=0.005).fit_predict, X)
        )
        report(
            "8 blobs with outliers", seconds, adjusted_rand_score(y[100:], labels[100:])
        )
    X = workloads.cities()
    (plain, greedy), (seconds, model) = race(
        *(
            partial(GreedyKCenter(50, metric="haversine", refine=r).fit, X)
            for r in (0, 1)
        )
    )
    report(
        "50 centres of cities, refined", plain, seconds, model.radius_ / greedy.radius_
    )


def _fit_fashion() -> None:
    NetTreeKMedoids(100, random_state=0).fit(workloads.fashion())


def k_medoids() -> None:
    from kmedoids import fasterpam

    def peer(X: np.ndarray, k: int) -> float:
        return fasterpam(pairwise_distances(X), k, random_state=0, n_cpu=1).loss

    for name in "cube3", "manifold64", "fashion":
        X = getattr(workloads, name)()[:10_000]
        for k in 10, 100:
            (ours, model), (theirs, loss) = race(
                partial(NetTreeKMedoids(k, random_state=0).fit, X),
                partial(peer, X, k),
                patience=1,
            )
            excess = f"loss {model.inertia_ / loss - 1:+.2%}"
            _show(f"{k} medoids of {name}", ours, "FasterPAM", theirs, excess)


def k_medoids_memory() -> None:
    report("100 medoids of all fashion, peak MB", peak_memory(_fit_fashion)[0] / 1e6)


BENCHMARKS = {
    job.__name__: job
    for job in (
        dbscan_3d,
        dbscan_others,
        hdbscan,
        hdbscan_haversine,
        k_center,
        k_medoids,
        k_medoids_memory,
    )
}
