"""k-center clustering by merging each block's centres."""

from collections.abc import Callable
from functools import partial
from typing import Self

import dask
import dask.array as da
import numpy as np
from dask import delayed
from scipy import sparse

from sknet._base._storage import State
from sknet._base._types import MetricLike, Params, Points, Rows, Samples, Shaped
from sknet._estimators._docs import documented
from sknet._estimators.cluster._base import warn_if_too_few
from sknet._estimators.cluster._k_center import GreedyKCenter as _OneMachine
from sknet._estimators.cluster._k_center import check_goal
from sknet.dask._blocks import Block, require_one_metric, row_blocks, stacked

Coreset = tuple[Points, Rows, float]  # the centres, their rows and a lower bound
Cluster = Callable[[Shaped], _OneMachine]


def _cluster(samples: Shaped, n_clusters: int | None, **params: object) -> _OneMachine:
    most = n_clusters and min(n_clusters, samples.shape[0])
    return _OneMachine(most).set_params(**params).fit(samples)


def _coreset(block: Shaped, first_row: int, cluster: Cluster) -> Coreset:
    model = cluster(block)
    return model.cluster_centers_, model.center_indices_ + first_row, model.lower_bound_


def _merge(coresets: list[Coreset], cluster: Cluster) -> _OneMachine:
    centers, rows, _ = zip(*coresets, strict=True)
    model = cluster(
        sparse.vstack(centers)
        if sparse.issparse(centers[0])
        else np.concatenate(centers)
    )
    model.center_indices_ = np.concatenate(rows)[model.center_indices_]
    # A block's bound holds for the whole, and for fewer centres than it took.
    bounds = [bound for _, own, bound in coresets if len(own) >= len(model.radii_)]
    model.lower_bound_ = max([model.lower_bound_, *bounds])
    del model.labels_
    return model


@documented
class GreedyKCenter(_OneMachine):
    """k-center clustering of a Dask array; only the centres leave the workers.

    Each block gives its own greedy centres, and the final ones are chosen greedily
    among those. Their cover radius is at most 4 times the best; :doc:`/scaling` has
    the proof. `predict` and `transform` are lazy on a Dask array.

    Parameters
    ----------
    n_clusters : int or None, default=8
        The number of centres; the most, if `radius` is given too.
    radius : float, default=None
        Stop once all samples are sure to be within this distance of a centre.
    {metric, n_jobs}

    Attributes
    ----------
    center_indices_ : ndarray of shape (n_centers,)
        The rows of the centres in the whole array.
    cluster_centers_ : ndarray of n_centers samples
        Those rows of X.
    labels_ : Dask array of shape (n_samples,)
        Each sample's nearest centre. A pickle leaves it out.
    radius_ : float
        The true cover radius, measured on all samples.
    radii_ : ndarray of shape (n_centers,)
        The distance from each centre to the earlier ones.
    lower_bound_ : float
        No choice of as many centres has a smaller cover radius.
    {features}

    Examples
    --------
    >>> import dask.array as da
    >>> from sknet.dask import GreedyKCenter
    >>> model = GreedyKCenter(2).fit(da.arange(101, chunks=30).reshape(-1, 1))
    >>> model.center_indices_, model.radius_
    (array([  0, 100]), 50.0)
    """

    __module__ = "sknet.dask"
    verbose = False

    def __init__(
        self,
        n_clusters: int | None = 8,
        *,
        radius: float | None = None,
        metric: MetricLike = "euclidean",
        metric_params: Params | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.radius = radius
        self.metric = metric
        self.metric_params = metric_params
        self.n_jobs = n_jobs

    @documented
    def fit(self, X: Samples, y: object = None) -> Self:
        """Choose the centres, in two passes over the blocks.

        Parameters
        ----------
        {blocks, y}

        Returns
        -------
        self : GreedyKCenter
            The fitted estimator.
        """
        with self._fitting():
            blocks, metric = row_blocks(X), self._resolve_metric()
            require_one_metric(metric)
            check_goal(self.n_clusters, self.radius, blocks[-1].stop)
            # Two covers in a row add up, by the triangle inequality.
            share = {"holds": 1 / 2, "root": 1 / 4, "fails": 0}[metric.triangle]
            half = share and share * (self.radius or 0)
            cluster = partial(
                _cluster, **self.get_params(deep=False) | {"radius": half}
            )
            coreset = delayed(partial(_coreset, cluster=cluster))
            coresets = [coreset(block.value, block.start) for block in blocks]
            model = delayed(partial(_merge, cluster=cluster))(coresets).compute()
            for name, value in vars(model).items():
                if name.startswith("_") or name.endswith("_"):
                    setattr(self, name, value)
            if self.radius is None:
                warn_if_too_few(len(self.radii_), self.n_clusters or 0)
            self.radius_, self.labels_ = -self.score(X), self.predict(X)
        return self

    def _blockwise(self, method: str, X: Samples) -> list[Block]:
        """Call a method of the one-machine estimator on each block."""
        self._require_fit("_index")
        model = _OneMachine(n_jobs=self.n_jobs)
        for name in "_index", "n_features_in_":
            if hasattr(self, name):
                setattr(model, name, getattr(self, name))
        call = delayed(getattr(model, method))
        return [block._replace(value=call(block.value)) for block in row_blocks(X)]

    def predict(self, X: Samples) -> np.ndarray | da.Array:
        """Return each sample's nearest centre."""
        if not isinstance(X, da.Array):
            return super().predict(X)
        return stacked(self._blockwise("predict", X), np.intp)

    def transform(self, X: Samples) -> np.ndarray | da.Array:
        """Return the distances from each sample to all centres."""
        if not isinstance(X, da.Array):
            return super().transform(X)
        return stacked(self._blockwise("transform", X), np.float64, len(self.radii_))

    def score(self, X: Samples, y: object = None) -> float:
        """Return minus the cover radius of X."""
        if not isinstance(X, da.Array):
            return super().score(X)
        return min(
            dask.compute(*(block.value for block in self._blockwise("score", X)))
        )

    def __getstate__(self) -> State:
        lighter = object.__new__(_OneMachine)
        lighter.__dict__ = {k: v for k, v in vars(self).items() if k != "labels_"}
        return lighter.__getstate__()
