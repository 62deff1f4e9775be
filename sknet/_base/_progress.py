"""Progress reports and threads for long work."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import Context, ContextVar
from typing import Protocol, TypeVar

from joblib import cpu_count, effective_n_jobs

_VERBOSE = ContextVar("verbose", default=False)
_BULK_JOBS: ContextVar[int | None] = ContextVar("bulk_jobs", default=1)
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_BULK_BYTES = 2**22  # a pass over fewer does not repay starting threads
_SECONDS_PER_LINE = 2.0
# A slice is an eighth of a thread's share of what is left, so that the threads end
# together, but no less than this part of its share of the whole.
_SLICE, _LEAST_SLICE = 8, 128
_SLICE_SECONDS = 2e-3  # nor less than this, as each costs some turns at the GIL
T = TypeVar("T")


@contextmanager
def reporting(verbose: bool) -> Iterator[None]:
    """Turn the display of the tasks started in this context on or off."""
    token = _VERBOSE.set(bool(verbose))
    try:
        yield
    finally:
        _VERBOSE.reset(token)


class _Bar(Protocol):
    """The part of tqdm's interface that `Task` uses."""

    def update(self, steps: int, /) -> object: ...

    def close(self) -> None: ...


class _Lines:
    """A bar of plain lines."""

    def __init__(self, desc: str, total: int) -> None:
        self.desc, self.total, self.n = desc, total, 0
        self.printed_at = time.monotonic()

    def update(self, steps: int) -> None:
        self.n += steps
        if time.monotonic() - self.printed_at > _SECONDS_PER_LINE:
            self.close()

    def close(self) -> None:
        print(f"{self.desc}: {self.n}/{self.total}", file=sys.stderr, flush=True)
        self.printed_at = time.monotonic()


def _open_bar(description: str, total: int) -> _Bar:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        return _Lines(description, total)
    return tqdm(desc=description, total=total)


class _Worker(Protocol):
    on_beat: Callable[[int], None] | None


class _Cancelled(Exception):
    """Unwinds a thread whose task has ended without it."""


class Task:
    """A stretch of long work. Leaving its context stops the threads still at it."""

    def __init__(self, description: str, total: int) -> None:
        self._bar = _open_bar(description, total) if _VERBOSE.get() else None
        self._left = total
        self._lock = threading.Lock()
        self._ended = False

    def __enter__(self) -> "Task":
        return self

    def __exit__(self, error: type | None, *details: object) -> None:
        if error is None:
            self.advance(self._left)
        with self._lock:
            self._ended = True
            if self._bar is not None:
                self._bar.close()

    def advance(self, steps: int) -> None:
        with self._lock:
            if self._ended:
                raise _Cancelled
            steps = min(steps, self._left)
            self._left -= steps
            if self._bar is not None:
                self._bar.update(steps)


@contextmanager
def watching(kernel: _Worker, description: str, total: int) -> Iterator[None]:
    """Report the steps of the compiled loop that measures with `kernel`."""
    with Task(description, total) as task:
        kernel.on_beat = task.advance
        try:
            yield
        finally:
            kernel.on_beat = None


def count_threads(n_jobs: int | None) -> int:
    """Only None asks joblib: its backend has no say over a number that is given."""
    if n_jobs is None:
        return effective_n_jobs(None)
    return n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)


@contextmanager
def _helpers() -> Iterator[ThreadPoolExecutor]:
    """Yield threads that start when they are needed, and end with the outermost use."""
    if (pool := _POOL.get()) is not None:
        yield pool
        return
    token = _POOL.set(pool := ThreadPoolExecutor(sys.maxsize))
    try:
        yield pool
    finally:
        _POOL.reset(token)
        pool.shutdown(wait=False)


def in_threads(
    work: Callable[[slice], T], size: int, n_jobs: int | None, grain: int = 1
) -> list[T]:
    """Cut ``range(size)`` at multiples of `grain`, and call `work` on each slice.

    The caller is one of the threads. Where the cuts fall depends on their speeds.
    """
    n_grains = -(-size // grain)
    n_threads = min(count_threads(n_jobs), n_grains) if n_grains > 1 else 1
    if n_threads == 1:
        return [work(slice(0, size))]
    results: dict[int, T] = {}
    lock, left = threading.Lock(), n_grains
    least = max(n_grains // (_LEAST_SLICE * n_threads), 1)

    def take_turns() -> None:
        nonlocal left
        step = 0
        try:
            while True:
                with lock:
                    step = min(step, left // n_threads)  # to end with the others
                    step = min(max(left // (_SLICE * n_threads), least, step), left)
                    start, left = (n_grains - left) * grain, left - step
                if not step:
                    return
                began = time.perf_counter()
                results[start] = work(slice(start, min(start + step * grain, size)))
                step = int(step * _SLICE_SECONDS / (time.perf_counter() - began + 1e-6))
        finally:
            with lock:
                left = 0  # after an error, no thread starts another slice

    with _helpers() as pool:
        helpers = [pool.submit(take_turns) for _ in range(n_threads - 1)]
        Context().run(take_turns)  # which, as in a new thread, starts no further ones
        for helper in as_completed(late for late in helpers if not late.cancel()):
            helper.result()  # the first error ends the wait
    return [results[start] for start in sorted(results)]


@contextmanager
def using_threads(n_jobs: int | None) -> Iterator[None]:
    """Let the calls of `in_bulk` in this context use `n_jobs` threads."""
    token = _BULK_JOBS.set(n_jobs)
    try:
        if n_jobs in (None, 1):
            yield
        else:
            with _helpers():  # a start takes as long as a short pass
                yield
    finally:
        _BULK_JOBS.reset(token)


def bulk_threads(n_bytes: int) -> int:
    return count_threads(_BULK_JOBS.get()) if n_bytes >= _BULK_BYTES else 1


def in_bulk(
    work: Callable[[slice], T], size: int, n_bytes: int, grain: int = 1
) -> list[T]:
    """Like `in_threads`, for a pass over `n_bytes`."""
    return in_threads(work, size, bulk_threads(n_bytes), grain)
