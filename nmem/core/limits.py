"""Stated limits, set above real use and checked before anything is allocated."""

from nmem.core import machine
from nmem.errors import LimitError

SIZE = 2**24  # neurons in a population, or channels in a code
RUN_STEPS = 10**10  # 11 days at 0.1 ms
CYCLE_STEPS = 10**6
NOISE_RATE = 1000.0  # Hz a channel
TABLE_BYTES = 2**30
MEDIA_VALUES = 2**28  # samples in a recording, pixels in an image
HEADER_BYTES = 2**28  # the JSON part of a saved file

_ALWAYS_FITS = 2**26


def require_memory(what: str, n_bytes: float) -> None:
    """Refuse `what` if it cannot fit in the memory that is free now."""
    if n_bytes < _ALWAYS_FITS:
        return
    free = machine.free_memory()
    if n_bytes > free:
        raise LimitError(
            f"{what} needs {n_bytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free"
        )
