"""An observation as a few symbols and readings, each of which is a few spikes."""

import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from nmem.components.inputs import Port
from nmem.core import randomness
from nmem.core.codes import CyclicCode
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes, trusted
from nmem.errors import InvalidValueError
from nmem.spaces import forms
from nmem.spaces.space import Misfit, Record, Simple, Space, Tuple

BASE, DIGITS = 16, 3  # a reading is a whole number of so many digits
LEVELS = BASE**DIGITS

_MOST_ENTRIES = 8  # of one array, which are kept apart
_MOST_SYMBOLS = 256  # of one entry
_PLACES = BASE ** np.arange(DIGITS)


class _Part(NamedTuple):
    """An array or a text within an observation."""

    path: tuple
    space: Any
    symbols: tuple[int, ...] = ()  # for each of its symbols, how many values it can have
    readings: int = 0
    mixing: np.ndarray | None = None  # from the entries of a large array to its readings


def _parts(space: Space, path: tuple = ()) -> Iterator[_Part]:
    if isinstance(space, Record | Tuple):
        for name, part in space.parts.items():
            yield from _parts(part, (*path, name))
        return
    if not isinstance(space, Simple) or space.low is None or space.high is None:
        yield _Part(path, space, symbols=(_MOST_SYMBOLS,))
        return
    shape: Any = space.shape or ()
    counts = np.broadcast_to(space.high - space.low + 1, shape).ravel()
    entries = len(counts)
    if entries <= _MOST_ENTRIES and space.sense == "symbols":
        yield _Part(path, space, tuple(counts.clip(1, _MOST_SYMBOLS).astype(int).tolist()))
    elif entries <= _MOST_ENTRIES:
        yield _Part(path, space, readings=entries)
    elif space.sense == "symbols":
        yield _Part(path, space, symbols=(_MOST_SYMBOLS,))
    else:
        key = randomness.stream(0, "mixing")
        draws = randomness.normal(key, np.arange(entries * _MOST_ENTRIES)).reshape(entries, -1)
        yield _Part(path, space, readings=_MOST_ENTRIES, mixing=draws / np.sqrt(entries))


def _digest(value: Any) -> int:
    """The same for equal values, whatever types hold their numbers."""
    if isinstance(value, dict):
        return _digest([[name, each] for name, each in sorted(value.items())])
    if isinstance(value, tuple | list):
        return zlib.crc32(np.array([*map(_digest, value)], "<i8").tobytes())
    if value is None or isinstance(value, str):
        return zlib.crc32(str(value).encode(errors="replace"))
    return zlib.crc32(np.asarray(value, "<f8").tobytes())


def _symbols(part: _Part, value: Any) -> np.ndarray:
    shape = getattr(part.space, "shape", None)
    if shape is None or np.prod(shape) > _MOST_ENTRIES:
        whole = value if shape is None else np.asarray(value)
        return np.array([_digest(whole) % _MOST_SYMBOLS])
    numbers = (np.reshape(value, shape) - part.space.low).ravel()
    if (numbers % 1).any():
        raise Misfit("it is not made of whole numbers")
    return numbers.astype(np.int64) % _MOST_SYMBOLS


def _readings(part: _Part, value: Any) -> np.ndarray:
    low, high = part.space.low, part.space.high
    numbers = np.reshape(value, part.space.shape).astype(float)
    with np.errstate(all="ignore"):
        is_bounded = (high > low) & (high - low < 1e6)
        shares = np.where(is_bounded, (numbers - low) / (high - low), _squashed(numbers)).ravel()
    if part.mixing is not None:
        shares = _squashed(4 * (shares - 0.5) @ part.mixing)
    return (shares * LEVELS).clip(0, LEVELS - 1).astype(np.int64)


def _squashed(numbers: np.ndarray) -> np.ndarray:
    return np.arctan(numbers) / np.pi + 0.5


class Layout:
    """The channels for a space: a block for each symbol, and then one for each reading's digits."""

    def __init__(self, space: Space) -> None:
        self.parts = list(_parts(space))
        symbols = [count for part in self.parts for count in part.symbols]
        self.symbols = len(symbols)
        self.readings = sum(part.readings for part in self.parts)
        self.symbol_channels = sum(symbols)
        blocks = symbols + [BASE] * (DIGITS * self.readings)
        self.size = sum(blocks)
        self.starts = np.cumsum([0, *blocks])[:-1]
        self.block_of = np.repeat(np.arange(len(blocks)), blocks)

    def channels_of(self, observation: Any) -> np.ndarray:
        symbols, digits = [], []
        for part in self.parts:
            value = observation
            for name in part.path:
                value = value[name] if isinstance(name, int) else _field(value, name)
            if part.symbols:
                symbols.append(_symbols(part, value))
            else:
                digits.append((_readings(part, value)[:, None] // _PLACES % BASE).ravel())
        return self.starts + np.concatenate(symbols + digits)

    def readings_in(self, blocks: np.ndarray) -> np.ndarray:
        """From a row for each step, which holds the value of each block."""
        return blocks[:, self.symbols :].reshape(-1, self.readings, DIGITS) @ _PLACES


def _field(record: Any, name: str) -> Any:
    return next(value for key, value in record.items() if str(key) == name)


@saveable
@attrs.frozen(eq=False, slots=False)
class ObservationInput(Port):
    """Plays an observation of `space` once, as a cycle begins. See :class:`Layout`."""

    code: CyclicCode
    space: Space

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.space)

    def to_signal(self, name: str, value: object) -> Spikes:
        try:
            self.space.check(value, storing=True)
            channels = self.layout.channels_of(value)
        except Misfit as reason:
            raise InvalidValueError(
                f"expected an observation that is {self.space!r}, got {forms.described(value)}: "
                f"{reason}"
            ) from None
        return trusted(channels, np.zeros(len(channels)), self.code.m, self.code.cycle)
