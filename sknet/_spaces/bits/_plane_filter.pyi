import numpy as np

from sknet._base._types import Rows
from sknet._spaces._filter import Filter
from sknet._spaces._kernel import Kernel
from sknet._spaces.bits._planes import PlaneSieve

class PlaneFilter(Filter):
    def __init__(self, kernel: Kernel, sieve: PlaneSieve, left: np.ndarray) -> None: ...

def fill_planes(words: np.ndarray, order: Rows, planes: np.ndarray) -> None: ...
