from collections.abc import Callable

import numpy as np

from sknet._base._types import Distances, Rows
from sknet._nets.buckets._tree import BucketTree
from sknet._spaces import Kernel, Sketch
from sknet._spaces._compiled import Imager

# _blocks.pyx
class Filler:
    def __init__(
        self,
        source: tuple[Imager, np.ndarray, float],
        order: Rows,
        blocks: np.ndarray,
        run_boxes: np.ndarray | None,
        half_norms: np.ndarray,
        half: float,
    ) -> None: ...
    def fill(self, places: slice) -> None: ...
    def finish(self, stops: Rows) -> None: ...

def arrange(images: np.ndarray, order: Rows, homes: Rows) -> None: ...
def box_runs(blocks: np.ndarray, n: int, run_boxes: np.ndarray) -> None: ...
def box_cells(
    nodes: Rows,
    origin_of: Rows,
    blocks: np.ndarray,
    run_boxes: np.ndarray,
    out: np.ndarray,
) -> None: ...

# _splits.pyx
class Grower:
    def __init__(
        self,
        kernel: Kernel,
        sketch: Sketch,
        filler: Filler,
        bucket: int,
        moves: bool,
        has_runs: bool,
        share_out: Callable[..., object],
    ) -> None: ...
    def grow(
        self, start: int, stop: int, depth: int, origin: int, last_depth: int
    ) -> tuple[Rows, np.ndarray, Rows, np.ndarray]: ...

# _picks.pyx
class BucketPicks:
    n_read: int
    radii: Distances
    picks: Rows
    predecessors: Rows
    def __init__(
        self, kernel: Kernel, tree: BucketTree, most: int, is_tight: bool
    ) -> None: ...
    def insert(self, place: int) -> None: ...
    def extend(self, n_picks: int, radius: float) -> int: ...
    def finish(self) -> tuple[Rows, Distances]: ...
