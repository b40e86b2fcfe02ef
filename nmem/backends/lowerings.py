"""How a backend runs each kind of part, looked up by type."""

from collections.abc import Callable, Collection
from typing import Generic, Literal, TypeVar

from nmem.core import parts
from nmem.errors import BackendError

T = TypeVar("T")


class Lowerings(Generic[T]):
    """What one backend uses for each class of part.

    A lowering serves a subclass only if it honours all that the subclass overrides. Otherwise the
    search goes on through the bases, so no override is ever ignored.

    >>> import nmem
    >>> table = Lowerings("mychip")
    >>> _ = table.register(nmem.LIFPopulation)("its neuron")
    >>> table.require(nmem.LIFPopulation(5), "cells")
    'its neuron'
    """

    def __init__(self, backend: str) -> None:
        self._backend = backend
        self._by_type: dict[type, tuple[T, Collection[str]]] = {}

    def register(
        self, kind: type, calls: Collection[str] | Literal["all"] = ()
    ) -> Callable[[T], T]:
        """A decorator. `calls` names the methods that the lowering calls rather than imitates."""

        def keep(lowering: T) -> T:
            self._by_type[kind] = lowering, calls
            return lowering

        return keep

    def find(self, part: object) -> T | None:
        """The lowering for `part`, if there is one."""
        for kind in filter(self._by_type.__contains__, type(part).__mro__):
            lowering, calls = self._by_type[kind]
            if calls == "all" or not parts.changes(part, kind, calls):
                return lowering
        return None

    def require(self, part: object, where: str, backend: str | None = None) -> T:
        """The lowering for `part`, or a ``BackendError`` that names it and the node `where`."""
        if (lowering := self.find(part)) is not None:
            return lowering
        known = next(filter(self._by_type.__contains__, type(part).__mro__), None)
        changed = parts.changes(part, known, self._by_type[known][1]) if known else []
        why = f", which overrides {', '.join(changed)} of {known.__name__}" if known else ""
        backend = backend or self._backend
        advice = "" if backend == "numba" else "; lower the network to numba instead"
        raise BackendError(
            f"{backend} cannot run the {type(part).__name__} of {where!r}{why}{advice}"
        )
