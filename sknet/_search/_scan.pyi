import numpy as np

from sknet._base._types import Rows
from sknet._search._collectors import Collector

def scan(
    collector: Collector, rows: Rows, start: int, stop: int, size: int
) -> None: ...
def scan_graph(
    collector: Collector,
    starts: np.ndarray,
    rows: Rows,
    values: np.ndarray,
    start: int,
    stop: int,
) -> None: ...
