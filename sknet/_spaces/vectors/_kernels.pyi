import numpy as np
from scipy.sparse import csr_array

from sknet._spaces._kernel import Kernel

class DenseKernel(Kernel):
    def __init__(
        self,
        left: np.ndarray,
        right: np.ndarray,
        name: str,
        p: float,
        weight: np.ndarray | None = None,
        scale: np.ndarray | None = None,
    ) -> None: ...

class SparseKernel(Kernel):
    def __init__(
        self, left: csr_array, right: csr_array, name: str, p: float
    ) -> None: ...

def on_sphere(places: np.ndarray) -> np.ndarray: ...
