"""Neighbour search with one tree per block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self, TypeAlias, TypeVar

import dask
import dask.array as da
import numpy as np
from dask import delayed
from dask.delayed import Delayed
from numpy.typing import ArrayLike

from sknet._base._params import check_params
from sknet._base._storage import State, stored_bytes
from sknet._base._types import Distances, Found, Ragged, Rows, Samples
from sknet._estimators._docs import documented
from sknet._estimators.neighbors._base import (
    NeighborSearch,
    as_ragged,
    check_n_neighbors,
    check_radii,
    check_sorting,
    lists_without_self,
    within_own_radius,
)
from sknet._estimators.neighbors._unsupervised import NetTreeNeighbors as _OneMachine
from sknet._search._index import Index
from sknet._search._merging import (
    merge_lists,
    merge_nearest,
    nearest_in,
    within_in,
    without_self,
)
from sknet._search._planner import Planner, Settings
from sknet._spaces import Metric, Space, spot_checked
from sknet.dask._blocks import Block, reduced, require_one_metric, row_blocks, stacked

T = TypeVar("T")
Lazy: TypeAlias = da.Array | tuple[da.Array, ...]


@dataclass(frozen=True, repr=False)
class _Tree:
    """A block's index. It tells its size, so that Dask moves the queries instead."""

    index: Index
    first_row: int

    def __sizeof__(self) -> int:
        return stored_bytes(self.index)


def _lazy(function: Callable[..., object], **options: object) -> Callable[..., Delayed]:
    """Delay a function, with options that Dask must not look into."""
    return delayed(partial(function, **options))


def _learn(block: Samples, metric: Metric) -> Metric:
    return metric.learn(metric.read(block))


def _space(block: Samples, metric: Metric) -> Space:
    return Space(metric, metric.own(metric.prepare(metric.read(block))))


def _grow(space: Space, first_row: int, settings: Settings) -> _Tree:
    return _Tree(Planner(spot_checked(space), settings).settle(), first_row)


def _ask(tree: _Tree, queries: Space, search: Callable[..., T]) -> T:
    return search(tree.index, tree.first_row, queries)


def _own_points(tree: _Tree) -> Space:
    return tree.index.space


def _prunes(tree: _Tree) -> bool:
    return tree.index.prunes


def _count_in(
    index: Index, _: int, queries: Space, radii: Distances, n_jobs: int | None
) -> np.ndarray:
    return index.count(queries, radii, n_jobs)


@documented
class NetTreeNeighbors(NeighborSearch):
    """Exact neighbours in a Dask array, with one tree per block on the workers.

    The answers are those of `sknet.NetTreeNeighbors` on the whole array. Queries in a
    Dask array, or None, give lazy Dask arrays; other queries give NumPy arrays.
    With no ``Client``, Dask's local scheduler does the work.

    Parameters
    ----------
    n_neighbors : int, default=5
        The default for `kneighbors`.
    radius : float, default=1.0
        The default for `radius_neighbors` and `count_neighbors`.
    {search, n_jobs}
    verbose : bool, default=False
        Unused; Dask's dashboard shows the progress.

    Attributes
    ----------
    {searched, features}

    Examples
    --------
    >>> import dask.array as da
    >>> from sknet.dask import NetTreeNeighbors
    >>> X = da.arange(100, chunks=30).reshape(-1, 1)
    >>> NetTreeNeighbors(n_neighbors=2).fit(X).kneighbors([[59.75]])
    (array([[0.25, 0.75]]), array([[60, 59]]))
    """

    __module__ = "sknet.dask"
    __init__ = vars(_OneMachine)["__init__"]

    @documented
    def fit(self, X: da.Array, y: object = None) -> Self:
        """Build a tree for each block of rows, where the block is.

        Parameters
        ----------
        {blocks, y}

        Returns
        -------
        self : NetTreeNeighbors
            The fitted estimator.
        """
        with self._fitting():
            blocks, metric = row_blocks(X), self._resolve_metric()
            require_one_metric(metric)
            self._metric = _lazy(_learn, metric=metric)(blocks[0].value).compute()
            require_one_metric(self._metric)
            read = _lazy(_space, metric=self._metric)
            grow = _lazy(_grow, settings=self._settings())
            trees = dask.persist(
                *(grow(read(value), start) for value, start, _ in blocks)
            )
            prunes = dask.compute(*map(delayed(_prunes), trees))  # waits, and may raise
            self._trees = [
                block._replace(value=tree)
                for block, tree in zip(blocks, trees, strict=True)
            ]
            self.n_samples_fit_ = blocks[-1].stop
            self._any_prunes = any(prunes)
            if X.ndim == 2:
                self.n_features_in_ = X.shape[1]
        return self

    def _prunes(self) -> bool:
        self._require_fit("_trees")
        return self._any_prunes

    def _query_blocks(self, X: Samples | None) -> list[Block]:
        """Return delayed spaces of queries."""
        self._require_fit("_trees")
        if X is None:
            blocks, read = self._trees, delayed(_own_points)
        elif isinstance(X, da.Array):
            self._check_width(X)
            blocks, read = row_blocks(X), _lazy(_space, metric=self._metric)
        else:
            queries = self._queries(self._metric, X)
            return [Block(delayed(lambda: queries)(), 0, len(queries))]
        return [block._replace(value=read(block.value)) for block in blocks]

    def _check_width(self, X: da.Array) -> None:
        if hasattr(self, "n_features_in_") and X.shape[1:] != (self.n_features_in_,):
            raise ValueError(
                f"X has shape {X.shape}, but NetTreeNeighbors is expecting "
                f"{self.n_features_in_} features as input."
            )

    def _everywhere(self, queries: Block, search: Callable, merge: Callable) -> Delayed:
        ask = _lazy(_ask, search=search)
        return reduced(merge, [ask(tree.value, queries.value) for tree in self._trees])

    def _radii(self, radius: ArrayLike | None, blocks: list[Block]) -> list[np.ndarray]:
        radius = self._setting("radius", radius)
        if np.ndim(radius):
            radii = check_radii(radius, blocks[-1].stop, self._metric)
            return [radii[start:stop] for _, start, stop in blocks]
        one = check_radii(radius, 1, self._metric)
        return [np.broadcast_to(one, stop - start) for _, start, stop in blocks]

    def kneighbors(
        self,
        X: Samples | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        eps: float | None = None,
    ) -> Found | Rows | Lazy:
        """Like `sknet.NetTreeNeighbors.kneighbors`."""
        blocks, eps = self._query_blocks(X), self._setting("eps", eps)
        check_params("kneighbors", eps=eps)
        k, own = self._setting("n_neighbors", n_neighbors), X is None
        wanted = check_n_neighbors(k, self.n_samples_fit_, blocks[-1].stop, own)
        search = partial(nearest_in, k=wanted, eps=eps, n_jobs=self.n_jobs)
        distances, indices = [], []
        for block in blocks:
            found = self._everywhere(block, search, partial(merge_nearest, k=wanted))
            if own:
                found = delayed(without_self)(
                    found[0], found[1], np.arange(block.start, block.stop)
                )
            distances.append(
                block._replace(value=delayed(self._metric.reported)(found[0]))
            )
            indices.append(block._replace(value=found[1]))
        both = stacked(distances, np.float64, k), stacked(indices, np.intp, k)
        return _returned(X, both if return_distance else both[1])

    def radius_neighbors(
        self,
        X: Samples | None = None,
        radius: ArrayLike | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> tuple[Ragged, Ragged] | Ragged | Lazy:
        """Like `sknet.NetTreeNeighbors.radius_neighbors`."""
        check_sorting(return_distance, sort_results)
        blocks, results = self._query_blocks(X), []
        for block, radii in zip(blocks, self._radii(radius, blocks), strict=True):
            search = partial(within_in, radii=radii, n_jobs=self.n_jobs)
            found = self._everywhere(
                block, search, partial(merge_lists, by_distance=sort_results)
            )
            if X is None:
                found = delayed(lists_without_self)(
                    found, np.arange(block.start, block.stop)
                )
            sides = (
                delayed(as_ragged)(found.distances, found.starts),
                delayed(as_ragged)(found.indices, found.starts),
            )
            results.append([block._replace(value=side) for side in sides])
        both = tuple(stacked(list(side), object) for side in zip(*results, strict=True))
        return _returned(X, both if return_distance else both[1])

    def count_neighbors(
        self, X: Samples | None = None, radius: ArrayLike | None = None
    ) -> Rows | Lazy:
        """Like `sknet.NetTreeNeighbors.count_neighbors`."""
        blocks, results = self._query_blocks(X), []
        for block, radii in zip(blocks, self._radii(radius, blocks), strict=True):
            search = partial(_count_in, radii=radii, n_jobs=self.n_jobs)
            counts = self._everywhere(block, search, sum)
            if X is None:
                counts = counts - _lazy(within_own_radius, radii=radii)(block.value)
            results.append(block._replace(value=counts))
        return _returned(X, stacked(results, np.intp))

    def __getstate__(self) -> State:
        if hasattr(self, "_trees"):
            raise TypeError(
                "A fitted sknet.dask.NetTreeNeighbors lives on the workers, and cannot "
                "be pickled. Store the array, and fit again."
            )
        return super().__getstate__()


def _returned(X: Samples | None, result: T) -> T:
    return result if X is None or isinstance(X, da.Array) else dask.compute(result)[0]
