import numpy as np

from sknet._base._types import Rows
from sknet._search._buckets import Buckets
from sknet._search._collectors import Collector
from sknet._spaces._images import Imager

class BucketSearch:
    n_blocks: int
    n_visits: int
    def __init__(
        self,
        buckets: Buckets,
        collector: Collector,
        images: np.ndarray,
        imager: Imager | None,
        key_ranges: np.ndarray | None,
        rows_before: Rows | None,
    ) -> None: ...
    def locate(self, homes: Rows, families: Rows) -> None: ...
    def descend(self, todo: Rows, budget: float, visit_cost: float) -> np.ndarray: ...
