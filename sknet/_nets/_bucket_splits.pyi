import numpy as np

from sknet._base._types import Rows
from sknet._spaces import Kernel
from sknet._spaces._sketch import Shape

def grow(
    kernel: Kernel,
    images: np.ndarray,
    order: Rows,
    norm: int,
    shape: Shape,
    bucket: int,
) -> tuple[np.ndarray, np.ndarray]: ...
def fill_blocks(images: np.ndarray, order: Rows, out: np.ndarray) -> None: ...
