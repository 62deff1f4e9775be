"""k-center clustering."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from sknet._base._params import ParameterError, warn
from sknet._base._progress import reporting, watching
from sknet._base._types import MetricLike, Params, Rows, Samples, Seed
from sknet._estimators._base import MetricEstimator
from sknet._estimators._docs import documented, public
from sknet._estimators.cluster._sampling import pick
from sknet._search._planner import build_index
from sknet._spaces import Space, fit_space


def check_goal(n_clusters: int | None, radius: float | None, n_samples: int) -> None:
    if n_clusters is None and radius is None:
        raise ParameterError("n_clusters and radius are both None. Set one of them.")
    if n_clusters is not None and n_clusters > n_samples:
        raise ValueError(
            f"n_samples={n_samples} should be >= n_clusters={n_clusters}. Ask for "
            "fewer clusters, or pass n_clusters=None with a radius."
        )


def warn_if_too_few(n_distinct: int, n_clusters: int) -> None:
    if n_distinct < n_clusters:
        warn(
            f"Number of distinct clusters ({n_distinct}) found smaller than n_clusters "
            f"({n_clusters}), as X has duplicate points.",
            ConvergenceWarning,
        )


def least_radius(space: Space, separation: float) -> float:
    """Bound the cover radius of k centres, given k + 1 points `separation` apart.

    Two of those points share a centre, which is half that far from one of them.
    """
    if problem := space.lacks_triangle():
        warn(f"GreedyKCenter's factor of 2 needs {problem}")
    if space.metric.triangle == "fails":
        return 0.0
    return float(space.to_distance(space.to_length(separation) / 2))


@public
class GreedyKCenter(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, MetricEstimator
):
    """Cluster so that no sample is far from its centre.

    The centres are the first picks of `greedy_permutation`. From a single start,
    their cover radius is at most twice the best that any centres achieve. Outliers
    become centres.

    Parameters
    ----------
    n_clusters : int or None, default=8
        The number of centres; the most, if `radius` is given too.
    radius : float, default=None
        Stop once all samples are within this distance of a centre. With
        ``n_clusters=None`` the centres form a net of this radius.
    {init, metric, random_state, n_jobs, verbose}

    Attributes
    ----------
    center_indices_ : ndarray of shape (n_centers,)
        The rows of the centres.
    cluster_centers_ : ndarray or sparse array of n_centers samples
        Those rows of X.
    labels_ : ndarray of shape (n_samples,)
        Each sample's nearest centre; the first, if several.
    radius_ : float
        The greatest distance from a sample to its centre.
    radii_ : ndarray of shape (n_centers,)
        The distance from each centre to the earlier ones. From a single start,
        ``radii_[k]`` is the cover radius of the first k.
    lower_bound_ : float
        No choice of as many centres has a smaller cover radius.
    {features}

    See Also
    --------
    greedy_permutation : The order alone.

    Examples
    --------
    >>> from sknet import GreedyKCenter
    >>> model = GreedyKCenter(3).fit([[0], [1], [4], [10]])
    >>> model.center_indices_, model.labels_, model.radius_
    (array([0, 3, 2]), array([0, 0, 2, 1]), 1.0)
    """

    def __init__(
        self,
        n_clusters: int | None = 8,
        *,
        radius: float | None = None,
        init: int | Sequence[int] | Rows | str = 0,
        metric: MetricLike = "euclidean",
        metric_params: Params | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.radius = radius
        self.init = init
        self.metric = metric
        self.metric_params = metric_params
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @documented
    def fit(self, X: Samples, y: object = None) -> Self:
        """Choose the centres.

        Parameters
        ----------
        {X, y}

        Returns
        -------
        self : GreedyKCenter
            The fitted clusterer.
        """
        with self._fitting():
            metric = self._resolve_metric()
            samples = self._read(metric, X, reset=True)
            check_goal(self.n_clusters, self.radius, samples.shape[0])
            space = fit_space(metric, samples)
            order, (rows, radii, _) = pick(
                space, self.n_clusters, self.radius, self.init, self.random_state
            )
            warn_if_too_few(int(np.count_nonzero(radii)), len(rows))
            self.center_indices_, self.cluster_centers_ = rows, samples[rows]
            self.labels_, self.radii_ = order.centers.astype(np.intp), radii
            self.radius_ = float(order.distances.max())
            self.lower_bound_ = least_radius(space, min(self.radius_, radii.min()))
            self._index = build_index(space.take(rows), k=1)
            self._n_features_out = len(rows)
        return self

    def _nearest(self, X: Samples) -> tuple[np.ndarray, np.ndarray]:
        self._require_fit("_index")
        queries = self._queries(self._index.metric, X)
        with reporting(self.verbose):
            return self._index.nearest(queries, 1, n_jobs=self.n_jobs)

    @documented
    def predict(self, X: Samples) -> np.ndarray:
        """Return each sample's nearest centre.

        Parameters
        ----------
        {new}

        Returns
        -------
        labels : ndarray of shape (n_queries,)
            Positions in `center_indices_`.
        """
        return self._nearest(X)[1].ravel()

    @documented
    def transform(self, X: Samples) -> np.ndarray:
        """Return the distances from each sample to all centres.

        Parameters
        ----------
        {new}

        Returns
        -------
        distances : ndarray of shape (n_queries, n_centers)
            One column per centre.
        """
        self._require_fit("_index")
        queries = self._queries(self._index.metric, X)
        if not len(queries):
            return np.empty((0, len(self._index)))
        kernel = self._index.space.kernel(queries)
        with reporting(self.verbose), watching(kernel, "Measuring", len(queries)):
            return queries.metric.reported(kernel.matrix())

    @documented
    def score(self, X: Samples, y: object = None) -> float:
        """Return minus the cover radius of X. More clusters never score lower.

        Parameters
        ----------
        {new, y}

        Returns
        -------
        score : float
            Minus the greatest distance from a sample to its nearest centre.
        """
        return -float(self._nearest(X)[0].max(initial=0))
