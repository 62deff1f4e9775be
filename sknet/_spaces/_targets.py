"""Reading y as the samples of a second space."""

import numpy as np
from scipy import sparse

from sknet._base._types import Points, Rows, Samples
from sknet._spaces._space import Metric
from sknet._spaces.bits._metric import Bits
from sknet._spaces.tables._gower import Gower
from sknet._spaces.vectors._metrics import Vectors


def _numbered(labels: Rows) -> np.ndarray:
    numbers: dict[object, int] = {}
    flat = [numbers.setdefault(label, len(numbers)) for label in labels.flat]
    return np.reshape(flat, labels.shape)


def read_target(metric: Metric, y: Samples) -> Points:
    """Like ``metric.read``, but one number or label per sample is a column."""
    if isinstance(metric, Vectors | Bits | Gower) and not sparse.issparse(y):
        array = np.asarray(y)
        if metric.name == "hamming" and array.dtype.kind in "OSU":
            y = array = _numbered(array)
        if array.ndim == 1:
            y = array[:, None]
    try:
        return metric.read(y)
    except ValueError as error:
        raise ValueError(
            f"y does not suit target_metric={metric.name!r}; for labels, use "
            f"'hamming'. Read as samples X, it gave: {error}"
        ) from None
