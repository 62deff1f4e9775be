import numpy as np

from sknet._search._collectors import Collector
from sknet._search._layout import Copies
from sknet._spaces import Kernel

class Forest:
    labels: np.ndarray
    edges: np.ndarray
    weights: np.ndarray
    n_components: int
    def __init__(self, distances: np.ndarray, neighbors: np.ndarray) -> None: ...
    def read_lists(self) -> np.ndarray: ...
    def merge(self, idle: int) -> None: ...

class Exits(Collector):
    def __init__(
        self,
        kernel: Kernel,
        copies: Copies | None,
        forest: Forest,
        points: np.ndarray,
        eps: float,
    ) -> None: ...

def prim(kernel: Kernel) -> tuple[np.ndarray, np.ndarray]: ...
def merges(edges: np.ndarray) -> np.ndarray: ...
