"""
Single-linkage clustering of strings
====================================

A minimum spanning tree is a single-linkage hierarchy. Here it groups the names of
scikit-learn's linear models by edit distance.
"""

import matplotlib.pyplot as plt
from scipy.cluster.hierarchy import dendrogram
from sklearn import linear_model

from sknet import minimum_spanning_tree

names = [name for name in linear_model.__all__ if name[0].isupper()]
tree = minimum_spanning_tree(names, metric="levenshtein")

_, ax = plt.subplots(figsize=(7, 7), layout="constrained")
dendrogram(
    tree.linkage(), labels=names, orientation="right", color_threshold=4.5, ax=ax
)
ax.set_xlabel("Edits")
plt.show()
