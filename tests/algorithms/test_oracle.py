"""The distance oracle, its labels, and Assouad's embedding."""

import pickle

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
from scipy.spatial.distance import cdist

from sknet import AssouadEmbedding, DistanceOracle, label_distance

PLANE = np.random.default_rng(0).random((600, 2))


def check_oracle(oracle, D):
    rows = np.arange(len(D))
    found, D = oracle.query(rows[:, None], rows), D * ~np.eye(len(D), dtype=bool)
    assert (found <= D * (1 + oracle.eps)).all()
    assert (found >= D / (1 + oracle.eps)).all()
    labels = oracle.labels()
    for i, j in np.random.default_rng(0).integers(len(D), size=(25, 2)):
        assert label_distance(labels[i], labels[j]) == found[i, j] == found[j, i]


@pytest.mark.filterwarnings("ignore:All pairs are stored")
@every_space
@given(data=st.data())
def test_oracle_on_every_space(name, data):
    case, eps = (
        draw_case(data, name, most=150),
        data.draw(st.sampled_from([2, 0.25, 0])),
    )
    check_oracle(DistanceOracle(eps, **case.metric).fit(case.X), case.D)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("width", "eps"), [(1, 0.05), (2, 0.25), (2, 1)])
def test_oracle_tables(shape, width, eps):
    X = cloud(shape, np.random.default_rng(0), 900, width) ** 3
    oracle = DistanceOracle(eps).fit(X)
    assert oracle.n_entries_ < len(X) ** 2 / 4
    check_oracle(oracle, cdist(X, X))


def test_the_oracle_needs_no_metric_once_fitted():
    metric = Counted()
    oracle = DistanceOracle(1, metric=lambda a, b: metric(a, b)).fit(PLANE)
    metric.calls, loaded = 0, pickle.loads(pickle.dumps(oracle))
    assert loaded.query(3, 4) == oracle.query(3, 4) > 0
    assert metric.calls == 0
    with pytest.raises(ValueError, match=r"set_params\(metric"):
        loaded.fit(PLANE)


def test_bad_indices_and_sizes():
    oracle = DistanceOracle().fit(PLANE)
    for bad in 600, -1, [0, 600]:
        with pytest.raises(IndexError, match="from 0 to 599"):
            oracle.query(0, bad)
    with pytest.raises(TypeError, match="integers"):
        oracle.query(0.5, 1)
    for estimator in DistanceOracle, AssouadEmbedding:
        with pytest.raises(ValueError, match=r"max_size=5,000.*Raise eps"):
            estimator(max_size=5000).fit(PLANE)
    with pytest.raises(ValueError, match="max_size"):
        AssouadEmbedding().fit(PLANE).set_params(max_size=10**5).transform(PLANE)


def test_bad_labels():
    a, b = DistanceOracle().fit(PLANE).labels()[7:9]
    for size in range(0, len(b), 13):
        with pytest.raises(ValueError, match="truncated"):
            label_distance(a, b[:size])
    with pytest.raises(ValueError, match="different fits"):
        label_distance(a, DistanceOracle().fit(PLANE[::-1]).labels()[0])
    with pytest.raises(ValueError, match="Upgrade"):
        label_distance(a, b[:2] + b"\x02" + b[3:])
    with pytest.raises(TypeError, match="bytes"):
        label_distance(a, b.hex())


def squared_chebyshev(A, B):
    used = np.union1d(A.indices, B.indices).astype(int) if A.nnz + B.nnz else [0]
    return cdist(A[:, used].toarray(), B[:, used].toarray(), "chebyshev") ** 2


@every_metric_space
@given(data=st.data())
def test_assouad(name, data):
    case, eps = draw_case(data, name, most=30), data.draw(st.sampled_from([1, 0.25, 4]))
    model = AssouadEmbedding(eps, **case.metric)
    Z, factor = model.fit_transform(case.X), model.distortion_
    found = squared_chebyshev(Z, Z)
    assert (found <= case.D * factor).all()
    assert (found >= case.D / factor).all()
    assert (
        squared_chebyshev(model.transform(case.Q), Z) <= case.to_queries * factor
    ).all()


def test_assouad_shares_columns_between_far_centres():
    X = col(*range(300))
    model = AssouadEmbedding().fit(X)
    Z = model.transform(X)
    ratios = (
        squared_chebyshev(Z, Z)[np.triu_indices(300, 1)]
        / cdist(X, X)[np.triu_indices(300, 1)]
    )
    assert 1 / 1.25 <= ratios.min() <= ratios.max() <= 1.25
    assert model.n_components_ < 1500
