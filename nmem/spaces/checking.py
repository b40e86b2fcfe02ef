"""Refusing keys that do not fit, with the form that was expected and the form that was received."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nmem.core import arrays
from nmem.encoders.base import Encoder
from nmem.errors import FileError, InvalidTypeError, InvalidValueError, LimitError
from nmem.spaces import forms
from nmem.spaces.space import Misfit, Simple, Space


@contextmanager
def fitting(space: Space | None, encoder: Encoder, keys: Any, storing: bool) -> Iterator[None]:
    """Check a batch of keys, and explain any error that comes of encoding them in the block."""
    try:
        if space is not None:
            _check_batch(space, keys, storing)
        yield
    except (FileError, LimitError):
        raise
    except (InvalidTypeError, InvalidValueError):
        if space is not None:
            _blame_a_key(space, encoder, keys, storing)
        raise


def _check_batch(space: Space, keys: Any, storing: bool) -> None:
    is_numbers = type(keys) is np.ndarray and keys.dtype.kind in "biuf"
    if isinstance(space, Simple) and is_numbers:
        space.check_rows(keys, storing)
    elif not isinstance(space, Simple) or not (arrays.is_frame(keys) or arrays.is_sparse(keys)):
        for key in arrays.samples(keys):
            space.check(key, storing)


def _blame_a_key(space: Space, encoder: Encoder, keys: Any, storing: bool) -> None:
    """Raise the error of the first key that fails by itself."""
    for alone in arrays.parts(keys, 1):
        try:
            _check_batch(space, alone, storing)
            encoder = encoder.meeting(alone) if storing else encoder
            encoder.encode_many(alone)
        except (InvalidTypeError, InvalidValueError) as reason:
            kind = InvalidValueError if isinstance(reason, Misfit) else type(reason)
            received = forms.described(forms.first_of(alone))
            raise kind(f"expected a key that is {space!r}, got {received}: {reason}") from None
