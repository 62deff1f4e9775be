"""The form of tree that pair traversals take."""

from typing import NamedTuple

import numpy as np


class Balls(NamedTuple):
    """Nested balls in preorder. A node's first child has the same centre.

    Attributes
    ----------
    center, size, parent : int32 (nodes,)
        A row, the number of nodes in the subtree, and the parent or -1.
    radius : float64 (nodes,)
        The length from the centre to the node's farthest point.
    """

    center: np.ndarray
    size: np.ndarray
    parent: np.ndarray
    radius: np.ndarray
