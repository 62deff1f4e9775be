from sknet._base._types import Distances, Rows
from sknet._nets._buckets import BucketTree
from sknet._spaces import Kernel

class BucketPicks:
    n_read: int
    gaps: Distances
    radii: Distances
    centers: Rows
    picks: Rows
    predecessors: Rows
    def __init__(self, kernel: Kernel, tree: BucketTree, most: int) -> None: ...
    def insert(self, place: int) -> None: ...
    def extend(self, n_picks: int, radius: float) -> int: ...
