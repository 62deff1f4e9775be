import numpy as np

from sknet._base._types import Rows
from sknet._spaces import Kernel

class Builder:
    def __init__(
        self,
        kernel: Kernel,
        bucket: int,
        prunes: bool,
        labels: Rows | None = None,
    ) -> None: ...
    def begin(self, rows: Rows, chosen: Rows) -> None: ...
    def extend(self, n_picks: int, radius: float) -> int: ...
    def picked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
    def left(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
