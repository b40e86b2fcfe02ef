"""The SpiNNaker backends, and the virtual board behind a dry run."""

import warnings
from collections.abc import Callable
from typing import Any

import attrs

from nmem.backends.plan import Plan
from nmem.backends.protocol import Executor
from nmem.backends.pynn.executor import PyNNExecutor
from nmem.backends.pynn.model import Model, Readout, Session, Slice
from nmem.backends.pynn.process import Isolation
from nmem.backends.spinnaker import board, config, fitting, provenance, rehearsal
from nmem.backends.spinnaker.live import BoardSession
from nmem.backends.spinnaker.report import MappingReport
from nmem.core import extras
from nmem.core.events import Events
from nmem.errors import NmemWarning

_SHUTDOWN_SECONDS = 120.0


class _Board:
    name = "spinnaker"
    stamp = 0
    longest_delay: int | None = fitting.LONGEST_DELAY
    # A synapse is skipped if its packet comes later than its delay. A core would store a power of
    # two as 0, and could then not tell.
    safe_delay = 5
    learns = True
    longest_pause: int | None = None
    stays_alive = True
    can_rest = rests_in_a_batch = False

    def executor(self, plan: Plan) -> Executor:
        fitting.check_step(plan.dt)
        return PyNNExecutor(plan, self)

    def execute(self, model: Model) -> Readout:
        raise NotImplementedError

    def open(self, model: Model) -> Session:
        raise NotImplementedError


class ModelBoard(_Board):
    name = "spinnaker.model"
    can_rest = True

    def execute(self, model: Model) -> Readout:
        rehearsed = rehearsal.rehearse(model)
        rehearsed.warn_of_rounding()
        assert rehearsed.readout
        return rehearsed.readout

    def open(self, model: Model) -> Session:
        return BoardSession(model)


class RealBoard(_Board):
    _grace = _SHUTDOWN_SECONDS

    def __init__(self) -> None:
        extras.require_installed("spynnaker", "spinnaker")
        self._files()  # with no board named, say so before anything is run

    def _files(self) -> dict[str, str]:
        return config.real_board()

    def execute(self, model: Model) -> Readout:
        rehearsed = rehearsal.for_a_board(model)
        rehearsed.warn_of_rounding()
        with Isolation(self.name, self._files(), self._grace) as apart:
            readout, troubles = self._run(apart, rehearsed)
            _warn_of(troubles, apart)
        return readout

    def open(self, model: Model) -> Session:
        return BoardSession(model, self._load)

    def _load(self, rehearsed: rehearsal.Rehearsal) -> Session:
        apart = Isolation(self.name, self._files(), self._grace)
        apart.start(*self._in_slices(rehearsed))
        return _Loaded(apart)

    def _in_slices(self, rehearsed: rehearsal.Rehearsal) -> tuple:
        return board.in_slices, rehearsed.fitted.model, _pace(rehearsed)

    def _run(
        self, apart: Isolation, rehearsed: rehearsal.Rehearsal
    ) -> tuple[Readout, dict[str, int]]:
        return apart.call(board.execute, rehearsed.fitted.model, _pace(rehearsed))


@attrs.define
class _Loaded:
    """A board's counters run on, so only a new kind of trouble is told."""

    apart: Isolation
    told: set[str] = attrs.Factory(set)

    def advance(self, given: Slice) -> dict[str, Events]:
        fired, troubles = self.apart.send(given)
        if not self.told.issuperset(troubles):
            self.told.update(troubles)
            _warn_of(troubles, self.apart)
        return fired

    def close(self) -> None:
        self.apart.close()


def _warn_of(troubles: dict[str, int], apart: Isolation) -> None:
    if troubles:
        message = f"{provenance.described(troubles)}. Its reports are in {apart.keep()}"
        warnings.warn(message, NmemWarning, stacklevel=3)


class EmulatedBoard(RealBoard):
    """Keeps a report of each run.

    :param progress: is called with the share of a run that is done.
    :param packet_delay: holds every packet back by so many steps, to see what late ones do.
    """

    name = "spinnaker.emulated"
    longest_pause = 5000  # steps; starting afresh takes about as long
    _grace = 0.0  # there is no board to free

    def __init__(
        self, progress: Callable[[float], object] | None = None, packet_delay: float = 0.0
    ) -> None:
        for package in "spynnaker", "unicorn":
            extras.require_installed(package, "emulator")
        self._progress, self._packet_delay = progress, packet_delay
        self.reports: list[MappingReport] = []

    def _files(self) -> dict[str, str]:
        return config.VIRTUAL

    def _run(
        self, apart: Isolation, rehearsed: rehearsal.Rehearsal
    ) -> tuple[Readout, dict[str, int]]:
        job = rehearsed.fitted.model, _pace(rehearsed), self._packet_delay
        readout, troubles, mapped, loads = apart.call(_emulate, *job, progress=self._progress)
        self.reports.append(attrs.evolve(_report(rehearsed, mapped), loads=tuple(loads)))
        return readout, troubles

    def _in_slices(self, rehearsed: rehearsal.Rehearsal) -> tuple:
        return _emulate_in_slices, rehearsed.fitted.model, _pace(rehearsed), self._packet_delay


def _emulate_in_slices(*job: Any) -> Any:
    from nmem.backends.spinnaker.emulator import session

    return session.in_slices(*job)


def _emulate(*job: Any) -> Any:
    from nmem.backends.spinnaker.emulator import session  # only ever in the isolated process

    return session.execute(*job)


class VirtualBoard(_Board):
    """Maps each model, and keeps the report. Any spikes that it gives are the model's."""

    stays_alive = False

    def __init__(self) -> None:
        extras.require_installed("spynnaker", "spinnaker")
        self.reports: list[MappingReport] = []

    def execute(self, model: Model) -> Readout:
        rehearsed = rehearsal.for_a_board(model)
        with Isolation(self.name, config.VIRTUAL, _SHUTDOWN_SECONDS) as apart:
            mapped = apart.call(board.map_virtually, rehearsed.fitted.model, _pace(rehearsed))
        self.reports.append(_report(rehearsed, mapped))
        return rehearsed.readout or Readout({}, {})


def _pace(rehearsed: rehearsal.Rehearsal) -> int:
    return config.time_scale(rehearsed.fitted.time_scale)


def _report(rehearsed: rehearsal.Rehearsal, mapped: board.Mapped) -> MappingReport:
    model, time_scale = rehearsed.fitted.model, _pace(rehearsed)
    return MappingReport(
        **mapped._asdict(),
        time_scale=time_scale,
        populations=tuple(rehearsed.reports()),
        seconds=model.steps * model.dt * time_scale / 1000,
    )


def lower(plan: Plan) -> Executor:
    return RealBoard().executor(plan)


def lower_to_model(plan: Plan) -> Executor:
    return ModelBoard().executor(plan)


def lower_to_emulator(plan: Plan) -> Executor:
    return EmulatedBoard().executor(plan)
