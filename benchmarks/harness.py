"""Timing, memory and reporting, for all benchmarks."""

import multiprocessing
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

REPEATS = 3
PATIENCE = 12.0  # seconds; a job that has taken this long is not run again


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    """Return the median time of `job`, and its result."""
    times: list[float] = []
    while sum(times) < PATIENCE and (len(times) < REPEATS or sum(times) < 0.3):
        result = None  # frees the last one outside the clock
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def in_turns(*jobs: Callable[[], Any]) -> list[float]:
    """Return each job's median time. They alternate, so that drift hits all alike."""
    times: list[list[float]] = [[] for _ in jobs]
    while len(times[0]) < 7 and sum(map(sum, times)) < 4 * PATIENCE:
        for job, own in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def _peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def _measure(job: Callable[..., Any], *args: Any) -> tuple[int, int]:
    before = _peak()
    job(*args)
    return _peak(), _peak() - before


def peak_memory(job: Callable[..., Any], *args: Any) -> tuple[int, int]:
    """Run `job` in a new process. Return its peak bytes, and what `job` added."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measure, job, *args).result()


def report(*cells: Any) -> None:
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)
