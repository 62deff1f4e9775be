"""Input as people pass it, good and bad."""

import numpy as np
import pandas as pd
import pytest
from cases import assert_same, col
from sklearn.exceptions import NotFittedError
from sklearn.neighbors import KDTree, NearestNeighbors

from sknet import NetTreeClassifier, NetTreeNeighbors

CLEAN = np.random.default_rng(0).integers(0, 200, (300, 4)).astype(float)


def test_float32_is_kept_as_float32():
    search = NetTreeNeighbors().fit(np.float32(CLEAN))
    assert search._index.space.points.dtype == np.float32


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (col(0, np.nan), "NaN"),
        (col(0, np.inf), "infinity"),
        (np.ma.masked_equal(col(0, 1), 1), "NaN"),
        (pd.DataFrame({"a": pd.array([1, None], dtype="Int64")}), "NaN"),
        (np.empty((0, 2)), "0 sample"),
        (np.empty((3, 0)), "0 feature"),
        ([1.0, 2.0], "Reshape your data"),
        (col(1e308, -1e308), "Divide X by a constant"),
        (["cat", "dog"], "levenshtein"),
        (col(1, 2) * 1j, "Complex"),
    ],
)
def test_bad_samples_leave_the_earlier_fit(X, message):
    search = NetTreeNeighbors(n_neighbors=1).fit(pd.DataFrame({"x": [0.0, 4.0]}))
    before = dict(vars(search))
    with pytest.raises(ValueError, match=message):
        search.fit(X)
    assert vars(search).keys() == before.keys()
    assert search.kneighbors(pd.DataFrame({"x": [3.0]}))[1].item() == 1


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"metric": "euclidian"}, "Did you mean 'euclidean'"),
        ({"metric": 3}, "must be a callable or one of"),
        ({"algorithm": "fast"}, "'algorithm' parameter"),
        ({"eps": -1}, "'eps' parameter"),
        ({"n_neighbors": 1.5}, "'n_neighbors' parameter"),
        ({"p": None}, "'p' parameter"),
        ({"metric_params": {"V": 1}}, "takes no 'V'"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message) as caught:
        NetTreeNeighbors(**params).fit(CLEAN)
    assert isinstance(caught.value, TypeError)


def test_bad_queries():
    with pytest.raises(NotFittedError):
        NetTreeNeighbors().kneighbors(CLEAN)
    search = NetTreeNeighbors().fit(CLEAN)
    for call, message in [
        (lambda: search.kneighbors(CLEAN[:, :3]), "has 3 features"),
        (lambda: search.kneighbors(CLEAN * np.nan), "NaN"),
        (lambda: search.kneighbors(CLEAN, 301), "n_neighbors <= n_samples_fit"),
        (lambda: search.kneighbors(None, 300), "n_neighbors < n_samples_fit"),
        (lambda: search.kneighbors(CLEAN, eps=-1), "'eps'"),
        (lambda: search.radius_neighbors(CLEAN, np.nan), "'radius'"),
        (lambda: search.count_neighbors(CLEAN, [1, 2]), "one for each"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_degrees_given_to_haversine_warn():
    with pytest.warns(UserWarning, match=r"\(lat, lon\).*radians"):
        NetTreeNeighbors(metric="haversine").fit([[0, -179], [0, 170]])


def test_bad_labels_leave_the_earlier_fit():
    model = NetTreeClassifier(1).fit(col(0, 5), ["a", "b"])
    with pytest.raises(ValueError, match="inconsistent numbers"):
        model.fit(col(5, 0, 1), ["a", "b"])
    assert model.predict(col(4)).tolist() == ["b"]


def test_fit_takes_a_tree_or_a_fitted_estimator():
    donor = NetTreeNeighbors().fit(CLEAN)
    for source in donor, KDTree(CLEAN):
        assert_same(NetTreeNeighbors().fit(source).kneighbors(), donor.kneighbors())
    for source in donor, NearestNeighbors().fit(CLEAN):
        with pytest.raises(ValueError, match="samples themselves"):
            NetTreeNeighbors(p=1).fit(source)


def test_an_indefinite_mahalanobis_matrix_warns_and_is_scanned():
    params = {"VI": np.diag([1, -1])}
    search = NetTreeNeighbors(metric="mahalanobis", metric_params=params)
    with pytest.warns(UserWarning, match="negative eigenvalue"):
        search.fit([[0, 1], [5, 3]])
    assert_same(search.kneighbors([[0, 0]], 2), ([[4, np.nan]], [[1, 0]]))
