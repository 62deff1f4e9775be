"""Names for what flows between the layers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import LowLevelCallable, sparse
from sklearn.metrics import DistanceMetric

#: Row numbers, or numbers of nodes.
Rows: TypeAlias = NDArray[np.integer]
#: Distances, or radii.
Distances: TypeAlias = NDArray[np.floating]
#: The distances and rows of each query's neighbours.
Found: TypeAlias = tuple[Distances, Rows]
#: An object array that holds an array per query.
Ragged: TypeAlias = NDArray[np.object_]
#: Rows of numbers.
Table: TypeAlias = np.ndarray | sparse.csr_array
Graph: TypeAlias = sparse.csr_matrix | sparse.csr_array


class Points(Protocol):
    """Samples in the form that a kernel takes."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Rows | slice, /) -> "Points": ...


class Shaped(Protocol):
    """An array, a data frame, a series or a sparse matrix, of any library."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class Batched:
    """Holds a function of one sample and many. `sknet.BatchedMetric` makes one."""

    function: Callable[..., ArrayLike]


#: X, as the user passes it.
Samples: TypeAlias = Shaped | Sequence[object]
#: The values of the parameters `metric`, `metric_params` and `random_state`.
MetricLike: TypeAlias = (
    str | Callable[..., object] | Batched | DistanceMetric | LowLevelCallable
)
Params: TypeAlias = Mapping[str, object]
Seed: TypeAlias = int | np.random.RandomState | None
