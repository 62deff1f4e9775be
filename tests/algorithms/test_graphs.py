"""Spanners and spanning trees."""

import networkx as nx
import numpy as np
import pytest
from cases import (
    SHAPES,
    Counted,
    cloud,
    col,
    draw_case,
    every_metric_space,
    every_space,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import cophenet, is_valid_linkage, linkage
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist, squareform
from sklearn.cluster import AgglomerativeClustering

from sknet import WSPDSpanner, minimum_spanning_tree

PLANE = np.random.default_rng(0).random((500, 2))


@every_metric_space
@given(data=st.data())
def test_stretch(name, data):
    case, stretch = (
        draw_case(data, name, most=120),
        data.draw(st.sampled_from([1.5, 1.05, 4])),
    )
    method = data.draw(st.sampled_from(["pruned", "wspd"]))
    spanner = WSPDSpanner(stretch, method=method, **case.metric).fit(case.X)
    graph, paths = spanner.graph_.tocoo(), shortest_path(spanner.graph_)
    assert_array_equal(graph.data, case.D[graph.row, graph.col])
    assert {*zip(graph.row, graph.col)} == {*zip(graph.col, graph.row)}
    assert (paths <= stretch * case.D * (1 + 1e-9)).all()
    for edges, direct in zip(spanner.transform(case.Q).tolil(), case.to_queries):
        rows, lengths = edges.rows[0], np.array(edges.data[0])
        if direct.min() == 0:
            assert rows == spanner.graph_[direct.argmin()].indices.tolist()
        else:
            assert_array_equal(lengths, direct[rows])
            through = (lengths[:, None] + paths[rows]).min(axis=0)
            assert (through <= stretch * direct * (1 + 1e-9)).all()


@pytest.mark.parametrize(("stretch", "per_point"), [(2, 3), (1.5, 4), (1.1, 10)])
def test_pruned_is_sparse(stretch, per_point):
    spanner = WSPDSpanner(stretch).fit(PLANE)
    assert spanner.graph_.nnz / 2 <= per_point * len(PLANE)
    assert (shortest_path(spanner.graph_) <= stretch * cdist(PLANE, PLANE)).all()
    assert (spanner.transform(PLANE) != spanner.graph_).nnz == 0


def test_other_libraries_take_the_graph():
    X = np.vstack([PLANE[:50], PLANE[:50], PLANE[:50] + 5])
    graph = WSPDSpanner().fit(X).graph_
    assert nx.is_connected(nx.from_scipy_sparse_array(graph))
    labels = AgglomerativeClustering(2, connectivity=graph).fit_predict(X)
    assert_array_equal(labels == labels[0], X[:, 0] < 5)


@pytest.mark.parametrize("method", ["pruned", "wspd"])
def test_high_dimension_is_refused_quickly(method):
    X, metric = np.random.default_rng(0).normal(size=(3000, 30)), Counted()
    with pytest.raises(ValueError, match=r"max_size=1,000,000.*Raise stretch"):
        WSPDSpanner(method=method, metric=metric, max_size=10**6).fit(X)
    assert metric.calls < 25 * len(X)


def test_bad_parameters():
    with pytest.raises(ValueError, match="'stretch'"):
        WSPDSpanner(1).fit(PLANE)
    with pytest.raises(ValueError, match=r"triangle inequality.*angular"):
        WSPDSpanner(metric="cosine").fit(PLANE)
    with pytest.raises(ValueError, match="'eps'"):
        minimum_spanning_tree(PLANE, eps=-1)


def check_tree(tree, D, eps):
    edges, weights = tree
    assert_array_equal(weights, D[edges[:, 0], edges[:, 1]])
    assert (np.diff(weights) >= 0).all()
    expected = linkage(squareform(D, checks=False), "single")
    assert is_valid_linkage(tree.linkage())
    assert weights.sum() <= (1 + eps) * expected[:, 2].sum() * (1 + 1e-12)
    if eps == 0:
        assert_allclose(cophenet(tree.linkage()), cophenet(expected), rtol=1e-12)


@every_space
@given(data=st.data())
def test_spanning_tree(name, data):
    case, eps = draw_case(data, name, least=2), data.draw(st.sampled_from([0, 0, 0.5]))
    check_tree(minimum_spanning_tree(case.X, eps=eps, **case.metric), case.D, eps)


@pytest.mark.parametrize("eps", [0, 1])
@pytest.mark.parametrize("width", [2, 20])
@pytest.mark.parametrize("shape", SHAPES)
def test_larger_spanning_trees(shape, width, eps):
    X = cloud(shape, np.random.default_rng(0), 1200, width)
    X[:, 0] += np.arange(len(X)) % 7 * 3  # islands, which neighbour lists do not join
    tree = minimum_spanning_tree(X, eps=eps, metric="chebyshev")
    check_tree(tree, cdist(X, X, "chebyshev"), eps)


def test_small_spanning_trees():
    assert minimum_spanning_tree(col(0, 0, 1)).weights.tolist() == [0, 1]
    single = minimum_spanning_tree(col(3))
    assert (single.edges.shape, single.linkage().shape) == ((0, 2), (0, 4))
