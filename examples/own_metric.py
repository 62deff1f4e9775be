"""
Neighbours under a distance of your own
=======================================

Samples may be any objects. Here each is the sorted brightness values of an image
patch, of any size, and the distance is the earth mover's.
"""

import numpy as np
from scipy.stats import wasserstein_distance
from sklearn.datasets import load_sample_image

from sknet import BatchedMetric, NetTreeNeighbors

image, rng = load_sample_image("china.jpg").mean(axis=2), np.random.default_rng(0)
corners, sides = rng.integers(0, 400, (1020, 2)), rng.integers(4, 12, 1020)
patches = [
    image[top : top + side, left : left + side].ravel()
    for (top, left), side in zip(corners, sides, strict=True)
]
calls = 0


def earth_movers(a, b):
    global calls
    calls += 1
    return wasserstein_distance(a, b)


search = NetTreeNeighbors(n_neighbors=3, metric=earth_movers).fit(patches[:1000])
print(f"Fit: {calls / 1000:.0f} calls per sample")
calls = 0
distances, rows = search.kneighbors(patches[1000:])
print(f"Query: {calls / 20:.0f} calls each, where a scan takes 1000")
print("First query:", rows[0], distances[0].round(2))

# %%
# A function that can compare one sample with many at once is called far less often.

quantiles = np.array([np.quantile(patch, np.linspace(0, 1, 33)) for patch in patches])
batched = BatchedMetric(lambda sample, others: np.abs(others - sample).mean(axis=1))
search = NetTreeNeighbors(n_neighbors=3, metric=batched).fit(quantiles[:1000])
print("By quantiles:", search.kneighbors(quantiles[1000:], return_distance=False)[0])
