import numpy as np

from sknet._spaces import Kernel
from sknet._spaces._sketch import Shape

def grow(
    kernel: Kernel,
    images: np.ndarray,
    order: np.ndarray,
    norm: int,
    shape: Shape,
    bucket: int,
) -> tuple[np.ndarray, np.ndarray]: ...
def fill_blocks(images: np.ndarray, order: np.ndarray, out: np.ndarray) -> None: ...
