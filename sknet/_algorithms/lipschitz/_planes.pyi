import numpy as np

from sknet._pairs._balls import Balls
from sknet._spaces import Kernel

class Planes:
    def __init__(
        self, kernel: Kernel, balls: Balls, X: np.ndarray, y: np.ndarray
    ) -> None: ...
