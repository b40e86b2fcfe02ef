"""Backends by name. None is imported before it is asked for."""

import importlib
from functools import partial
from typing import Any

from nmem.backends.protocol import Backend
from nmem.components.recurrent import RecurrentSynapse
from nmem.core import checks, parts
from nmem.errors import InvalidValueError

_BUILT_IN = {
    "numba": "nmem.backends.numba.lowering:lower",
    "numba.unscreened": "nmem.backends.numba.lowering:lower_unscreened",
    "reference": "nmem.backends.reference:lower",
    "spinnaker": "nmem.backends.spinnaker.target:lower",
    "spinnaker.model": "nmem.backends.spinnaker.target:lower_to_model",
    "spinnaker.emulated": "nmem.backends.spinnaker.target:lower_to_emulator",
}
_registered: dict[str, Backend] = {}


def register(name: str, backend: Backend) -> None:
    """Make `backend` available as `name`. Packages can use the ``nmem.backends`` entry point."""
    if name in _BUILT_IN and name != "spinnaker.emulated":  # older programs may have their own
        raise InvalidValueError(f"{name!r} is a built-in backend; choose another name")
    _registered[name] = backend


def get(name: str) -> Backend:
    """The backend called `name`."""
    if checks.instance("backend", name, str) in _registered:
        return _registered[name]
    if name in _BUILT_IN:
        module, function = _BUILT_IN[name].split(":")
        return getattr(importlib.import_module(module), function)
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


def runs_on_host(name: str) -> bool:
    """Whether short runs are cheap: False for a simulator that is set up anew for each."""
    return not checks.instance("backend", name, str).startswith(("spinnaker", "pynn."))


def can_learn(name: str, rule: object = None) -> bool:
    """Whether a backend teaches `rule`. One that only recalls has ``learns = False``."""
    if checks.instance("backend", name, str) in _BUILT_IN and name.startswith("spinnaker"):
        return isinstance(rule, RecurrentSynapse) and not parts.changes(rule, RecurrentSynapse)
    if name.startswith("pynn."):
        return False
    return name in _BUILT_IN or getattr(get(name), "learns", True)
