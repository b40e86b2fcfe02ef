"""The only place where compiled code is given a pointer."""

from typing import Any

import numpy as np

from nmem.errors import BackendError


class Addresses:
    """Checks each array against what the code will assume, and keeps it alive."""

    def __init__(self) -> None:
        self._held: list[np.ndarray] = []

    def to_read(self, array: Any, dtype: Any, shape: tuple[int, ...] | None = None) -> int:
        """The address of `array`, or of a copy with the right type and layout."""
        return self._hold(np.require(array, dtype, ["C", "A"]), dtype, shape)

    def to_write(self, array: np.ndarray, dtype: Any, shape: tuple[int, ...] | None = None) -> int:
        """The address of `array` itself, which is shared with the interpreter."""
        if not array.flags.carray:
            raise BackendError("learnt state must be writable and contiguous; copy() its owner")
        return self._hold(array, dtype, shape)

    def _hold(self, array: np.ndarray, dtype: Any, shape: tuple[int, ...] | None) -> int:
        if array.dtype != dtype or shape not in (None, array.shape):
            raise BackendError(
                f"expected an array of {np.dtype(dtype)} and shape {shape}, "
                f"got {array.dtype} and {array.shape}"
            )
        self._held.append(array)
        return array.ctypes.data
