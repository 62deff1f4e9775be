import numpy as np

from sknet._base._types import Distances, Rows
from sknet._pairs._balls import Balls
from sknet._spaces import Kernel

# _cones.pyx
class Cones:
    order: Rows
    def __init__(
        self, places: np.ndarray, is_round: bool, n_fitted: int, due: Distances
    ) -> None: ...
    def look_from(self, kernel: Kernel, sources: Rows) -> None: ...

# _greedy.pyx
class Greedy:
    def __init__(
        self, kernel: Kernel, cones: Cones, stretch: float, limit: int
    ) -> None: ...
    def load(self, a: Rows, b: Rows) -> None: ...
    def connect(self, sources: Rows, scale: float) -> None: ...
    def edges(self, first: int) -> tuple[Rows, Rows]: ...

# _paths.pyx
class Spanner:
    kernel: Kernel
    def __init__(
        self, kernel: Kernel, balls: Balls, stretch: float, limit: int
    ) -> None: ...
    def grow(self, splits: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def attach(
        self, a: np.ndarray, b: np.ndarray, lengths: Distances
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
