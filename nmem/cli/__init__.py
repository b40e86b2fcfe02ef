"""The ``nmem`` command."""

from nmem.cli.app import main

__all__ = ["main"]
