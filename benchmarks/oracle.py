"""The distance oracle, its labels, and Assouad's embedding."""

from functools import partial

import numpy as np
import workloads
from harness import report, timed

from sknet import AssouadEmbedding, DistanceOracle


def entries() -> None:
    for n in 10_000, 20_000, 100_000:
        X = workloads.cube(n, 2)
        fitting, oracle = timed(partial(DistanceOracle().fit, X))
        i, j = np.random.default_rng(0).integers(n, size=(2, 10**6))
        querying, found = timed(partial(oracle.query, i, j))
        exact = np.linalg.norm(X[i] - X[j], axis=1)
        assert ((exact / 1.25 <= found) & (found <= exact * 1.25)).all()
        report(
            f"oracle, n={n:,}",
            f"fit {fitting:.2f} s",
            f"{oracle.n_entries_ / n:.0f} entries per point",
            f"{oracle.n_entries_ / (n * (n - 1) / 2):.2%} of pairs",
            f"{querying:.2f} us per query",
            f"{sum(map(len, oracle.labels())) / n:.0f} label bytes per point",
        )


def assouad() -> None:
    for n in 1000, 10_000:
        for eps in 0.25, 1:
            X = workloads.cube(n, 2)
            seconds, Z = timed(partial(AssouadEmbedding(eps).fit_transform, X))
            report(f"Assouad, n={n:,}, eps={eps}", seconds, Z.shape[1], Z.nnz // n)


BENCHMARKS = {job.__name__: job for job in (entries, assouad)}
