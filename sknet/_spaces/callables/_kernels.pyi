from collections.abc import Callable
from typing import Any

import numpy as np

from sknet._spaces._kernel import Kernel

class MatrixKernel(Kernel):
    def __init__(
        self, matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> None: ...

class PythonKernel(Kernel):
    def __init__(
        self,
        function: Callable[..., Any],
        left: Any,
        right: Any,
        batched: bool,
        strict: bool,
        first_rows: tuple[int, int],
    ) -> None: ...

class PointerKernel(Kernel):
    def __init__(
        self,
        pointer: Any,
        narrow: bool,
        takes_data: bool,
        left: np.ndarray,
        right: np.ndarray,
        strict: bool,
        first_rows: tuple[int, int],
        replay: Callable[..., Any] | None,
    ) -> None: ...
