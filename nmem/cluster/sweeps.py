"""Parameter sweeps."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any, TypeVar

from nmem.cluster.connection import connected
from nmem.errors import InvalidTypeError

T = TypeVar("T")


def sweep(
    function: Callable[..., T],
    grid: Mapping[str, Iterable[Any]],
    *,
    client: Any = None,
    workers: int = 2,
) -> list[tuple[dict[str, Any], T]]:
    """``(setting, function(**setting))`` for every combination of the values in `grid`.

    The work of a lost worker is done again on another. An error in `function` is raised here.
    """
    for name, values in grid.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InvalidTypeError(f"grid[{name!r}] must be a list of values, got {values!r}")
    settings = [dict(zip(grid, values)) for values in product(*grid.values())]
    with connected(client, workers) as opened:
        futures = [opened.submit(partial(function, **each), pure=False) for each in settings]
        return list(zip(settings, opened.gather(futures)))
