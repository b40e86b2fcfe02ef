"""Optional dependencies."""

import importlib
import importlib.util
from typing import Any

from nmem.errors import MissingExtraError


def _missing(module: str, extra: str | None) -> MissingExtraError:
    how = f'in the nmem checkout, run: pip install ".[{extra}]"' if extra else "install it with pip"
    return MissingExtraError(f"this needs {module.partition('.')[0]}; {how}")


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise _missing(module, extra) from error


def require_installed(package: str, extra: str | None) -> None:
    """As :func:`require`, for a package that must not be imported in this process."""
    if importlib.util.find_spec(package) is None:
        raise _missing(package, extra)
