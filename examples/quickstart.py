"""
Swap in NetTreeNeighbors
========================

Find the ten most similar 3 x 3 patches for each patch of a photograph that ships
with scikit-learn, first with ``NearestNeighbors`` and then with sknet.
"""

import time

import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.neighbors import NearestNeighbors

from sknet import NetTreeNeighbors

image = load_sample_image("flower.jpg")
patches = extract_patches_2d(image, (3, 3), max_patches=50_000, random_state=0)
X = patches.reshape(len(patches), -1).astype(float)
print(f"{X.shape[0]:,} patches of {X.shape[1]} numbers")

distances = []
for estimator in NearestNeighbors, NetTreeNeighbors:
    start = time.perf_counter()
    distances.append(estimator(n_neighbors=10).fit(X).kneighbors(X)[0])
    print(f"{estimator.__name__}: {time.perf_counter() - start:.2f} s")

np.testing.assert_allclose(*distances, atol=1e-6)
print("Same distances; for the first patch:", distances[1][0].round(2))
