"""Exact nearest neighbours and more in any metric, on one net-tree builder."""

__version__ = "0.1.0"

try:
    from ._estimators._assouad import AssouadEmbedding
    from ._estimators._batched import BatchedMetric
    from ._estimators._doubling import DoublingDimensionEstimator, DoublingMeasure
    from ._estimators._k_center import GreedyKCenter
    from ._estimators._lipschitz import LipschitzEstimator
    from ._estimators._neighbors import NetTreeNeighbors
    from ._estimators._net_tree import NetTree
    from ._estimators._oracle import DistanceOracle, label_distance
    from ._estimators._predictors import NetTreeClassifier, NetTreeRegressor
    from ._estimators._sampling import GreedyPermutation, greedy_permutation
    from ._estimators._spanner import WSPDSpanner
    from ._estimators._spanning_tree import SpanningTree, minimum_spanning_tree
    from ._estimators._transformers import NetTreeRadiusTransformer, NetTreeTransformer
except ModuleNotFoundError as error:
    if not (error.name or "").startswith("sknet."):
        raise
    raise ImportError(
        f"sknet's compiled modules are not built in {__path__[0]}. Run "
        "`pip install -e .` in the folder above it, or leave that folder to use an "
        "installed copy."
    ) from error

__all__ = [
    "AssouadEmbedding",
    "BatchedMetric",
    "DistanceOracle",
    "DoublingDimensionEstimator",
    "DoublingMeasure",
    "GreedyKCenter",
    "GreedyPermutation",
    "LipschitzEstimator",
    "NetTree",
    "NetTreeClassifier",
    "NetTreeNeighbors",
    "NetTreeRadiusTransformer",
    "NetTreeRegressor",
    "NetTreeTransformer",
    "SpanningTree",
    "WSPDSpanner",
    "greedy_permutation",
    "label_distance",
    "minimum_spanning_tree",
]
