from collections.abc import Callable

import numpy as np

from sknet._base._types import Distances, Rows
from sknet._nets._buckets import BucketTree
from sknet._spaces import Kernel, Sketch
from sknet._spaces._compiled import Filter, Imager, Sink

# _cells.pyx
class Cells:
    def __init__(self, kernel: Kernel, prunes: bool) -> None: ...

# _friends.pyx
class Friends:
    def __init__(self, cells: Cells) -> None: ...

# _clumps.pyx
class Clumps:
    def __init__(self, cells: Cells, friends: Friends) -> None: ...

# _builder.pyx
class Builder:
    def __init__(
        self,
        kernel: Kernel,
        bucket: int,
        prunes: bool,
    ) -> None: ...
    def begin(self, rows: Rows, chosen: Rows) -> None: ...
    def extend(self, n_picks: int, radius: float) -> int: ...
    def picked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def left(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

# _bucket_splits.pyx
class Filler:
    def __init__(
        self,
        images: np.ndarray,
        order: Rows,
        blocks: np.ndarray,
        run_boxes: np.ndarray | None,
        half_norms: np.ndarray,
        half: float,
    ) -> None: ...
    def fill(self, places: slice) -> None: ...

class Grower:
    share_out: Callable[..., object] | None
    def __init__(
        self,
        kernel: Kernel,
        sketch: Sketch,
        filler: Filler,
        bucket: int,
        imager: Imager | None,
        has_runs: bool,
    ) -> None: ...
    def grow(
        self, start: int, stop: int, depth: int, origin: int, last_depth: int
    ) -> tuple[Rows, np.ndarray, Rows, np.ndarray]: ...

def arrange(images: np.ndarray, order: Rows, homes: Rows) -> None: ...
def box_runs(blocks: np.ndarray, n: int, run_boxes: np.ndarray) -> None: ...
def box_cells(
    nodes: Rows,
    origin_of: Rows,
    blocks: np.ndarray,
    run_boxes: np.ndarray,
    out: np.ndarray,
) -> None: ...

# _bucket_picks.pyx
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

# _filter_picks.pyx
class FilterPicks(Sink):
    gaps: Distances
    radii: Distances
    centers: Rows
    picks: Rows
    predecessors: Rows
    def __init__(self, filter: Filter, most: int, patience: float) -> None: ...
    def insert(self, row: int) -> None: ...
    def extend(self, n_picks: int, radius: float) -> int: ...
    def finish(self) -> None: ...

# _forest.pyx
def subtree_sums(parent: Rows, weights: np.ndarray) -> np.ndarray: ...
def path_sums(parent: Rows, steps: np.ndarray) -> np.ndarray: ...
def preorder(parent: Rows, by_priority: np.ndarray) -> np.ndarray: ...
def shortcut(parent: Rows, patience: int) -> tuple[np.ndarray, np.ndarray]: ...
def binary(size: np.ndarray) -> np.ndarray: ...
def path_minima(parent: Rows, values: np.ndarray) -> np.ndarray: ...
def first_free_colors(starts: np.ndarray, earlier: np.ndarray) -> np.ndarray: ...

# _radii.pyx
def shells(kernel: Kernel, rows: Rows, size: np.ndarray) -> np.ndarray: ...
def ball_radii(kernel: Kernel, center: Rows, size: np.ndarray) -> np.ndarray: ...
