import numpy as np

from sknet._base._types import Rows

def hash_rows(words: np.ndarray, starts: Rows, codes: np.ndarray) -> None: ...
def link_copies(
    words: np.ndarray,
    starts: Rows,
    codes: np.ndarray,
    first: Rows,
    n_shares: int,
    share: int,
) -> None: ...
