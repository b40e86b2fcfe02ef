"""Backends run graphs. Each is a :class:`Backend`, found by name."""

from nmem.backends.protocol import Backend, Executor, Recording, Request, Trial
from nmem.backends.registry import get, register
from nmem.graph.plan import Plan

__all__ = ["Backend", "Executor", "Plan", "Recording", "Request", "Trial", "get", "register"]
