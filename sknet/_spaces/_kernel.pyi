from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

class Kernel:
    n_left: int
    n_right: int
    n_calls: int
    on_beat: Callable[[int], None] | None
    slack: float
    squared: bool
    prunable: bool
    opaque: bool
    batch: int
    def __init__(self, n_left: int, n_right: int) -> None: ...
    def pairs(self, left: ArrayLike, right: ArrayLike) -> np.ndarray: ...
    def matrix(
        self, left: ArrayLike | None = None, right: ArrayLike | None = None
    ) -> np.ndarray: ...
