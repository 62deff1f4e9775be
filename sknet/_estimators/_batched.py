"""The marker for a metric that measures many samples per call."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from sknet._base._types import Batched
from sknet._estimators._docs import public


@public
class BatchedMetric(Batched):
    """Declare that a metric compares one sample with many in a single call.

    A vectorised function then pays Python's overhead once per batch.

    Parameters
    ----------
    function : callable
        ``function(sample, others, **metric_params)`` returns one distance per item
        of `others`: some rows of X, or an object array of its samples.

    Examples
    --------
    >>> import numpy as np
    >>> from sknet import BatchedMetric, NetTreeNeighbors
    >>> metric = BatchedMetric(lambda x, others: np.abs(others - x).sum(axis=1))
    >>> NetTreeNeighbors(metric=metric).fit([[0, 0], [2, 2]]).kneighbors([[2, 1]], 1)
    (array([[1.]]), array([[1]]))
    """

    def __init__(self, function: Callable[..., ArrayLike]) -> None:
        if not callable(function):
            raise TypeError(f"BatchedMetric takes a callable, not {function!r}.")
        self.function = function

    def __repr__(self) -> str:
        return f"BatchedMetric({self.function!r})"
