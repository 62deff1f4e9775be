"""sknet.dask: the cells that a query asks, its work, and a second worker's gain."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import workloads
from distributed import Client, wait
from harness import in_turns, race, report, timed

import sknet
from sknet.dask import NetTreeDBSCAN, NetTreeNeighbors
from sknet.dask._routing import Search

K = 5
DATA = {
    "cube3": partial(workloads.cube3, 8_000_000),
    "manifold64": workloads.manifold64,
}


def _blocks(X: np.ndarray, n_blocks: int) -> da.Array:
    return da.from_array(X, (len(X) // n_blocks, -1), name=False)


def _self_join(search: NetTreeNeighbors) -> float:
    return search.kneighbors()[0].sum().compute()


def routing(name: str) -> None:
    """On one thread, so that the time is the total work."""
    X = DATA[name]()
    alone = sknet.NetTreeNeighbors(n_neighbors=K).fit(X)
    seconds, (expected, _) = timed(alone.kneighbors)
    report(f"{name}, one machine", seconds)
    layouts = ("blocks", 4), ("net", 4), ("net", 16), ("net", 64)
    searches = [NetTreeNeighbors(n_neighbors=K, partition=p) for p, _ in layouts]
    with dask.config.set(scheduler="synchronous"):
        fits = in_turns(
            *(
                partial(s.fit, _blocks(X, n))
                for s, (_, n) in zip(searches, layouts, strict=True)
            )
        )
        queries = race(*(partial(_self_join, search) for search in searches))
        for search, (partition, n_parts), fitting, (querying, total) in zip(
            searches, layouts, fits, queries, strict=True
        ):
            np.testing.assert_allclose(total, expected.sum(), rtol=1e-12)
            asked = float(n_parts)
            if partition == "net":
                onward = search._parts.first_round(None, Search(K + 1, 0, 1))[1]
                asked = 1 + sum(len(x.to) for x in dask.compute(*onward) if x) / len(X)
            report(f"{name}, {partition}, {n_parts} parts", fitting, querying, asked)


def workers(name: str) -> None:
    X, times = DATA[name](), []
    for n_workers in 1, 2:
        with Client(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as client:
            client.run(repr, NetTreeNeighbors)  # imports it
            parts = client.scatter(np.array_split(X, 8))
            shape = len(X) // 8, X.shape[1]
            blocks = da.concatenate([da.from_delayed(x, shape, float) for x in parts])
            wait(blocks := blocks.persist())
            search = NetTreeNeighbors(n_neighbors=K, partition="net")
            jobs = partial(search.fit, blocks), partial(_self_join, search)
            if name == "cube3":  # with about 20 neighbours
                jobs += (partial(NetTreeDBSCAN(0.0085, min_samples=10).fit, blocks),)
            times.append([timed(job)[0] for job in jobs])
    for job, one, two in zip(("fit", "query", "DBSCAN"), *times, strict=False):
        report(f"{name}, {job}, on 1 and 2 workers", one, two, f"{one / two:.2f}x")


BENCHMARKS = {
    f"{job.__name__}-{name}": partial(job, name)
    for job in (routing, workers)
    for name in DATA
}
