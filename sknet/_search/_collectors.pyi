import numpy as np

from sknet._base._types import Distances, Rows
from sknet._search._layout import Copies
from sknet._spaces import Kernel

class Collector:
    kernel: Kernel
    k: int
    copies: Copies | None
    is_exact: bool
    counts_only: bool
    row_keys: np.ndarray | None
    def __init__(self, kernel: Kernel, copies: Copies | None) -> None: ...
    def exclude(self, keys: np.ndarray, first: Rows, last: np.ndarray) -> None: ...

class Nearest(Collector):
    def __init__(
        self,
        kernel: Kernel,
        copies: Copies | None,
        distances: Distances,
        indices: Rows,
        eps: float = 0,
        drops_self: bool = False,
        bounds: Distances | None = ...,
    ) -> None: ...

class Count(Collector):
    def __init__(
        self,
        kernel: Kernel,
        copies: Copies | None,
        radii: Distances,
        counts: np.ndarray,
    ) -> None: ...

class Within(Count):
    def __init__(
        self,
        kernel: Kernel,
        copies: Copies | None,
        radii: Distances,
        counts: np.ndarray,
        by_distance: bool,
    ) -> None: ...
    def write(self, starts: np.ndarray, values: np.ndarray, rows: Rows) -> None: ...

class Tally(Collector):
    def __init__(
        self,
        kernel: Kernel,
        copies: Copies | None,
        radius: float,
        weights: np.ndarray,
        totals: np.ndarray,
    ) -> None: ...
