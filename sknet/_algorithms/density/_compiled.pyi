import numpy as np

from sknet._base._types import Distances, Rows
from sknet._search._compiled import Collector
from sknet._search._layout import Copies
from sknet._spaces import Kernel

# _links.pyx
CORE: int
FRINGE: int

class Links:
    least: float
    kinds: Rows
    def __init__(self, weights: np.ndarray, least: float) -> None: ...
    def join(self, a: Rows, b: Rows) -> None: ...
    def roots(self) -> Rows: ...

class _Ball(Collector):
    def __init__(
        self,
        kernel: Kernel,
        copies: Copies | None,
        links: Links,
        points: Rows,
        radii: Distances,
        out: Rows | None = None,
    ) -> None: ...

class Crowds(_Ball): ...
class Neighborhoods(_Ball): ...
class Strangers(_Ball): ...
class Bridges(Strangers): ...
class LowestLabels(_Ball): ...

def flood(starts: Rows, rows: Rows, is_core: np.ndarray) -> Rows: ...

# _condensing.pyx
def rooted(edges: Rows) -> Rows: ...
def condense(
    merges: np.ndarray, weights: Distances, least: float
) -> list[np.ndarray]: ...
