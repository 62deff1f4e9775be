import numpy as np

from sknet._pairs._balls import Balls
from sknet._spaces import Kernel

class PairWalk:
    kernel: Kernel
    def __init__(self, kernel: Kernel, balls: Balls) -> None: ...
    def run(self) -> None: ...

class FarthestPair(PairWalk):
    distance: float
    low: int
    high: int
    def __init__(
        self, kernel: Kernel, balls: Balls, distance: float, low: int, high: int
    ) -> None: ...

class TooManyPairs(Exception): ...

class SeparatedPairs(PairWalk):
    def __init__(
        self, kernel: Kernel, balls: Balls, per_sum: float, per_max: float, limit: int
    ) -> None: ...
    def take(self) -> tuple[np.ndarray, np.ndarray]: ...
