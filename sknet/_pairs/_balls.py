"""The form of tree that pair traversals take."""

import numpy as np

from sknet._base._storage import record
from sknet._base._types import Distances, Rows
from sknet._nets._compiled import binary, path_minima
from sknet._nets._greedy_tree import GreedyTree
from sknet._nets._net_tree import Hierarchy


@record("balls")
class Balls:
    """Nested balls in preorder. A node's first child has the same centre.

    Attributes
    ----------
    center, size, parent : int32 (nodes,)
        A row, the number of nodes in the subtree, and the parent or -1.
    radius : float64 (nodes,)
        The length from the centre to the node's farthest point.
    """

    center: Rows
    size: np.ndarray
    parent: Rows
    radius: Distances

    @classmethod
    def of_greedy_tree(cls, tree: GreedyTree) -> "Balls":
        """Return a binary tree in which each point sheds its farthest child first."""
        owner, shed, size, parent = binary(tree.size)
        radius = np.where(shed < 0, 0, tree.far[shed])
        return cls(tree.rows[owner], size, parent, radius)

    @classmethod
    def of_net_tree(cls, tree: Hierarchy) -> "Balls":
        return cls(tree.representative, tree.size, tree.parent, tree.radius)

    def urgency(self) -> np.ndarray:
        """Return the radii, capped by the ancestors'; -1 at leaves.

        Nodes split by falling urgency and then by number, so parents go first.
        """
        return np.where(self.size > 1, path_minima(self.parent, self.radius), -1.0)

    def splits(self, roughly: bool = False) -> np.ndarray:
        """Return the inner nodes in the order that they split.

        `roughly` takes nodes of about one radius in tree order, which suits the cache.
        """
        inner = np.flatnonzero(self.size > 1).astype(np.int32)
        urgency = self.urgency()[inner]
        if roughly:
            urgency = np.floor(6 * np.log2(urgency.clip(5e-324)))
        return inner[np.argsort(-urgency, kind="stable")]
