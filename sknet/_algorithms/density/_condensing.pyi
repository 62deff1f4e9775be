import numpy as np

from sknet._base._types import Distances, Rows

def rooted(edges: Rows) -> Rows: ...
def condense(
    merges: np.ndarray, weights: Distances, least: float
) -> list[np.ndarray]: ...
