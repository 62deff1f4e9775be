"""Estimators for Dask data that does not fit one machine. Needs the ``dask`` extra."""

try:
    import dask.array as _  # noqa: F401
except ImportError as error:
    raise ImportError(
        "sknet.dask needs Dask. Run `pip install 'dask[array,distributed]'`."
    ) from error

from sknet.dask._dbscan import NetTreeDBSCAN
from sknet.dask._k_center import GreedyKCenter
from sknet.dask._neighbors import NetTreeNeighbors

__all__ = ["GreedyKCenter", "NetTreeDBSCAN", "NetTreeNeighbors"]
