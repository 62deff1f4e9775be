from sknet._base._types import Rows
from sknet._spaces._filter import Filter
from sknet._spaces._kernel import Kernel
from sknet._spaces._space import Space
from sknet._spaces.strings._metric import Strings

class PieceSieve:
    order: Rows
    def __init__(self, strings: Strings, most: int, order: Rows) -> None: ...
    def filter(self, kernel: Kernel, queries: Space) -> Filter: ...
    def arranged(self, queries: Space) -> Rows: ...
