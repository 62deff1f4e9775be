import numpy as np

from .._spaces import Kernel
from ._collectors import Collector
from ._layout import Copies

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
