"""
Grid-searched k-center clustering
=================================

`GreedyKCenter.score` always favours more clusters, so the search uses the
silhouette instead. The data is the petals of Fisher's irises.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_iris
from sklearn.metrics import silhouette_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sknet import GreedyKCenter
from sknet.plot import CentersDisplay, CoverRadiusDisplay

X = load_iris().data[:, 2:]
search = GridSearchCV(
    make_pipeline(StandardScaler(), GreedyKCenter(init="farthest_pair")),
    {
        "greedykcenter__n_clusters": range(2, 8),
        "greedykcenter__metric": ["euclidean", "manhattan", "chebyshev"],
    },
    scoring=lambda model, X: silhouette_score(model[0].transform(X), model.predict(X)),
    cv=KFold(3, shuffle=True, random_state=0),
).fit(X)
print(search.best_params_, f"silhouette {search.best_score_:.2f}")

scaler, best = search.best_estimator_
scaled = scaler.transform(X)
_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
CentersDisplay.from_estimator(best, scaled, ax=left)
left.set(xlabel="Petal length, scaled", ylabel="Petal width, scaled")
CoverRadiusDisplay.from_estimator(GreedyKCenter(15).fit(scaled), ax=right)
plt.show()
