from sknet._base._types import Distances, Rows
from sknet._spaces._filter import Filter, Sink

class FilterPicks(Sink):
    gaps: Distances
    radii: Distances
    centers: Rows
    picks: Rows
    predecessors: Rows
    def __init__(self, filter: Filter, most: int, patience: float) -> None: ...
    def insert(self, row: int) -> None: ...
    def extend(self, n_picks: int, radius: float) -> int: ...
