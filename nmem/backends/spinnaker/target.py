"""The ``spinnaker`` and ``spinnaker.model`` backends, and the virtual board behind a dry run."""

import warnings

from nmem.backends.plan import Plan
from nmem.backends.protocol import Executor
from nmem.backends.pynn.executor import PyNNExecutor
from nmem.backends.pynn.model import Model, Readout
from nmem.backends.pynn.process import Isolation
from nmem.backends.spinnaker import board, config, fitting, provenance, rehearsal
from nmem.backends.spinnaker.report import MappingReport
from nmem.core import extras
from nmem.errors import NmemWarning

_SHUTDOWN_SECONDS = 120.0


class _Board:
    name = "spinnaker"
    stamp = 0
    longest_delay: int | None = fitting.LONGEST_DELAY
    safe_delay = 4  # a synapse is skipped if its packet comes later than its delay
    learns = True

    def executor(self, plan: Plan) -> Executor:
        fitting.check_step(plan.dt)
        return PyNNExecutor(plan, self)

    def execute(self, model: Model) -> Readout:
        raise NotImplementedError


class ModelBoard(_Board):
    name = "spinnaker.model"

    def execute(self, model: Model) -> Readout:
        rehearsed = rehearsal.rehearse(model)
        rehearsed.warn_of_rounding()
        assert rehearsed.readout
        return rehearsed.readout


class RealBoard(_Board):
    def __init__(self) -> None:
        extras.require_installed("spynnaker", "spinnaker")

    def execute(self, model: Model) -> Readout:
        rehearsed = rehearsal.for_a_board(model)
        files, fitted = config.real_board(), rehearsed.fitted
        rehearsed.warn_of_rounding()
        with Isolation(self.name, files, _SHUTDOWN_SECONDS) as apart:
            readout, troubles = apart.call(
                board.execute, fitted.model, config.time_scale(fitted.time_scale)
            )
            kept = apart.keep() if troubles else None
        if troubles:
            message = f"{provenance.described(troubles)}. Its reports are in {kept}"
            warnings.warn(message, NmemWarning, stacklevel=2)
        return readout


class VirtualBoard(_Board):
    """Maps each model, and keeps the report. Any spikes that it gives are the model's."""

    def __init__(self) -> None:
        extras.require_installed("spynnaker", "spinnaker")
        self.reports: list[MappingReport] = []

    def execute(self, model: Model) -> Readout:
        rehearsed = rehearsal.for_a_board(model)
        fitted, time_scale = rehearsed.fitted.model, config.time_scale(rehearsed.fitted.time_scale)
        with Isolation(self.name, config.VIRTUAL, _SHUTDOWN_SECONDS) as apart:
            mapped = apart.call(board.map_virtually, fitted, time_scale)
        report = MappingReport(
            cores=mapped.cores,
            chips=mapped.chips,
            sdram_bytes=mapped.sdram_bytes,
            time_scale=time_scale,
            populations=tuple(rehearsed.reports()),
            binaries=mapped.binaries,
            seconds=model.steps * model.dt * time_scale / 1000,
        )
        self.reports.append(report)
        return rehearsed.readout or Readout({}, {})


def lower(plan: Plan) -> Executor:
    return RealBoard().executor(plan)


def lower_to_model(plan: Plan) -> Executor:
    return ModelBoard().executor(plan)
