import numpy as np

from .._spaces import Kernel
from ._collectors import Collector
from ._greedy_tree import GreedyTree

def shells(kernel: Kernel, rows: np.ndarray, size: np.ndarray) -> np.ndarray: ...
def ball_radii(kernel: Kernel, center: np.ndarray, size: np.ndarray) -> np.ndarray: ...

class Descent:
    def __init__(
        self, tree: GreedyTree, collector: Collector, key_ranges: np.ndarray | None
    ) -> None: ...
    def run(self, start: int, stop: int) -> None: ...
