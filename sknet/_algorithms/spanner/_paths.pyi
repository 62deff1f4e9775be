import numpy as np

from sknet._base._types import Distances, Rows
from sknet._pairs._balls import Balls
from sknet._spaces import Kernel

class Spanner:
    kernel: Kernel
    def __init__(
        self, kernel: Kernel, balls: Balls, stretch: float, limit: int
    ) -> None: ...
    def grow(self, splits: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def attach(
        self, a: np.ndarray, b: np.ndarray, lengths: Distances
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
