"""Backends run graphs. Each is a :class:`Backend`, found by name."""

from nmem.backends.plan import Plan
from nmem.backends.protocol import Backend, Executor, Recording, Request, Trial
from nmem.backends.registry import get, register

__all__ = ["Backend", "Executor", "Plan", "Recording", "Request", "Trial", "get", "register"]
