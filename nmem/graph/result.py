"""What a run recorded."""

from typing import Any

import attrs
import numpy as np

from nmem.backends.plan import Plan
from nmem.backends.protocol import Recording, Trial
from nmem.core import clock
from nmem.core.events import NO_EVENTS, Events
from nmem.core.spikes import Spikes, from_events
from nmem.errors import InvalidValueError


@attrs.frozen(eq=False, repr=False)
class Result:
    """``result["cells"]`` gives a node's :class:`Spikes`, timed from the start of the run."""

    _plan: Plan
    _trial: Trial
    _recording: Recording
    _states: dict[str, np.ndarray]

    @property
    def start(self) -> float:
        """When the run began, in ms on the simulation's clock."""
        return clock.span_ms(self._trial.start, self._plan.dt)

    @property
    def duration(self) -> float:
        """How long the run lasted, in ms."""
        return clock.span_ms(self._trial.steps, self._plan.dt)

    def __getitem__(self, name: str) -> Spikes:
        pieces = self._recorded(self._recording.spikes, name, "spikes")
        events = Events(*map(np.concatenate, zip(NO_EVENTS, *pieces))).shifted(-self._trial.start)
        size = self._plan.nodes[self._plan.aliases.get(name, name)].size
        return from_events(events, size, self._trial.steps, self._plan.dt)

    def gaps(self, name: str) -> np.ndarray:
        """For each spike of a population: threshold minus V a step before, or NaN if untaught."""
        return np.concatenate(self._recorded(self._recording.gaps, name, "spikes"))

    def taught(self, name: str) -> np.ndarray:
        """For each spike of a population: whether the teacher caused it."""
        return ~np.isnan(self.gaps(name))

    def voltage(self, name: str) -> np.ndarray:
        """V in mV at the end of each step, by (step, probed neuron)."""
        return np.concatenate(self._recorded(self._recording.voltage, name, "voltage"))

    def state(self, name: str, variable: str) -> np.ndarray:
        """A probed state variable.

        One of the neurons is by (step, probed neuron), at the end of each step. One of the synapses
        is by (sample, channel, probed neuron), at the end of each cycle and of the run.
        """
        own = {
            node: each for (node, kind), each in self._recording.states.items() if kind == variable
        }
        return np.array(self._recorded(own, name, variable))

    def synapses(self, name: str) -> np.ndarray:
        """Each :class:`SynapseState` at the end of the run, by (channel, probed neuron)."""
        return self._recorded(self._states, name, "synapses")

    def _recorded(self, records: dict[str, Any], name: str, variable: str) -> Any:
        node = self._plan.aliases.get(name, name)
        if node not in records:
            raise InvalidValueError(
                f"this run did not record the {variable} of {name!r}; "
                f"call probe({name!r}, {variable!r}) on the network before lowering it"
            )
        return records[node]

    def __repr__(self) -> str:
        counts = [f"{name}: {len(self[name]):,} spikes" for name in self._recording.spikes]
        return f"<Result of {self.duration:g} ms; {', '.join(counts) or 'no spikes recorded'}>"
