"""Reaching Dask workers."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nmem.core import checks, extras, machine
from nmem.errors import BackendError, InvalidValueError

_LOOPBACK = "127.0.0.1"
_PATIENCE = 60  # seconds


@contextmanager
def connected(client: Any, workers: int) -> Iterator[Any]:
    """A client. Only what is started here is closed afterwards."""
    distributed = extras.require("distributed", "dask")
    if isinstance(client, str):
        with distributed.Client(client, set_as_default=False) as opened:
            yield opened
    elif client is not None:
        if checks.instance("client", client, distributed.Client).asynchronous:
            raise InvalidValueError(
                "an asynchronous client cannot be used; pass its scheduler's address"
            )
        yield client
    else:
        share = max(1, machine.cores() // checks.whole("workers", workers, 1, 1024))
        threads = os.environ.get("NUMBA_NUM_THREADS", share)
        with (
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=None,  # a worker killed for its size would take its shard with it
                env={"NUMBA_NUM_THREADS": str(threads)},
                silence_logs=logging.ERROR,
            ) as cluster,
            distributed.Client(cluster, set_as_default=False) as opened,
        ):
            yield opened


def worker_addresses(client: Any, fewest: int) -> list[str]:
    """Every worker, once there are at least `fewest`."""
    try:
        client.wait_for_workers(checks.whole("workers", fewest, 1), timeout=_PATIENCE)
    except TimeoutError:
        raise BackendError(
            f"the cluster has {len(client.nthreads())} workers after {_PATIENCE} s, not {fewest}"
        ) from None
    return sorted(client.nthreads())
