"""Spaces: small descriptions of what a key is, which nest."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from nmem.core import arrays
from nmem.core.saveable import saveable
from nmem.encoders.reading.cells import is_gap
from nmem.errors import InvalidValueError
from nmem.spaces import forms

# How far a measurement may lie outside its declared range, as a share of that range. Real
# environments overshoot a little, and a cue may be noisy.
_SLACK_TO_STORE, _SLACK_TO_ASK = 0.1, 1.0
_MOST_SHOWN = 20


class Misfit(InvalidValueError):
    """A key does not fit a space. The message is the reason, to follow both of their forms."""


class Space:
    """What a key is. Make one with :func:`~nmem.spaces.declare` or :func:`~nmem.spaces.infer`."""

    def contains(self, key: Any) -> bool:
        """Whether `key` has the form of this space, and can be stored."""
        try:
            self.check(key, storing=True)
        except Misfit:
            return False
        return True

    def check(self, key: Any, storing: bool) -> None:
        """Raise an error unless `key` fits. A cue, which is not for `storing`, may lack parts."""
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Space):
            return repr(other) == getattr(self, "source", None)
        return type(other) is type(self) and _fields(self) == _fields(other)

    def __hash__(self) -> int:
        return hash(repr(self))


def _fields(space: Any) -> list[Any]:
    values = attrs.astuple(space, recurse=False, filter=attrs.filters.exclude("source"))
    return [each.tolist() if isinstance(each, np.ndarray) else each for each in values]


@saveable
@attrs.frozen(eq=False, repr=False)
class Simple(Space):
    """Keys of one sense.

    :param shape: that of an array, with None for an axis of any length; or None for any.
    :param low: the declared bounds, if there are any. Each is a number, or one for each entry.
    :param columns: the names of a table's columns.
    :param declared: whether a user gave the shape and bounds, which then hold strictly.
    :param source: how the Gymnasium space that it came from is written. It equals that space.
    """

    sense: str
    shape: tuple[int | None, ...] | None = None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    columns: tuple[str, ...] | None = None
    declared: bool = False
    source: str | None = None

    def check(self, key: Any, storing: bool) -> None:
        if self.sense == "text" and not isinstance(arrays.only_entry(key), str):
            raise Misfit("it is not text")
        if self.shape is None or (self.columns and not self.declared):
            return
        array = forms.numbers_in(key)
        if array is None and self.declared:
            raise Misfit("it is not an array of numbers")
        if array is not None:
            self.check_rows(array[None], storing)

    def check_rows(self, keys: np.ndarray, storing: bool) -> None:
        """:meth:`check` for each row of an array of numbers."""
        if self.sense == "text":
            raise Misfit("it is not text")
        if self.shape is not None and None not in self.shape:
            got, wanted = forms.squeezed(keys.shape[1:]), forms.squeezed(self.shape)
            is_flattened = (
                not self.declared and np.prod(got) == np.prod(wanted) and len(wanted) == 1
            )
            if got != wanted and not is_flattened:
                raise Misfit(f"it must have size {np.prod(wanted, dtype=int)}, in that shape")
        if self.declared and self.low is not None and self.high is not None:
            self._check_bounds(keys.reshape(-1, *self.shape or ()), self.low, self.high, storing)

    def _check_bounds(self, keys: np.ndarray, low: Any, high: Any, storing: bool) -> None:
        slack = (_SLACK_TO_STORE if storing else _SLACK_TO_ASK) * (high - low)
        slack = np.where(np.isfinite(slack) & (self.sense != "symbols"), slack, 0)
        if not np.isfinite(keys).all():
            raise Misfit("it holds NaN or infinity")
        if (keys < low - slack).any() or (keys > high + slack).any():
            raise Misfit("it is out of range")

    def __repr__(self) -> str:
        words = [self.sense]
        if self.columns:
            words.append(f"with columns {forms.listed('()', [*self.columns])}")
        elif self.shape:
            words.append(f"of shape {self.shape}".replace("None", "any"))
        elif self.shape == ():
            words = ["a symbol" if self.sense == "symbols" else "a number or a word"]
        if self.low is not None and self.high is not None:
            words.append(f"from {self.low.min():g} to {self.high.max():g}")
        return " ".join(words)


@attrs.frozen(eq=False, repr=False)
class Nested(Space):
    """Base of spaces whose keys have parts. A part that is None is missing.

    :param parts: the space of each kind of part.
    :param weights: a part's share of the spikes follows its weight, which is 1 by default.
    :param declared: whether a key must have every part to be stored.
    :param source: as for :class:`Simple`.
    """

    parts: dict[Any, Space]
    weights: dict[Any, float] = attrs.Factory(dict)
    declared: bool = False
    source: str | None = None

    def parts_of(self, key: Any) -> dict[Any, Any]:
        """The parts that `key` has, by name or number."""
        raise NotImplementedError

    def kind_of(self, name: Any) -> Any:
        """The entry of `parts` that describes the part called `name`."""
        return name

    def weight_of(self, name: Any) -> float:
        return self.weights.get(name, 1.0)

    def needed(self) -> list[Any]:
        """The parts that a key must have to be stored."""
        if not self.declared:
            return []
        return [name for name, part in self.parts.items() if not isinstance(part, Several)]

    def check(self, key: Any, storing: bool) -> None:
        found = self.parts_of(key)
        for name in self.needed() if storing else ():
            if name not in found:
                raise Misfit(f"it lacks the part {name!r}")
        for name, part in found.items():
            if space := self.parts.get(self.kind_of(name)):
                try:
                    space.check(part, storing)
                except Misfit as reason:
                    raise Misfit(f"in its part {name!r}, {reason}") from None

    def _shown(self, name: Any) -> str:
        weight = f" × {self.weights[name]:g}" if name in self.weights else ""
        return f"{self.parts[name]!r}{weight}"


def _present(parts: Any) -> dict[Any, Any]:
    return {name: part for name, part in parts if not is_gap(part)}


@saveable
@attrs.frozen(eq=False, repr=False)
class Record(Nested):
    """Dicts. Unless it is declared, a record is open: a key may lack fields, or bring new ones."""

    def parts_of(self, key: Any) -> dict[Any, Any]:
        if not (isinstance(key, Mapping) or arrays.column_names(key)):
            raise Misfit("it is not a dict")
        found = _present((str(name), part) for name, part in arrays.columns(key).items())
        for name in found.keys() - self.parts.keys() if self.declared else ():
            raise Misfit(f"it has the unknown field {name!r}")
        return found

    def __repr__(self) -> str:
        fields = [f"{name}: {self._shown(name)}" for name in self.parts]
        return forms.listed("{}", fields if self.declared else [*fields, "…"], most=_MOST_SHOWN)


@saveable
@attrs.frozen(eq=False, repr=False)
class Tuple(Nested):
    """Tuples of one length."""

    def parts_of(self, key: Any) -> dict[Any, Any]:
        if not _is_sequence(key) or len(key) != len(self.parts):
            raise Misfit(f"it is not a tuple of {len(self.parts)} parts")
        return _present(enumerate(key))

    def __repr__(self) -> str:
        return forms.listed("()", [*map(self._shown, self.parts)], most=_MOST_SHOWN)


@saveable
@attrs.frozen(eq=False, repr=False)
class Several(Nested):
    """Sequences of any length, whose items all have the space ``parts["item"]``."""

    def parts_of(self, key: Any) -> dict[Any, Any]:
        if not _is_sequence(key):
            raise Misfit("it is not a sequence")
        return _present(enumerate(key))

    def kind_of(self, name: Any) -> Any:
        return "item"

    def needed(self) -> list[Any]:
        return []

    def __repr__(self) -> str:
        return f"[{self.parts['item']!r}, …]"


@saveable
@attrs.frozen(eq=False, repr=False)
class OneOf(Nested):
    """Pairs of the number of one of the parts, and a key for that part."""

    def parts_of(self, key: Any) -> dict[Any, Any]:
        if not _is_sequence(key) or len(key) != 2 or np.ndim(key[0]) or key[0] not in self.parts:
            raise Misfit(f"it is not a number below {len(self.parts)} with its value")
        return {int(key[0]): key[1]}

    def needed(self) -> list[Any]:
        return []

    def __repr__(self) -> str:
        return f"one of {forms.listed('()', [*map(self._shown, self.parts)])}"


def _is_sequence(key: Any) -> bool:
    return isinstance(key, tuple | list) or (isinstance(key, np.ndarray) and key.ndim > 0)
