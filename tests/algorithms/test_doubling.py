"""Doubling dimension and doubling measure."""

from itertools import combinations

import numpy as np
import pytest
from cases import col, draw_case, every_metric_space
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from sknet import DoublingDimensionEstimator, DoublingMeasure

pytestmark = pytest.mark.filterwarnings("ignore:The sample limits")


def doubling_constant(D):
    def fewest(ball, halves):
        for count in range(1, len(D) + 1):
            if any(ball <= set().union(*some) for some in combinations(halves, count)):
                return count

    def ball(x, r):
        return frozenset(np.flatnonzero(D[x] <= r))

    rows = range(len(D))
    return max(
        fewest(ball(x, r), {ball(y, r / 2) for y in rows}) for x in rows for r in D[x]
    )


def worst_ratio(D, weights):
    return max(
        ((row <= row[:, None]) @ weights / ((row <= row[:, None] / 2) @ weights)).max()
        for row in D
    )


@every_metric_space
@given(data=st.data())
def test_bounds_enclose_the_doubling_dimension(name, data):
    case = draw_case(data, name, most=8)
    model = DoublingDimensionEstimator(n_balls=4, **case.metric).fit(case.X)
    assert (
        model.lower_bound_ <= np.log2(doubling_constant(case.D)) <= model.upper_bound_
    )
    assert model.lower_bound_ <= model.dimension_ <= model.upper_bound_
    assert np.isfinite(model.intrinsic_dimension_)


@pytest.mark.parametrize("d", [1, 2, 3, 5, 8])
def test_a_manifold_reads_its_dimension(d):
    rng = np.random.default_rng(d)
    X = np.sin(rng.normal(size=(2000, d)) @ rng.normal(size=(d, 30)) / 10)
    model = DoublingDimensionEstimator(n_balls=2).fit(X)
    assert model.intrinsic_dimension_ == pytest.approx(d, rel=0.1)


def test_the_curve_shows_noise_below_structure():
    rng = np.random.default_rng(0)
    X = rng.random((6000, 1)) + 0.003 * rng.normal(size=(6000, 4))
    model = DoublingDimensionEstimator().fit(X)
    assert model.dimension_by_scale_[model.scales_ < 0.03].max() > 4
    assert model.dimension_by_scale_[model.scales_ > 0.3].max() <= 2


@pytest.mark.filterwarnings("error")
def test_copies_change_nothing():
    X = np.random.default_rng(0).random((500, 2))
    once, twice = (DoublingDimensionEstimator().fit(X.repeat(n, 0)) for n in (1, 2))
    for name in "dimension_", "lower_bound_", "upper_bound_", "intrinsic_dimension_":
        assert getattr(once, name) == getattr(twice, name)
    assert once.lower_bound_ >= 2
    assert once.upper_bound_ < 7


@pytest.mark.parametrize(
    "X",
    [
        col(1),
        col(1, 1),
        col(1, 2),
        np.eye(5),
        np.random.default_rng(0).normal(size=(4000, 64)),
    ],
)
def test_a_limiting_sample_warns(X):
    with pytest.warns(UserWarning, match="sample limits the estimate"):
        model = DoublingDimensionEstimator(n_balls=2).fit(X)
    assert np.isfinite([model.dimension_, model.intrinsic_dimension_]).all()


@every_metric_space
@given(data=st.data())
def test_measure_against_brute_force(name, data):
    case = draw_case(data, name, most=30)
    model = DoublingMeasure(**case.metric).fit(case.X)
    assert model.weights_.sum() == pytest.approx(1)
    assert model.doubling_ratio_ == pytest.approx(worst_ratio(case.D, model.weights_))
    assert_allclose(*model.weights_[np.array(np.nonzero(case.D == 0))])


def test_the_measure_evens_out_a_clump():
    X = np.random.default_rng(0).random((500, 2))
    X[40:] = 0.5 + X[40:] * 1e-4
    D, weights = cdist(X, X), DoublingMeasure().fit(X).weights_
    assert 10 * worst_ratio(D, weights) < worst_ratio(D, np.ones(len(X)))


def test_deep_trees_do_not_underflow():
    X = (12.0 ** np.arange(-250, 250)[:, None, None] * np.eye(6)).reshape(-1, 6)
    model = DoublingMeasure(n_balls=2).fit(X)
    assert -np.inf < model.log_weights_.min() < -750
    assert model.doubling_ratio_ < 100
