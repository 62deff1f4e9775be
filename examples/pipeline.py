"""
A neighbour graph in a pipeline
===============================

Estimators that take ``metric="precomputed"`` can get their neighbours from
`NetTreeTransformer`. Here t-SNE lays out handwritten digits by their angles.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sknet import NetTreeClassifier, NetTreeTransformer

X, y = load_digits(return_X_y=True)
scores = cross_val_score(NetTreeClassifier(3, metric="angular"), X, y)
print(f"Accuracy of 3 neighbours by angle: {scores.mean():.1%}")

layout = make_pipeline(
    NetTreeTransformer(n_neighbors=61, metric="angular"),  # 3 * perplexity + 1
    TSNE(
        perplexity=20, metric="precomputed", init="random", max_iter=500, random_state=0
    ),
).fit_transform(X)

dots = plt.scatter(*layout.T, c=y, cmap="tab10", s=6)
plt.legend(
    *dots.legend_elements(), title="Digit", loc="center left", bbox_to_anchor=(1, 0.5)
)
plt.axis("off")
plt.tight_layout()
plt.show()
