"""Coordinates for any metric."""

from typing import ClassVar, Self

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from sknet._algorithms._assouad import Plateaus
from sknet._base._params import Rule, number
from sknet._base._progress import reporting
from sknet._base._types import Graph, MetricLike, Params, Samples
from sknet._estimators._base import MAX_SIZE, MetricEstimator, as_graph, size_limit
from sknet._estimators._docs import documented, public


@public
class AssouadEmbedding(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, MetricEstimator
):
    """Embed any metric so that the squared Chebyshev distance follows it.

    The coordinates are sparse but many: about a thousand per sample in the plane at
    the default `eps`. See :doc:`/oracle`.

    Parameters
    ----------
    eps : float, default=0.25
        From 0.001 to 10. Smaller values take more coordinates.
    {max_size, metric, verbose}

    Attributes
    ----------
    distortion_ : float
        For fitted samples, the squared Chebyshev distance of the coordinates is
        provably within this factor of the distance, either way. It is ``1 + eps``.
    n_components_ : int
        The number of columns.
    {features}

    Examples
    --------
    >>> from sknet import AssouadEmbedding
    >>> Z = AssouadEmbedding(metric="levenshtein").fit_transform(["cat", "dog"])
    >>> bool(3 / 1.25 <= abs(Z[0] - Z[1]).max() ** 2 <= 3 * 1.25)
    True
    """

    _rules: ClassVar[dict[str, Rule]] = {
        "eps": number("a number from 0.001 to 10", lambda v: 1e-3 <= v <= 10)
    }

    def __init__(
        self,
        eps: float = 0.25,
        *,
        max_size: int = MAX_SIZE,
        metric: MetricLike = "euclidean",
        metric_params: Params | None = None,
        verbose: bool = False,
    ) -> None:
        self.eps = eps
        self.max_size = max_size
        self.metric = metric
        self.metric_params = metric_params
        self.verbose = verbose

    @documented
    def fit(self, X: Samples, y: object = None) -> Self:
        """Choose the nets that give the coordinates.

        Parameters
        ----------
        {X, y}

        Returns
        -------
        self : AssouadEmbedding
            The fitted transformer.
        """
        with self._fitting(), size_limit(self.max_size, "eps") as limit:
            space = self._fit_space(X)
            space.require_metric("AssouadEmbedding")
            self._plateaus = Plateaus.build(space, float(self.eps), limit)
            self._metric, self.distortion_ = space.metric, 1.0 + self.eps
            self.n_components_ = self._n_features_out = int(self._plateaus.columns[-1])
        return self

    @documented
    def transform(self, X: Samples) -> Graph:
        """Return the coordinates of samples.

        No distance is stretched by more than `distortion_`, between new samples
        too. Those may be shrunk by more, unless they are far apart compared with
        their distances to the fitted samples.

        Parameters
        ----------
        {new}

        Returns
        -------
        coordinates : CSR matrix of shape (n_queries, n_components)
            Non-negative.
        """
        self._require_fit("_plateaus")
        queries = self._queries(self._metric, X)
        with reporting(self.verbose), size_limit(self.max_size, "eps") as limit:
            return as_graph(*self._plateaus.embed(queries, limit), self.n_components_)
