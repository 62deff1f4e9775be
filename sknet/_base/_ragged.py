"""Lists of uneven length that lie end to end in one array."""

import numpy as np


def starts_of(counts: np.ndarray) -> np.ndarray:
    """Return where each list starts, and last where they all end."""
    starts = np.zeros(len(counts) + 1, dtype=np.intp)
    np.copyto(starts[1:], counts, "same_kind")  # a sum that also casts is slower
    return np.cumsum(starts, out=starts)


def ranges(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return ``range(first, first + count)`` for each pair, end to end."""
    shifts = np.repeat(firsts + counts - np.cumsum(counts, dtype=np.intp), counts)
    return shifts + np.arange(len(shifts), dtype=np.intp)
