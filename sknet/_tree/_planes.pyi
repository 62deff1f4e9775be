import numpy as np

from .._spaces import Kernel
from ._balls import Balls

class Planes:
    def __init__(
        self, kernel: Kernel, balls: Balls, X: np.ndarray, y: np.ndarray
    ) -> None: ...
