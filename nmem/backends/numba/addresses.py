"""Giving compiled code pointers to arrays."""

import ctypes
from typing import Any

import numpy as np

from nmem.errors import BackendError

CACHE_LINE = 64  # bytes


def address_of(array: Any) -> int:
    try:  # several times as quick, where it works
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        return array.ctypes.data


def aligned(address: int) -> int:
    """The first address of a cache line, from this one on."""
    return address + -address % CACHE_LINE


class Addresses:
    """Checks each array against what the code will assume, and keeps it alive."""

    def __init__(self) -> None:
        self._held: list[np.ndarray] = []

    def to_read(self, array: Any, dtype: Any, shape: tuple[int, ...] | None = None) -> int:
        """The address of `array`, or of a copy with the right type and layout."""
        array = np.asarray(array, dtype, "C")
        return self._hold(array if array.flags.aligned else array.copy(), dtype, shape)

    def to_write(self, array: np.ndarray, dtype: Any, shape: tuple[int, ...] | None = None) -> int:
        """The address of `array` itself, which is shared with the interpreter."""
        if not array.flags.carray:
            raise BackendError("learnt state must be writable and contiguous; copy() its owner")
        return self._hold(array, dtype, shape)

    def blank(self, count: int, dtype: Any, value: Any = 0) -> int:
        """The address of new working space, on a cache line. Zeros cost nothing until used."""
        array = np.zeros(count + CACHE_LINE, dtype)
        if value:
            array[:] = value
        return aligned(self._hold(array, dtype, None))

    def _hold(self, array: np.ndarray, dtype: Any, shape: tuple[int, ...] | None) -> int:
        if array.dtype != dtype or shape not in (None, array.shape):
            raise BackendError(
                f"expected an array of {np.dtype(dtype)} and shape {shape}, "
                f"got {array.dtype} and {array.shape}"
            )
        self._held.append(array)
        return address_of(array)
