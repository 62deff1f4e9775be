"""Radius predictors, outlier factors and graph functions, against scikit-learn's."""

import inspect
from unittest import mock

import numpy as np
import pytest
from cases import col
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import neighbors
from sklearn.datasets import make_blobs

import sknet

X, y = make_blobs(300, 3, centers=4, cluster_std=3, random_state=0)
Q = np.vstack([X[:20], X[:50] + 1, [[99, 0, 0]]])
COUNTERPARTS = {
    sknet.NetTreeNeighbors: neighbors.NearestNeighbors,
    sknet.NetTreeTransformer: neighbors.KNeighborsTransformer,
    sknet.NetTreeRadiusTransformer: neighbors.RadiusNeighborsTransformer,
    sknet.NetTreeClassifier: neighbors.KNeighborsClassifier,
    sknet.NetTreeRegressor: neighbors.KNeighborsRegressor,
    sknet.NetTreeRadiusClassifier: neighbors.RadiusNeighborsClassifier,
    sknet.NetTreeRadiusRegressor: neighbors.RadiusNeighborsRegressor,
    sknet.NetTreeOutlierFactor: neighbors.LocalOutlierFactor,
}


@pytest.mark.parametrize("ours", COUNTERPARTS)
def test_a_drop_in_is_an_instance_that_inherits_no_search_code(ours):
    assert issubclass(ours, COUNTERPARTS[ours])
    for name in dir(ours):
        owner = next(base for base in ours.__mro__ if name in vars(base))
        if not name.startswith(("_", "set_")) and not inspect.isclass(
            vars(owner)[name]
        ):
            assert not owner.__module__.startswith("sklearn.neighbors"), name


@pytest.mark.filterwarnings("ignore:.*(no neighbors|invalid value)")
@pytest.mark.parametrize("weights", ["uniform", "distance", lambda d: 1 / (1 + d)])
@pytest.mark.parametrize("target", [y, np.column_stack([y, y % 2])])
@pytest.mark.parametrize("queries", [Q, None])
def test_radius_predictors_match_in_small_batches(weights, target, queries):
    params = {"radius": 4, "weights": weights}
    with mock.patch("sknet._estimators.neighbors._radius_predictors._ENTRIES", 700):
        ours, theirs = (
            kind(outlier_label="most_frequent", **params).fit(X, target)
            for kind in (
                sknet.NetTreeRadiusClassifier,
                neighbors.RadiusNeighborsClassifier,
            )
        )
        assert_array_equal(ours.predict(queries), theirs.predict(queries))
        assert_allclose(*(np.hstack(m.predict_proba(queries)) for m in (ours, theirs)))
        ours, theirs = (
            kind(**params).fit(X, target * 1.0)
            for kind in (
                sknet.NetTreeRadiusRegressor,
                neighbors.RadiusNeighborsRegressor,
            )
        )
        assert_allclose(ours.predict(queries), theirs.predict(queries))


@pytest.mark.parametrize("contamination", ["auto", 0.1])
def test_outlier_factors_match(contamination):
    ours, theirs = (
        kind(contamination=contamination)
        for kind in (sknet.NetTreeOutlierFactor, neighbors.LocalOutlierFactor)
    )
    assert_array_equal(ours.fit_predict(X), theirs.fit_predict(X))
    assert_allclose(ours.negative_outlier_factor_, theirs.negative_outlier_factor_)
    for model in ours, theirs:
        model.set_params(novelty=True).fit(X)
    assert_allclose(ours.decision_function(Q), theirs.decision_function(Q))


@pytest.mark.parametrize("mode", ["connectivity", "distance"])
@pytest.mark.parametrize("include_self", [False, True, "auto"])
def test_graph_functions_match(mode, include_self):
    for name, size in ("kneighbors_graph", 4), ("radius_neighbors_graph", 2.5):
        ours, theirs = (
            getattr(module, name)(X, size, mode=mode, include_self=include_self)
            for module in (sknet, neighbors)
        )
        assert_array_equal(ours.indptr, theirs.indptr)
        assert_allclose(ours.toarray(), theirs.toarray())


def test_a_row_is_its_own_first_neighbour_among_copies():
    graph = sknet.kneighbors_graph(col(7, 7, 7, 7), 2, include_self=True)
    assert graph.indices[::2].tolist() == [0, 1, 2, 3]
    assert (graph.indices[::2] != graph.indices[1::2]).all()
