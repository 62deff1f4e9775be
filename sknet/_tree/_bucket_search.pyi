import numpy as np

from ._buckets import Buckets
from ._collectors import Collector

class BucketSearch:
    n_blocks: int
    n_visits: int
    def __init__(
        self,
        buckets: Buckets,
        collector: Collector,
        images: np.ndarray,
        first_query: int,
        key_ranges: np.ndarray | None,
    ) -> None: ...
    def homes(self) -> np.ndarray: ...
    def descend(
        self, todo: np.ndarray, budget: float, visit_cost: float
    ) -> np.ndarray: ...
    def sweep(self, todo: np.ndarray, homes: np.ndarray) -> None: ...
