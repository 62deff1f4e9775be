"""The built-in metrics for strings, boxes, mixed tables and bits."""

import formulas
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import assert_same, col, nearest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import cross_val_score

from sknet import GreedyKCenter, NetTreeClassifier, NetTreeNeighbors

WORDS = ["cat", "cart", "dog", "dot"]


@pytest.mark.parametrize(
    "form", [list, np.array, pd.Series, pl.Series, lambda w: pd.DataFrame({"word": w})]
)
def test_levenshtein(form):
    search = NetTreeNeighbors(metric="levenshtein").fit(form(WORDS))
    assert_same(search.kneighbors(form(["cut"]), 1), ([[1]], [[0]]))


@given(seed=st.integers(0, 999), alphabet=st.sampled_from(["ab", "a\0é中🙂\ud800"]))
def test_levenshtein_at_word_boundaries(simd_level, seed, alphabet):
    rng = np.random.default_rng(seed)
    lengths = [0, 1, 12, 13, 31, 32, 33, 63, 64, 65, 129]
    strings = [
        "".join(alphabet[c] for c in rng.integers(0, len(alphabet), n)) for n in lengths
    ]
    queries = [strings[i][::-1] for i in rng.permutation(len(lengths))[:4]]
    D = np.array([[formulas.levenshtein(a, b) for b in strings] for a in queries])
    search = NetTreeNeighbors(metric="levenshtein").fit(strings)
    assert_same(search.kneighbors(queries, len(strings)), nearest(D, len(strings)))


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA, 3])
def test_a_missing_string_names_its_row(missing):
    with pytest.raises(ValueError, match="Row 2 of X"):
        NetTreeNeighbors(metric="levenshtein").fit(["a", "b", missing])


def test_a_bare_string_is_not_a_list_of_letters():
    with pytest.raises(TypeError, match=r"pass \[sample\]"):
        NetTreeNeighbors(metric="levenshtein").fit(WORDS).kneighbors("cut", 1)


def test_strings_in_cross_validation_and_clusters():
    words = [stem + end for stem in ("walk", "elephant") for end in "abcdef"]
    model = NetTreeClassifier(1, metric="levenshtein")
    assert cross_val_score(model, words, [0] * 6 + [1] * 6, cv=3).min() == 1
    centers = GreedyKCenter(2, metric="levenshtein").fit(WORDS).cluster_centers_
    assert centers.tolist() == ["cat", "dog"]


def test_periodic():
    search = NetTreeNeighbors(metric="periodic", metric_params={"boxsize": 1})
    distances, indices = search.fit(col(1.0, 0.5, 0.9)).kneighbors([[0]], 2)
    assert indices.tolist() == [[0, 2]]
    assert_allclose(distances, [[0, 0.1]])
    for params in None, {"boxsize": 0}, {"boxsize": [1, 1]}:
        with pytest.raises(ValueError, match="boxsize"):
            search.set_params(metric_params=params).fit(col(0))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda d: pd.DataFrame(d).astype({"size": "Int64", "colour": "category"}),
        lambda d: list(zip(*d.values())),
    ],
)
def test_gower(frame):
    X = frame({"size": [0, 10, 5], "colour": ["red", "red", "blue"]})
    search = NetTreeNeighbors(n_neighbors=3, metric="gower").fit(X)
    assert search.kneighbors(X)[0][0].tolist() == [0, 0.5, 0.75]
    unseen = frame({"size": [30], "colour": ["green"]})
    assert_same(search.kneighbors(unseen), ([[1.5, 1.75, 2]], [[1, 2, 0]]))


def test_gower_column_kinds():
    X = pd.DataFrame(
        {
            "zip": [10, 20, 90],
            "day": pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05"]),
            "flag": pd.array([True, None, None], dtype="boolean"),
            "code": pd.Categorical([1, 2, 9]),
        }
    )
    search = NetTreeNeighbors(metric="gower", metric_params={"categorical": ["zip"]})
    assert search.fit(X).kneighbors(X[1:2], 3)[0].tolist() == [[0, 2.75 / 4, 3.25 / 4]]
    with pytest.raises(ValueError, match="Row 1 of X holds inf in column 'x'"):
        search.fit(X.assign(x=[0, np.inf, 1]))
    with pytest.raises(ValueError, match="not among the columns"):
        search.fit(X.drop(columns="zip"))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_jaccard_on_packed_bits(form):
    X, Q = np.bool_([[1, 1, 1, 0], [0, 0, 1, 1]]), np.bool_([[1, 1, 0, 0]])
    search = NetTreeNeighbors(metric="jaccard").fit(form(X))
    assert search.kneighbors(form(Q), 2)[0].tolist() == [[1 / 3, 1]]
    assert search._index.space.points.dtype == np.uint64
