"""The ``spinnaker`` backend, and the virtual board behind a dry run."""

import warnings

from nmem.backends.protocol import Executor
from nmem.backends.pynn.executor import PyNNExecutor
from nmem.backends.pynn.model import Model, Readout
from nmem.backends.pynn.process import isolated
from nmem.backends.spinnaker import board, config, fitting
from nmem.backends.spinnaker.report import MappingReport
from nmem.core import extras
from nmem.errors import NmemWarning
from nmem.graph.plan import Plan

_NOTABLE_ERROR = 0.01


class _Board:
    name = "spinnaker"
    stamp = 0
    longest_delay: int | None = fitting.LONGEST_DELAY

    def __init__(self) -> None:
        extras.require_installed("spynnaker", "spinnaker")


class RealBoard(_Board):
    def execute(self, model: Model) -> Readout:
        fitting.check(model)
        readout, reports = isolated(self.name, board.execute, model, files=config.real_board())
        for each in reports:
            if each.relative_error > _NOTABLE_ERROR:
                warnings.warn(
                    f"quantising changed weights of {each.name!r} by up to "
                    f"{each.relative_error:.0%}; {each.weights_lost} were rounded to zero",
                    NmemWarning,
                    stacklevel=2,
                )
        return readout


class VirtualBoard(_Board):
    """Maps each model and keeps the outcome. It has no spikes to give, so it is no backend."""

    def __init__(self) -> None:
        super().__init__()
        self.mapped: list[tuple[MappingReport, Model]] = []

    def execute(self, model: Model) -> Readout:
        fitting.check(model)
        self.mapped.append(isolated(self.name, board.map_virtually, model, files=config.VIRTUAL))
        return Readout({}, {})


def lower(plan: Plan) -> Executor:
    return PyNNExecutor(plan, RealBoard())
