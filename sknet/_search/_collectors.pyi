import numpy as np

from sknet._search._layout import Copies
from sknet._spaces import Kernel

class Collector:
    kernel: Kernel
    k: int
    row_keys: np.ndarray | None
    def __init__(self, kernel: Kernel, copies: Copies | None) -> None: ...
    def exclude(
        self, keys: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> None: ...

class Nearest(Collector):
    def __init__(
        self,
        kernel: Kernel,
        copies: Copies | None,
        distances: np.ndarray,
        indices: np.ndarray,
        eps: float = 0,
    ) -> None: ...

class Count(Collector):
    def __init__(
        self,
        kernel: Kernel,
        copies: Copies | None,
        radii: np.ndarray,
        counts: np.ndarray,
    ) -> None: ...

class Within(Count):
    def __init__(
        self,
        kernel: Kernel,
        copies: Copies | None,
        radii: np.ndarray,
        counts: np.ndarray,
        by_distance: bool,
    ) -> None: ...
    def write(
        self, starts: np.ndarray, values: np.ndarray, rows: np.ndarray
    ) -> None: ...
