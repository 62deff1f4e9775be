"""
A grid search over metric and k
===============================

Which distance groups wines best, and into how many kinds? `silhouette_scorer` judges
each candidate in its own metric. The cultivars are known, but are not used to choose.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sknet import NetTreeKMedoids, silhouette_scorer

X, cultivars = load_wine(return_X_y=True)
search = GridSearchCV(
    Pipeline([("scale", StandardScaler()), ("k", NetTreeKMedoids(random_state=0))]),
    {"k__n_clusters": range(2, 8), "k__metric": ["euclidean", "manhattan", "angular"]},
    scoring=silhouette_scorer,
    cv=KFold(3, shuffle=True, random_state=0),
).fit(X)
agreement = adjusted_rand_score(cultivars, search.predict(X))
print(search.best_params_, f"adjusted Rand index {agreement:.2f}")

scores = pd.DataFrame(search.cv_results_).pivot(
    index="param_k__n_clusters", columns="param_k__metric", values="mean_test_score"
)
scores.plot(marker="o", xlabel="Clusters", ylabel="Silhouette").legend(title="Metric")
plt.show()
