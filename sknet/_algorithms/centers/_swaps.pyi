import numpy as np

from sknet._base._types import Distances, Rows
from sknet._spaces import Kernel

class Swaps:
    def __init__(
        self,
        kernel: Kernel,
        weights: np.ndarray,
        medoids: Rows,
        distances: Distances,
        slots: Rows,
        cells: tuple[Rows, Rows, Distances],
    ) -> None: ...
    def search(self, candidates: Rows, max_passes: int, budget: float) -> int: ...
