import numpy as np

from sknet._nets._greedy_tree import GreedyTree
from sknet._search._collectors import Collector

class Descent:
    def __init__(
        self, tree: GreedyTree, collector: Collector, key_ranges: np.ndarray | None
    ) -> None: ...
    def run(self, start: int, stop: int) -> None: ...
