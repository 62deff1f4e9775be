import numpy as np

from sknet._search._bucket_search import BucketSearch

class PacketSearch(BucketSearch):
    def descend_together(
        self, todo: np.ndarray, families: np.ndarray, budget: float, visit_cost: float
    ) -> np.ndarray: ...
