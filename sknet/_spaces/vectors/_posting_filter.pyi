import numpy as np

from sknet._base._types import Rows
from sknet._spaces._filter import Filter
from sknet._spaces._kernel import Kernel
from sknet._spaces.vectors._postings import PostingSieve

class Terms:
    def __init__(
        self, starts: Rows, columns: Rows, values: np.ndarray, formula: int, unit: float
    ) -> None: ...
    def count(self, rows: Rows, width: int) -> Rows: ...
    def lay_out(self, sieve: PostingSieve) -> None: ...

class PostingFilter(Filter):
    def __init__(self, kernel: Kernel, sieve: PostingSieve, terms: Terms) -> None: ...
