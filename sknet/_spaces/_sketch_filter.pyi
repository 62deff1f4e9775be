import numpy as np

from sknet._base._types import Rows
from sknet._spaces._filter import Filter
from sknet._spaces._images import Imager
from sknet._spaces._kernel import Kernel
from sknet._spaces._sketch import Sketch
from sknet._spaces.vectors._narrow import NarrowSieve

class SketchFilter(Filter):
    def __init__(
        self,
        kernel: Kernel,
        sketch: Sketch,
        order: Rows,
        blocks: np.ndarray,
        half_norms: np.ndarray,
        images: np.ndarray,
        homes: Rows,
    ) -> None: ...

class NarrowFilter(Filter):
    def __init__(
        self, kernel: Kernel, sieve: NarrowSieve, imager: Imager, is_own: bool
    ) -> None: ...
    def lay_out(
        self, blocks: np.ndarray, tables: np.ndarray, start: int, stop: int
    ) -> None: ...
