from sknet._base._types import Rows
from sknet._spaces._kernel import Kernel

class Sink: ...

class Filter:
    group: int
    block: int
    symmetric: bool
    two_sided: bool
    def __init__(self, kernel: Kernel, order: Rows, group: int, block: int) -> None: ...
