"""Optional dependencies."""

import importlib
from typing import Any

from nmem.errors import MissingExtraError


def install_hint(extra: str) -> str:
    """How to install an extra."""
    return f'in the nmem checkout, run: pip install ".[{extra}]"'


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module} ({error}); {install_hint(extra)}"
        ) from error
