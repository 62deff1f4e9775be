from collections.abc import Callable

import numpy as np

from sknet._base._types import Rows
from sknet._spaces import Kernel, Sketch
from sknet._spaces._images import Imager

class Grower:
    share_out: Callable[..., object] | None
    def __init__(
        self,
        kernel: Kernel,
        sketch: Sketch,
        images: np.ndarray,
        order: Rows,
        bucket: int,
        imager: Imager | None,
        has_runs: bool,
    ) -> None: ...
    def grow(
        self, start: int, stop: int, depth: int, origin: int, last_depth: int
    ) -> tuple[Rows, np.ndarray, Rows, np.ndarray]: ...

def arrange(images: np.ndarray, order: Rows, homes: Rows) -> None: ...
def fill_blocks(
    images: np.ndarray, order: Rows, out: np.ndarray, run_boxes: np.ndarray
) -> None: ...
def box_cells(
    nodes: Rows,
    origin_of: Rows,
    blocks: np.ndarray,
    run_boxes: np.ndarray,
    out: np.ndarray,
) -> None: ...
