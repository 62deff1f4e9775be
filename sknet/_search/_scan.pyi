import numpy as np

from sknet._search._collectors import Collector

def scan(collector: Collector, rows: np.ndarray, start: int, stop: int) -> None: ...
def scan_graph(
    collector: Collector,
    starts: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    start: int,
    stop: int,
) -> None: ...
