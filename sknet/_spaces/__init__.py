"""Spaces: what a distance is. No other layer sees coordinates, strings or callables."""

from typing import Any

from ._callables import Batched
from ._compiled import is_pointer
from ._kernel import Kernel
from ._precomputed import stored_graph
from ._resolve import resolve_metric
from ._sketch import Sketch, spread_rows
from ._space import Metric, Space, concatenate
from ._spot_check import spot_checked
from ._targets import read_target

__all__ = [
    "Batched",
    "Kernel",
    "Metric",
    "Sketch",
    "Space",
    "concatenate",
    "fit_space",
    "is_pointer",
    "read_target",
    "resolve_metric",
    "spot_checked",
    "spread_rows",
    "stored_graph",
]


def fit_space(metric: Metric, samples: Any) -> Space:
    """Return a space of its own copy of `samples`, as ``metric.read`` gave them."""
    metric = metric.learn(samples)
    return spot_checked(Space(metric, metric.own(metric.prepare(samples))))
