"""The threads of NumPy's linear algebra."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from nmem.core.guard import Lock

_TURNS = Lock()  # the limit is the whole process's


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController  # it searches every loaded library

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """For small products. On a busy machine, their threads would wait long for each other."""
    with _TURNS, _controller().limit(limits=1):
        yield
