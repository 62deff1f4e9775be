import numpy as np

from sknet._spaces._kernel import Kernel

class BitKernel(Kernel):
    def __init__(
        self, left: np.ndarray, right: np.ndarray, name: str, n_bits: int
    ) -> None: ...

def count_bits(words: np.ndarray) -> None: ...
