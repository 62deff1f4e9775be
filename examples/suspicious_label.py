"""
Finding a suspicious label
==========================

The pair that attains the Lipschitz constant of the labels is the closest pair of
samples whose labels differ. Here one digit is given the wrong label.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

from sknet import LipschitzEstimator

X, y = load_digits(return_X_y=True)
y[1000 + (y[1000:] == 0).argmax()] = 6

model = LipschitzEstimator(target_metric="hamming").fit(X, y)
print(f"Rows {model.pair_} disagree, at distance {1 / model.constant_:.1f}")

_, axes = plt.subplots(1, 2, figsize=(5, 2.8), layout="constrained")
for ax, row in zip(axes, model.pair_, strict=True):
    ax.imshow(X[row].reshape(8, 8), cmap="gray_r")
    ax.set(title=f"Row {row}, labelled {y[row]}", xticks=[], yticks=[])
plt.show()
