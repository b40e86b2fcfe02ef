"""What a run recorded."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import attrs
import numpy as np

from nmem import plots
from nmem.backends.plan import Plan
from nmem.backends.protocol import Recording, Trial
from nmem.core import clock
from nmem.core.events import NO_EVENTS, Events
from nmem.core.spikes import Spikes, from_events
from nmem.errors import InvalidValueError
from nmem.plots import notebook


@attrs.frozen(eq=False, repr=False)
class Result:
    """``result["cells"]`` gives a node's :class:`Spikes`, timed from the start of the run."""

    _plan: Plan
    _trial: Trial
    _recording: Recording
    _states: dict[str, np.ndarray]
    _composites: dict[str, Any] = attrs.Factory(dict)
    _notes: dict[str, Any] = attrs.Factory(dict)

    @property
    def start(self) -> float:
        """When the run began, in ms on the simulation's clock."""
        return clock.span_ms(self._trial.start, self._plan.dt)

    @property
    def duration(self) -> float:
        """How long the run lasted, in ms."""
        return clock.span_ms(self._trial.steps, self._plan.dt)

    def __getitem__(self, name: str) -> Spikes:
        node = self._plan.aliases.get(name, name)
        events = self._events(node, name)
        return from_events(events, self._plan.nodes[node].size, self._trial.steps, self._plan.dt)

    def __contains__(self, name: object) -> bool:
        """Whether the spikes of a node were recorded."""
        return (
            isinstance(name, str) and self._plan.aliases.get(name, name) in self._recording.spikes
        )

    def __iter__(self) -> Iterator[str]:
        """The nodes whose spikes were recorded. A memory or a sub-network counts as one node."""
        outermost = dict.fromkeys(name.partition(".")[0] for name in self._plan.nodes)
        for outer in outermost:
            inner = (name for name in self._recording.spikes if name.startswith(f"{outer}."))
            yield from [outer] if outer in self else inner

    def value(self, name: str) -> Any:
        """What a node answers in the last cycle of the run, or None if it has no answer.

        That is a value for a :class:`ValueMemory`, a decoder or a :class:`CleanUpStage`, a pattern
        for any other memory, and a :class:`Reading` for a :class:`Predictor`.
        """
        if name in self._composites:
            return self._composites[name].value_in(self, name, self._notes.get(name))
        component = getattr(self._plan.nodes.get(name), "component", None)
        decoder: Any = getattr(component, "decoder", component)
        if not hasattr(decoder, "decode"):
            raise InvalidValueError(
                f"{name!r} is not a memory; give result[{name!r}] to a decoder of its values"
            )
        events, plan = self.last_cycle(name), self._plan
        return decoder.decode(from_events(events, plan.nodes[name].size, plan.period, plan.dt))

    def last_cycle(self, name: str) -> Events:
        """The spikes of a node, or of a memory's neurons, in the last cycle that the run ended.

        They are timed in steps from the start of that cycle.
        """
        period, events = self._plan.period, self._events(self._plan.population(name), name)
        stop = self._trial.steps - (self._trial.start + self._trial.steps) % period
        return events.between(stop - period, stop).shifted(period - stop)

    def threshold(self, name: str) -> np.ndarray | None:
        """The `v_thresh` of each neuron whose voltage was probed, if their model has one."""
        node = self._plan.nodes[self._plan.population(name)]
        probed = self._recorded(
            {n: each for (n, kind), each in self._plan.probes.items() if kind == "voltage"},
            name,
            "voltage",
        )
        threshold = getattr(node.component, "v_thresh", None)
        return None if threshold is None else np.broadcast_to(threshold, node.size)[probed]

    def _events(self, node: str, name: str) -> Events:
        if node not in self._recording.spikes:
            raise _not_recorded(name, "spikes")
        pieces = self._recording.spikes[node]
        return Events(*map(np.concatenate, zip(NO_EVENTS, *pieces))).shifted(-self._trial.start)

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
        if (node := self._plan.population(name)) not in records:
            raise _not_recorded(name, variable)
        return records[node]

    def __repr__(self) -> str:
        counts = [f"{name}: {len(self[name]):,} spikes" for name in self]
        return f"<Result of {self.duration:g} ms; {', '.join(counts) or 'no spikes recorded'}>"

    def _repr_html_(self) -> str:
        return notebook.picture(partial(plots.raster, self, None), otherwise=repr(self))


def _not_recorded(name: str, variable: str) -> InvalidValueError:
    return InvalidValueError(
        f"this run did not record the {variable} of {name!r}; "
        f"call probe({name!r}, {variable!r}) on the network before lowering it"
    )
