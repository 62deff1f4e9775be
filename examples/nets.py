"""
Nets, and dimension by scale
============================

A noisy spiral is a cloud from close up, a curve from farther off, and a disc from
afar. The nets show those scales, and the doubling dimension measures them.
"""

import matplotlib.pyplot as plt
import numpy as np

from sknet import DoublingDimensionEstimator, NetTree
from sknet.plot import DimensionDisplay, NetsDisplay

rng = np.random.default_rng(0)
turn = 20 * np.sqrt(rng.random(20_000))
X = 0.04 * rng.normal(size=(len(turn), 4))
X[:, :2] += np.column_stack([turn * np.cos(turn), turn * np.sin(turn)])

NetsDisplay.from_estimator(NetTree(X, base=3), X[:, :2])

# %%

model = DoublingDimensionEstimator().fit(X)
print(f"Doubling dimension: from {model.lower_bound_:.1f} to {model.upper_bound_:.1f}")
DimensionDisplay.from_estimator(model)
plt.show()
