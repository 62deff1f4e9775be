import numpy as np

from sknet._base._types import Rows
from sknet._search._bucket_search import BucketSearch

class PacketSearch(BucketSearch):
    def descend_together(
        self,
        todo: Rows,
        families: Rows,
        run_boxes: np.ndarray | None,
        budget: float,
        visit_cost: float,
    ) -> np.ndarray: ...
