"""Reaching Dask workers."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nmem.core import checks, extras

_LOOPBACK = "127.0.0.1"


@contextmanager
def connected(client: Any, workers: int) -> Iterator[Any]:
    """A client. Only what is started here is closed afterwards."""
    distributed = extras.require("distributed", "dask")
    if isinstance(client, str):
        with distributed.Client(client, set_as_default=False) as opened:
            yield opened
    elif client is not None:
        yield checks.instance("client", client, distributed.Client)
    else:
        threads = max(1, (os.cpu_count() or 1) // checks.whole("workers", workers, 1, 1024))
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
