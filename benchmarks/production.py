"""Interrupts, leaks and size limits."""

import os
import resource
import signal
import threading
import time

import workloads
from harness import peak_memory, report

import sknet


def interrupts() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    X, noise = workloads.cube3(), workloads.noise64()
    for name, job in {
        "tree": lambda: sknet.NetTreeNeighbors().fit(X).kneighbors(X, 50),
        "scan, 2 threads": lambda: (
            sknet.NetTreeNeighbors(n_jobs=2).fit(noise).kneighbors()
        ),
        "greedy order": lambda: sknet.greedy_permutation(X),
        "spanner": lambda: sknet.WSPDSpanner().fit(X[:100_000]),
        "oracle": lambda: sknet.DistanceOracle().fit(X[:100_000, :2]),
    }.items():
        delays = []
        for after in 0.3, 0.9, 1.8:
            start = time.perf_counter()
            threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                while True:
                    job()
            except KeyboardInterrupt:
                delays.append(time.perf_counter() - start - after)
        report(f"seconds to answer Ctrl-C, {name}", max(delays))


def _repeat(rounds: int) -> None:
    X = workloads.cube(2000, 2)
    for _ in range(rounds):
        search = sknet.NetTreeNeighbors().fit(X)
        search.kneighbors(X), search.radius_neighbors(X, 0.05)
        sknet.WSPDSpanner(3).fit(X).transform(X[:50] + 1)
        sknet.DistanceOracle(1).fit(X), sknet.minimum_spanning_tree(X)
        sknet.LipschitzEstimator().fit(X, X)


def leaks() -> None:
    report(
        "peak MB after 10 and 200 rounds",
        *(f"{peak_memory(_repeat, n)[0] / 1e6:.1f}" for n in (10, 200)),
    )


def _capped(name: str, width: int, n: int) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
    X, start = workloads.cube(n, width), time.perf_counter()
    try:
        model = getattr(sknet, name)()
        model.fit_transform(X) if "Assouad" in name else model.fit(X)
        outcome = "built"
    except ValueError:
        outcome = "refused"
    report(f"{name}, {n:,} x {width}, under 4 GB", outcome, time.perf_counter() - start)


def limits() -> None:
    for case in (
        ("WSPDSpanner", 30, 50_000),
        ("DistanceOracle", 30, 50_000),
        ("DistanceOracle", 2, 300_000),
        ("DistanceOracle", 2, 600_000),
        ("AssouadEmbedding", 30, 50_000),
        ("AssouadEmbedding", 2, 100_000),
    ):
        report("peak GB", peak_memory(_capped, *case)[0] / 1e9)


BENCHMARKS = {job.__name__: job for job in (interrupts, leaks, limits)}
