import numpy as np

from sknet._base._types import Rows
from sknet._spaces import Kernel

def shells(kernel: Kernel, rows: Rows, size: np.ndarray) -> np.ndarray: ...
def ball_radii(kernel: Kernel, center: Rows, size: np.ndarray) -> np.ndarray: ...
