"""Two worker processes on loopback, and the local scheduler."""

import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="package")
def cluster():
    loopback = "127.0.0.1:0"
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=loopback,
        worker_dashboard_address=loopback,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


@pytest.fixture(params=["workers", "local"])
def scheduler(request):
    if request.param == "workers":
        request.getfixturevalue("client")


@pytest.fixture(params=["blocks", "net"])
def partition(request):
    return request.param
