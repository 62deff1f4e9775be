import numpy as np

from sknet._base._types import Distances, Rows
from sknet._spaces import Kernel

class Cones:
    order: Rows
    def __init__(
        self, places: np.ndarray, is_round: bool, n_fitted: int, due: Distances
    ) -> None: ...
    def look_from(self, kernel: Kernel, sources: Rows) -> None: ...
