"""Lists of uneven length that lie end to end in one array."""

import numpy as np


def starts_of(counts: np.ndarray) -> np.ndarray:
    """Return where each list starts, and last where they all end."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.intp)]).astype(
        np.intp, copy=False
    )


def ranges(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return ``range(first, first + count)`` for each pair, end to end."""
    shifts = np.repeat(firsts + counts - np.cumsum(counts, dtype=np.intp), counts)
    return shifts + np.arange(len(shifts), dtype=np.intp)
