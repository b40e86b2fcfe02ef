"""Errors and warnings. Each error derives from :class:`NmemError` and from a builtin."""


class NmemError(Exception):
    """Base of every error that nmem raises on purpose."""


class InvalidValueError(NmemError, ValueError):
    """An argument has the right type and an unusable value."""


class InvalidTypeError(NmemError, TypeError):
    """An argument has the wrong type."""


class LimitError(InvalidValueError):
    """A request is past a stated limit, or past this machine's memory."""


class GraphError(InvalidValueError):
    """A network is wired in a way that cannot run."""


class FileError(InvalidValueError):
    """A file cannot be read as what it should be."""


class BackendError(NmemError, RuntimeError):
    """A backend cannot run this graph, or failed while running it."""


class MissingExtraError(NmemError, ImportError):
    """An optional dependency is not installed."""


class NmemWarning(UserWarning):
    """Base of every warning that nmem gives."""


class OverloadWarning(NmemWarning):
    """A memory is too full, or its keys are too alike. The message names the cure."""


class StoreInterrupted(KeyboardInterrupt):
    """Ctrl-C during ``store_many``. The first `stored` pairs are in, and no part of any other."""

    def __init__(self, stored: int, total: int) -> None:
        super().__init__(f"interrupted: {stored} of {total} pairs are stored")
        self.stored, self._total = stored, total

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.stored, self._total), vars(self)
