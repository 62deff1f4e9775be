from typing import Any

import numpy as np

from .._spaces import Kernel

def grow(
    kernel: Kernel,
    images: np.ndarray,
    order: np.ndarray,
    norm: int,
    shape: dict[str, Any],
    bucket: int,
) -> tuple[np.ndarray, np.ndarray]: ...
def fill_blocks(images: np.ndarray, order: np.ndarray, out: np.ndarray) -> None: ...
