"""Objects to and from saved files. A file can name only registered classes, and holds no code."""

import zlib
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import attrs
import numpy as np

from nmem.core import values
from nmem.core.guard import Lock, holding
from nmem.core.saveable import CLASSES, Saveable
from nmem.errors import FileError, InvalidTypeError, LimitError
from nmem.files import container
from nmem.files.atomic import PathLike

T = TypeVar("T")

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


def _fields(item: Any) -> dict[str, Any]:
    if isinstance(item, Saveable):
        return item.saved_fields()
    if hasattr(item, "_asdict"):
        return item._asdict()
    if attrs.has(type(item)):
        return {f.alias: getattr(item, f.name) for f in attrs.fields(type(item)) if f.init}
    raise InvalidTypeError(f"cannot save a {type(item).__name__}: make it an attrs class")


class _Packer:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.locks: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each object, so no id is used twice

    def pack(self, item: Any) -> Any:
        if isinstance(item, np.generic) and item.dtype.kind not in "mM":
            item = item.item()
        if item is None or isinstance(item, str | int | float):
            return item
        if isinstance(item, list):
            return [self.pack(each) for each in item]
        if type(item) is tuple:
            return {"tuple": self.pack(list(item))}
        if isinstance(item, dict):
            return {"dict": [self.pack(list(pair)) for pair in item.items()]}
        if isinstance(item, np.ndarray):
            return self._array(item)
        if values.is_simple(item):
            return {"value": values.spelling_of(item)}
        if callable(item) and hasattr(item, "__name__"):
            if not item.__name__.isidentifier():
                raise InvalidTypeError("cannot save a lambda: define the function with a name")
            return {"function": item.__name__}
        return self._object(item)

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        if array.dtype.str not in container.DTYPES:
            if array.dtype.kind not in "iuf" or array.dtype == np.uint64:
                raise InvalidTypeError(f"cannot save an array of {array.dtype}")
            array = array.astype("<f8" if array.dtype.kind == "f" else "<i8")
        self.arrays.append(np.asarray(array))
        return {"array": len(self.arrays) - 1}

    def _object(self, item: Any) -> dict[str, Any]:
        if id(item) in self._seen:
            return {"same": self._seen[id(item)][0]}
        if isinstance(item, Saveable) and isinstance(lock := getattr(item, "lock", None), Lock):
            self.locks.append(lock)
        fields = {name: self.pack(value) for name, value in _fields(item).items()}
        self._seen[id(item)] = len(self._seen), item
        kind = item.saved_class() if isinstance(item, Saveable) else type(item)
        tag = "class" if CLASSES.get(kind.__name__) is kind else "custom"
        return {tag: kind.__name__, "fields": fields}


class _Unpacker:
    def __init__(self, name: str, arrays: list[np.ndarray], custom: dict[str, Callable]) -> None:
        self._name, self._arrays, self._custom = name, arrays, custom
        self.objects: list[Any] = []

    def unpack(self, tree: Any) -> Any:
        match tree:
            case list():
                return [self.unpack(each) for each in tree]
            case {"tuple": items}:
                return tuple(self.unpack(items))
            case {"dict": pairs}:
                return dict(self.unpack(pairs))
            case {"value": spelling}:
                return values.spelt(spelling)
            case {"array": index}:
                return self._arrays[index]
            case {"same": index}:
                return self.objects[index]
            case {"function": name}:
                return self._given(name)
            case {"custom": name, "fields": fields}:
                return self._build(self._given(name), fields)
            case {"class": name, "fields": fields}:
                if name not in CLASSES:
                    raise FileError(f"{self._name} is from a newer nmem: it holds a {name!r}")
                return self._build(CLASSES[name], fields)
            case dict():
                raise ValueError("it holds an entry of no known kind")
        return tree

    def _given(self, name: str) -> Callable:
        if name not in self._custom:
            raise FileError(f"{self._name} uses your own {name!r}: load it with custom=[{name}]")
        return self._custom[name]

    def _build(self, kind: Callable, fields: dict[str, Any]) -> Any:
        arguments = {name: self.unpack(value) for name, value in fields.items()}
        if isinstance(kind, type) and issubclass(kind, Saveable):
            self.objects.append(kind.from_saved_fields(arguments))
        else:
            self.objects.append(kind(**arguments))
        return self.objects[-1]
