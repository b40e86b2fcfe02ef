"""The classes that a saved file may name."""

from typing import TypeVar

C = TypeVar("C", bound=type)

CLASSES: dict[str, type] = {}


def saveable(cls: C) -> C:
    """Let files hold `cls` under its name, which from then on is part of the file format.

    An attrs class or named tuple is saved as its constructor's arguments. Any other class has
    ``_state()``, which returns a dict, and a classmethod ``_restore(**state)``.
    """
    CLASSES[cls.__name__] = cls
    return cls
