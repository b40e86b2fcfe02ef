"""The classes that a saved file may name, and how one says what to save."""

from typing import Any, Self, TypeVar

C = TypeVar("C", bound=type)

CLASSES: dict[str, type] = {}


def saveable(cls: C) -> C:
    """Let files hold `cls` under its name, which from then on is part of the file format."""
    CLASSES[cls.__name__] = cls
    return cls


class Saveable:
    """Base of classes that choose what is saved of them.

    An attrs class or a named tuple does not need it, and is saved as its constructor's arguments.
    """

    def saved_fields(self) -> dict[str, Any]:
        """What to save, by name."""
        raise NotImplementedError(f"{type(self).__name__} must define saved_fields()")

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        """The object that gave `fields`."""
        return cls(**fields)

    def loaded_for(self, backend: str) -> None:
        """Called on loading, with the backend that the object is to run on from now on."""

    def saved_class(self) -> type:
        """The class that loading makes."""
        return type(self)
