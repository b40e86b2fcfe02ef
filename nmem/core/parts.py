"""Finding what a subclass changes, so that tuned code never stands in for an override."""

from collections.abc import Collection
from functools import cache, cached_property
from inspect import isfunction

import attrs


def overridden_later(part: object, name: str, *, than: str) -> bool:
    """Whether `name` is defined in a more derived class than the method `than` is."""
    for kind in type(part).__mro__:
        if name in vars(kind) or than in vars(kind):
            return than not in vars(kind)
    return False


def changes(part: object, base: type, allowed: Collection[str] = ()) -> list[str]:
    """What the class of `part` overrides in `base`, other than fields' defaults and `allowed`."""
    kind: type = type(part)
    return [name for name in _redefined(kind, base) if name not in allowed]


def additions(part: object, base: type) -> list[str]:
    """The public methods and fields that the class of `part` has and `base` lacks."""
    return sorted(name for name in _defined(type(part), base) if not hasattr(base, name))


def _defined(kind: type, base: type) -> dict[str, object]:
    return {
        name: value
        for each in reversed(kind.__mro__[: kind.__mro__.index(base)])
        for name, value in vars(each).items()
        if not name.startswith("_")
    } | {field.name: field for field in (attrs.fields(kind) if attrs.has(kind) else ())}


@cache
def _redefined(kind: type, base: type) -> list[str]:
    fields = attrs.fields_dict(base) if attrs.has(base) else {}
    return sorted(
        name
        for name, value in _defined(kind, base).items()
        if hasattr(base, name)
        and (
            name not in fields or isfunction(value) or isinstance(value, property | cached_property)
        )
    )
