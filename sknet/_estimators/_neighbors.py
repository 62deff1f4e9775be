"""The drop-in for ``NearestNeighbors``."""

from typing import Any, Self

import numpy as np

from .._base._progress import reporting
from .._spaces import stored_graph
from ._docs import documented, public
from ._search import KNeighbors, RadiusNeighbors, check_radii


@public
class NetTreeNeighbors(KNeighbors, RadiusNeighbors):
    """Exact nearest neighbours in any metric; a drop-in for ``NearestNeighbors``.

    Parameters
    ----------
    n_neighbors : int, default=5
        The default for `kneighbors`.
    radius : float, default=1.0
        The default for `radius_neighbors` and `count_neighbors`.
    {search, n_jobs, verbose}

    Attributes
    ----------
    {searched, features}

    See Also
    --------
    NetTreeTransformer : The neighbour graph as a pipeline step.
    NetTreeClassifier : Votes among the neighbours.

    Examples
    --------
    >>> from sknet import NetTreeNeighbors
    >>> search = NetTreeNeighbors(n_neighbors=2).fit([[0], [1], [4], [10]])
    >>> search.kneighbors([[3]])
    (array([[1., 2.]]), array([[2, 1]]))
    >>> search.count_neighbors([[3]], radius=3)
    array([3])
    """

    def __init__(
        self,
        *,
        n_neighbors: int | None = 5,
        radius: float | None = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: Any = "minkowski",
        p: float | None = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        eps: float = 0.0,
        verbose: bool = False,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.metric = metric
        self.p = p
        self.metric_params = metric_params
        self.n_jobs = n_jobs
        self.eps = eps
        self.verbose = verbose

    @documented
    def fit(self, X: Any, y: Any = None) -> Self:
        """Index the samples.

        Parameters
        ----------
        {X, y}

        Returns
        -------
        self : NetTreeNeighbors
            The fitted estimator.
        """
        with self._fitting():
            self._fit_index(X)
        return self

    @documented
    def count_neighbors(self, X: Any = None, radius: Any = None) -> np.ndarray:
        """Count the fitted samples within a radius, without listing them.

        Parameters
        ----------
        {queries, radii}

        Returns
        -------
        counts : ndarray of shape (n_queries,)
            The lengths of the results of `radius_neighbors`.
        """
        queries = self._queries_or_fitted(X)
        if stored_graph(queries) is not None:
            return np.diff(self._within(X, radius, False).starts)
        radii = check_radii(self._setting("radius", radius), queries)
        with reporting(self.verbose):
            counts = self._index.count(queries, radii, self.n_jobs)
        if X is None:  # under some metrics a sample is not at distance 0 from itself
            rows = np.arange(len(queries))
            counts -= queries.kernel().pairs(rows, rows) <= radii
        return counts
