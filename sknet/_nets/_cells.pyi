from sknet._base._types import Rows
from sknet._spaces import Kernel

class Cells:
    def __init__(self, kernel: Kernel, prunes: bool, labels: Rows | None) -> None: ...
