"""Backends by name. None is imported before it is asked for."""

import importlib
from functools import partial
from typing import Any

from nmem.backends.protocol import Backend
from nmem.core import checks
from nmem.errors import InvalidValueError

_BUILT_IN = {
    "numba": "nmem.backends.numba.runner",
    "reference": "nmem.backends.reference",
    "spinnaker": "nmem.backends.spinnaker.target",
}
_registered: dict[str, Backend] = {}


def register(name: str, backend: Backend) -> None:
    """Make `backend` available as `name`. Packages can use the ``nmem.backends`` entry point."""
    if name in _BUILT_IN:
        raise InvalidValueError(f"{name!r} is a built-in backend; choose another name")
    _registered[name] = backend


def get(name: str) -> Backend:
    """The backend called `name`."""
    if checks.instance("backend", name, str) in _registered:
        return _registered[name]
    if name in _BUILT_IN:
        return importlib.import_module(_BUILT_IN[name]).lower
    if name in ("pynn.spinnaker", "pynn.spiNNaker"):
        return get("spinnaker")
    if name.startswith("pynn."):
        lower = importlib.import_module("nmem.backends.pynn.simulator").lower
        return partial(lower, simulator=name.removeprefix("pynn."))
    if name in (installed := plugins()):
        return installed[name].load()
    known = ", ".join([*_BUILT_IN, "pynn.<simulator>", *_registered, *installed])
    raise InvalidValueError(f"unknown backend {name!r}; choose from {known}")


def plugins() -> dict[str, Any]:
    """The entry points of other packages' backends."""
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group="nmem.backends")}


def can_learn(name: str) -> bool:
    """False for a backend that only recalls. A registered one says so with ``learns = False``."""
    if checks.instance("backend", name, str) == "spinnaker" or name.startswith("pynn."):
        return False
    return name in _BUILT_IN or getattr(get(name), "learns", True)
