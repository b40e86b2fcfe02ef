"""From what a user declares to a space. Gymnasium's spaces are read without importing it."""

import copy
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from nmem.core import checks
from nmem.errors import InvalidTypeError, InvalidValueError
from nmem.spaces import senses
from nmem.spaces.space import Nested, OneOf, Record, Several, Simple, Space, Tuple


def declare(space: Any, weights: Mapping[Any, float] | None = None) -> Space:
    """The space for a Gymnasium space, the name of a sense, or a dict or tuple of those.

    :param weights: for a space with parts, how much each counts, by name or number. The default is
        1. A dotted name, such as ``"arm.angle"``, reaches a part of a part.

    >>> declare({"view": "images", "goal": "text"}, weights={"goal": 2})
    {view: images, goal: text × 2}
    """
    declared = _declared(space)
    for name, weight in (weights or {}).items():
        weight = checks.real(f"the weight of {name!r}", weight, 0, strict=True)
        declared = _weighted(declared, name, weight)
    return declared


def _gymnasium_classes(space: Any) -> list[str]:
    own = (
        kind for kind in type(space).__mro__ if kind.__module__.startswith(("gymnasium.", "gym."))
    )
    return [kind.__name__ for kind in own]


def _declared(space: Any) -> Space:
    if isinstance(space, Space):
        return space
    if isinstance(space, str):
        return Simple(senses.named(space).name)
    if _gymnasium_classes(space):
        read: Any = _from_gymnasium(space)
        return attrs.evolve(read, source=repr(space))
    if isinstance(space, Mapping):
        return Record({str(name): _declared(part) for name, part in space.items()}, declared=True)
    if isinstance(space, tuple | list):
        return Tuple(dict(enumerate(map(_declared, space))), declared=True)
    raise InvalidTypeError(
        "a space is one of Gymnasium's, the name of a sense, or a dict or tuple of those, got "
        f"{space!r:.60}"
    )


def _from_gymnasium(space: Any) -> Space:
    kinds = _gymnasium_classes(space)
    if "Dict" in kinds or "Tuple" in kinds:
        return _declared(space.spaces)
    if "Discrete" in kinds:
        return _symbols((), space.start, space.n)
    if "MultiDiscrete" in kinds:
        return _symbols(space.shape, getattr(space, "start", 0), space.nvec)
    if "MultiBinary" in kinds:
        return _symbols(space.shape, 0, 2)
    if "Box" in kinds:
        low, high = _bound(space.low), _bound(space.high)
        sense = senses.of_box(space.shape, space.dtype.kind in "biu", low, high)
        return Simple(sense, tuple(space.shape), low, high, declared=True)
    if "Text" in kinds or getattr(space.dtype, "kind", "") == "U":
        return Simple("text", declared=True)
    if "Sequence" in kinds:
        return _several(_declared(space.feature_space))
    if "OneOf" in kinds:
        return OneOf(dict(enumerate(map(_declared, space.spaces))), declared=True)
    if "Graph" in kinds:
        parts = space.node_space, space.edge_space or "symbols", "symbols"
        return _declared([_several(_declared(each)) for each in parts])
    return senses.infer(copy.deepcopy(space).sample())  # a copy leaves its random numbers alone


def _symbols(shape: tuple[int, ...], first: Any, count: Any) -> Space:
    low, high = _bound(first), _bound(np.add(first, count) - 1)
    return Simple("symbols", tuple(map(int, shape)), low, high, declared=True)


def _several(item: Space) -> Space:
    return Several({"item": item}, declared=True)


def _bound(bounds: Any) -> np.ndarray:
    """One number, if it is the same for every entry."""
    bounds = np.array(bounds, np.float64)
    return np.array(bounds.flat[0]) if bounds.size and (bounds == bounds.flat[0]).all() else bounds


def _weighted(space: Space, name: Any, weight: float) -> Space:
    parts = space.parts if isinstance(space, Nested) else {}
    by_text = {str(each): each for each in parts}
    outer, _, inner = str(name).partition(".")
    if isinstance(space, Nested) and str(name) in by_text:
        return attrs.evolve(space, weights=space.weights | {by_text[str(name)]: weight})
    if isinstance(space, Nested) and outer in by_text:
        changed = _weighted(parts[by_text[outer]], inner, weight)
        return attrs.evolve(space, parts=parts | {by_text[outer]: changed})
    raise InvalidValueError(f"cannot weigh {name!r}: the space {space!r} has no such part")
