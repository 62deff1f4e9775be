import numpy as np

from sknet._base._types import Found
from sknet._search._bucket_search import BucketSearch

class OneQuery:
    def __init__(
        self, searcher: BucketSearch, row: np.ndarray, image: np.ndarray
    ) -> None: ...
    def nearest(self, point: np.ndarray, k: int, limit: float) -> Found | None: ...
