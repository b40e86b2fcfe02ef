"""What is saved of an object, and how it is built again.

Its *fields* are its constructor's arguments. Any *attributes* that the constructor would not bring
back from those are saved too, and are set afterwards.
"""

import pickle
from contextlib import suppress
from functools import cached_property
from types import FunctionType, MethodType
from typing import Any

import attrs

from nmem.core.guard import Lock
from nmem.core.saveable import Saveable
from nmem.errors import InvalidTypeError

Named = dict[str, Any]

_CACHES = {"_derived", "__weakref__"}


def saved_parts(item: Any, kind: type, is_ours: bool) -> dict[str, Named]:
    """The arguments of :func:`rebuilt`. `kind` is the class that loading is to make."""
    fields = _fields(item)
    if is_ours:
        return _with_attributes(fields, _added_to_ours(item))
    if isinstance(item, Saveable) and not type(item).saved_fields.__module__.startswith("nmem."):
        return {"fields": fields}  # its author has said what to save
    attributes = _attributes(item)
    try:
        remade = _attributes(rebuilt(kind, dict(fields)))
    except TypeError as error:
        if isinstance(item, Saveable):
            raise InvalidTypeError(
                f"cannot save a {kind.__name__}, whose constructor does not take its fields "
                f"({error}); define saved_fields()"
            ) from None
        return {"attributes": attributes}
    lost = {
        name: value
        for name, value in attributes.items()
        if name not in remade or not _alike(value, remade[name])
    }
    return _with_attributes(fields, lost)


def rebuilt(kind: Any, fields: Named | None = None, attributes: Named | None = None) -> Any:
    """With no `fields`, the constructor is not called."""
    if fields is None:
        item = object.__new__(kind)
    elif isinstance(kind, type) and issubclass(kind, Saveable):
        item = kind.from_saved_fields(fields)
    else:
        item = kind(**fields)
    for name, value in (attributes or {}).items():
        if name.startswith("__"):
            raise ValueError(f"it sets the attribute {name}")
        object.__setattr__(item, name, value)
    return item


def _with_attributes(fields: Named, attributes: Named) -> dict[str, Named]:
    return {"fields": fields, "attributes": attributes} if attributes else {"fields": fields}


def _fields(item: Any) -> Named:
    if isinstance(item, Saveable):
        return item.saved_fields()
    if hasattr(item, "_asdict"):
        return item._asdict()
    if attrs.has(type(item)):
        return {f.alias: getattr(item, f.name) for f in attrs.fields(type(item)) if f.init}
    raise InvalidTypeError(f"cannot save a {type(item).__name__}: make it an attrs class")


def _added_to_ours(item: Any) -> Named:
    """What a user has set on one of our attrs classes, such as a note on an encoder."""
    if not attrs.has(type(item)) or not hasattr(item, "__dict__"):
        return {}
    declared = attrs.fields_dict(type(item))
    return {n: v for n, v in _attributes(item).items() if n not in declared and n[0] != "_"}


def _attributes(item: Any) -> Named:
    """All that an object holds, but for caches and the working parts of one of our classes."""
    kind = type(item)
    names = list(getattr(item, "__dict__", ()))
    if attrs.has(kind):
        names += [field.name for field in attrs.fields(kind) if hasattr(item, field.name)]
    found = {}
    for name in names:
        value = getattr(item, name)
        is_cache = name in _CACHES or isinstance(getattr(kind, name, None), cached_property)
        is_inner = isinstance(item, Saveable) and (name[0] == "_" or name == "backend")
        if not (is_cache or is_inner or isinstance(value, Lock) or name.startswith("__")):
            found[name] = value
    return found


def _alike(value: Any, remade: Any) -> bool:
    if value is remade:
        return True
    if type(value) is not type(remade):
        return False
    if isinstance(value, MethodType):
        return value.__func__ is remade.__func__
    if isinstance(value, FunctionType):
        captured = [[cell.cell_contents for cell in f.__closure__ or ()] for f in (value, remade)]
        same_code = value.__code__ is remade.__code__
        return same_code and _alike(value.__defaults__, remade.__defaults__) and _alike(*captured)
    with suppress(Exception):
        return pickle.dumps(value) == pickle.dumps(remade)
    return True  # a resource, such as an open device, which the constructor opens again
