"""The tests that every backend must pass. They need the ``conformance`` extra."""

from nmem.core import extras

extras.require_installed("scipy", "conformance")
extras.require("pytest", "conformance").register_assert_rewrite(
    f"{__name__}.circuits", f"{__name__}.memories"
)

from nmem.conformance.circuits import Circuits  # noqa: E402
from nmem.conformance.memories import Memories  # noqa: E402

__all__ = ["Conformance"]


class Conformance(Circuits, Memories):
    """Subclass this in a pytest file, under a name that begins with ``Test``.

    :cvar backend: the backend's name.
    :cvar lacks: the reason for each feature that it lacks, whose tests are then skipped:
        ``"learning"`` (teachers and cyclic STDP), ``"recurrent rule"``, ``"rise"`` (of a
        conductance), ``"host loops"`` (through a stage), ``"long delays"`` (over 25 ms) and
        ``"exact arithmetic"``.
    """
