"""A real Dask scheduler and workers on loopback TCP, inside the test's process."""

from contextlib import contextmanager

import pytest


@contextmanager
def local_cluster(workers):
    """Yields the scheduler's address."""
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        # Dask serves health checks over HTTP even with no dashboard.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address
