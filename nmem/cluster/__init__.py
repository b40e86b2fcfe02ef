"""Scaling out on Dask: a memory sharded by neuron, and parameter sweeps.

Each takes a ``distributed.Client`` or a scheduler's address. With neither, it starts worker
processes on loopback, so a script needs the usual ``if __name__ == "__main__":`` guard.
"""

from nmem.cluster.sharded import ShardedMemory
from nmem.cluster.sweeps import sweep

__all__ = ["ShardedMemory", "sweep"]
