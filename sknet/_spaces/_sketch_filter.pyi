import numpy as np

from sknet._base._types import Rows
from sknet._spaces._filter import Filter
from sknet._spaces._kernel import Kernel
from sknet._spaces._sketch import Sketch

class SketchFilter(Filter):
    def __init__(
        self,
        kernel: Kernel,
        sketch: Sketch,
        order: Rows,
        blocks: np.ndarray,
        half_norms: np.ndarray,
        images: np.ndarray,
        homes: Rows | None,
    ) -> None: ...
