"""What a backend is asked, and what it answers."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from nmem.backends.plan import Plan
from nmem.backends.state import RunState
from nmem.components.rules import Mode
from nmem.core.codes import Pattern
from nmem.core.events import Events


class Trial(NamedTuple):
    """`steps` of input from step `start`. A pattern repeats; events count from `start`."""

    feeds: dict[str, Pattern | Events]
    start: int
    steps: int


class Request(NamedTuple):
    """The mode of each plastic population, and whether the probes are on."""

    modes: dict[str, Mode]
    record: bool
    modulator: float = 0.0  #: what learning rules are told
    modulators: Mapping[str, float] = {}  #: the same, for populations whose inlet has changed it


@attrs.define
class Recording:
    """What the probes saw in one trial, by node and in pieces, on the simulation's own clock.

    `gaps` has one entry a spike of a population: NaN if it was feed-forward.
    """

    spikes: dict[str, list[Events]] = attrs.Factory(dict)
    gaps: dict[str, list[np.ndarray]] = attrs.Factory(dict)
    voltage: dict[str, list[np.ndarray]] = attrs.Factory(dict)
    states: dict[tuple[str, str], list[np.ndarray]] = attrs.Factory(dict)  # by node and variable


class Executor(Protocol):
    """A lowered plan."""

    def run(self, trial: Trial, request: Request, state: RunState) -> Recording:
        """Carry on from `state`, and bring it up to date."""

    def run_many(self, trials: list[Trial], request: Request) -> list[Recording]:
        """Run each trial from rest, in order. Only learnt synapses carry over."""

    def close(self) -> None:
        """Release whatever the executor holds."""


class Backend(Protocol):
    """Any callable that lowers a plan, or raises ``BackendError`` to refuse it."""

    def __call__(self, plan: Plan, /) -> Executor: ...
