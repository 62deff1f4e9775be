"""Spaces: what a distance is. No other layer sees coordinates, strings or callables."""

from typing import Any

from ._callables import UserFunction
from ._kernel import Kernel
from ._precomputed import stored_graph
from ._resolve import resolve_metric
from ._sketch import Sketch, spread_rows
from ._space import Metric, Space, concatenate

__all__ = [
    "Kernel",
    "Metric",
    "Sketch",
    "Space",
    "UserFunction",
    "concatenate",
    "fit_space",
    "resolve_metric",
    "spread_rows",
    "stored_graph",
]


def fit_space(metric: Metric, samples: Any) -> Space:
    """Return a space of its own copy of `samples`, as ``metric.read`` gave them."""
    metric = metric.learn(samples)
    return Space(metric, metric.own(metric.prepare(samples)))
