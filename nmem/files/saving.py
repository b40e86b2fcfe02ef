"""Objects to and from saved files. A file can name only registered classes, and holds no code."""

import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterable
from enum import Enum
from typing import Any, TypeVar

import numpy as np

from nmem.core import values
from nmem.core.guard import Lock, holding
from nmem.core.saveable import CLASSES, Saveable
from nmem.errors import FileError, InvalidTypeError, LimitError
from nmem.files import container, objects
from nmem.files.atomic import PathLike

T = TypeVar("T")

_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}
_AS_BYTES = "iufcmMSU"  # kinds of array that the container has no type for, and holds as bytes
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, RecursionError, zlib.error)


def save(path: PathLike, item: Any) -> None:
    """Save a memory, encoder, network or simulation, or a dict or list of them, in one file.

    The save is atomic: if it fails or is killed, the previous file stays whole. Your own attrs
    classes and named functions are saved by name, and must be given back to :func:`load`.
    """
    survey = _Packer()
    survey.pack(item)
    with holding(survey.locks):
        packer = _Packer()
        container.write(path, packer.pack(item), packer.arrays)


def load(path: PathLike, custom: Iterable[Callable] = (), *, backend: str = "numba") -> Any:
    """What :func:`save` wrote. Every ``load`` in nmem takes these arguments, by these names.

    :param custom: your own classes and functions that the file uses.
    :param backend: where the memories, networks and simulations in it are to run.
    """
    known = {each.__name__: each for each in custom}
    try:
        tree, arrays = container.read(path)
        unpacker = _Unpacker(str(path), arrays, known)
        item = unpacker.unpack(tree)
    except (FileError, LimitError):
        raise
    except _MALFORMED as error:
        raise FileError(f"{path} is damaged: {error}") from error
    for each in unpacker.objects:
        if isinstance(each, Saveable):
            each.loaded_for(backend)
    return item


def load_as(kind: type[T], path: PathLike, custom: Iterable[Callable], backend: str) -> T:
    """The `kind` of object that a file holds, alone or as the only one in a dict."""
    item = load(path, custom, backend=backend)
    parts = item.values() if isinstance(item, dict) else [item]
    found = [part for part in parts if isinstance(part, kind)]
    if len(found) != 1:
        raise FileError(
            f"{path} holds a {type(item).__name__}, not one {kind.__name__}; open it with nmem.load"
        )
    return found[0]


class _Packer:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.locks: set[Lock] = set()
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each object, so no id is used twice
        self._named: dict[str, Callable] = {}

    def pack(self, item: Any) -> Any:
        if isinstance(item, np.generic) and item.dtype.kind not in "mM":
            item = item.item()
        if isinstance(item, Enum) or values.is_simple(item):
            return {"value": values.spelling_of(item)}
        if item is None or isinstance(item, str | int | float):
            return item
        if type(item) is list:
            return [self.pack(each) for each in item]
        if type(item) in _COLLECTIONS.values():
            return {type(item).__name__: self.pack(list(item))}
        if type(item) in (dict, OrderedDict):
            return {"dict": [self.pack(list(pair)) for pair in item.items()]}
        if type(item) in (np.ndarray, np.memmap):
            return self._array(item)
        if callable(item) and hasattr(item, "__name__"):
            if not item.__name__.isidentifier():
                raise InvalidTypeError("cannot save a lambda: define the function with a name")
            return {"function": self._name_of(item)}
        lock = getattr(item, "lock", None) if isinstance(item, Saveable) else None
        if not isinstance(lock, Lock):
            return self._object(item)
        self.locks.add(lock)
        with lock:
            return self._object(item)

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        entry: dict[str, Any] = {"array": len(self.arrays)}
        if array.dtype.str not in container.DTYPES:
            if array.dtype.kind not in _AS_BYTES:
                raise InvalidTypeError(f"cannot save an array of {array.dtype}")
            entry["dtype"] = array.dtype.str
            array = np.ascontiguousarray(array[..., None]).view(np.uint8)
        self.arrays.append(np.asarray(array))
        return entry

    def _name_of(self, own: Callable) -> str:
        if self._named.setdefault(own.__name__, own) != own:
            raise InvalidTypeError(f"cannot save two different things called {own.__name__!r}")
        return own.__name__

    def _object(self, item: Any) -> dict[str, Any]:
        if id(item) in self._seen:
            return {"same": self._seen[id(item)][0]}
        kind = item.saved_class() if isinstance(item, Saveable) else type(item)
        is_ours = CLASSES.get(kind.__name__) is kind
        entry: dict[str, Any] = (
            {"class": kind.__name__} if is_ours else {"custom": self._name_of(kind)}
        )
        for part, named in objects.saved_parts(item, kind, is_ours).items():
            entry[part] = {name: self._attribute(kind, name, named[name]) for name in named}
        self._seen[id(item)] = len(self._seen), item
        return entry

    def _attribute(self, kind: type, name: str, value: Any) -> Any:
        try:
            return self.pack(value)
        except InvalidTypeError as error:
            raise InvalidTypeError(f"{kind.__name__}.{name}: {error}") from None


class _Unpacker:
    def __init__(self, name: str, arrays: list[np.ndarray], custom: dict[str, Callable]) -> None:
        self._name, self._arrays, self._custom = name, arrays, custom
        self.objects: list[Any] = []

    def unpack(self, tree: Any) -> Any:
        match tree:
            case list():
                return [self.unpack(each) for each in tree]
            case {"tuple": items} | {"set": items} | {"frozenset": items}:
                return _COLLECTIONS[next(iter(tree))](self.unpack(items))
            case {"dict": pairs}:
                return dict(self.unpack(pairs))
            case {"value": spelling}:
                return values.spelt(spelling)
            case {"array": index, "dtype": dtype} if np.dtype(dtype).kind in _AS_BYTES:
                return self._arrays[index].view(dtype)[..., 0]
            case {"array": index}:
                return self._arrays[index]
            case {"same": index}:
                return self.objects[index]
            case {"function": name}:
                return self._given(name)
            case {"custom": name}:
                return self._build(self._given(name), tree)
            case {"class": name, "fields": _}:
                if name not in CLASSES:
                    raise FileError(f"{self._name} is from a newer nmem: it holds a {name!r}")
                return self._build(CLASSES[name], tree)
            case dict():
                raise ValueError("it holds an entry of no known kind")
        return tree

    def _given(self, name: str) -> Callable:
        if name not in self._custom:
            raise FileError(f"{self._name} uses your own {name!r}: load it with custom=[{name}]")
        return self._custom[name]

    def _build(self, kind: Any, entry: dict[str, Any]) -> Any:
        parts = {
            part: {name: self.unpack(value) for name, value in entry[part].items()}
            for part in ("fields", "attributes")
            if part in entry
        }
        self.objects.append(objects.rebuilt(kind, **parts))
        return self.objects[-1]
