"""From populations and their input to a model of stock PyNN parts.

A simulator cannot deliver a spike in the step that made it. So each population gets a *frame*:
the number of steps by which its clock trails the plan's. Edges then meet the minimum delay, long
delays that close no loop vanish into the frames, and spikes are moved back as they are read.

In a run that goes on, no frame runs ahead of the others: its input would be needed too soon.
"""

from collections.abc import Iterator

import numpy as np

from nmem.backends.lowerings import Lowerings
from nmem.backends.membrane import LIF_CALLS
from nmem.backends.plan import Link, Node, Projection
from nmem.backends.pynn.model import Group, Model, Synapses, Target
from nmem.backends.pynn.partition import Partition
from nmem.backends.timing import cell_timing
from nmem.components.neurons import LIFPopulation, peak_factor, per_neuron
from nmem.components.recurrent import RecurrentSynapse
from nmem.components.rules import Plastic
from nmem.components.stages import PoissonNoiseSource
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.core import clock
from nmem.core.events import NO_EVENTS, Events, in_order
from nmem.errors import BackendError

_LEAD = 3  # steps before the first input is sent; NEST cannot emit a spike at time zero

# A relay fires once a step. With this many, about one spike in 500 of the default code is lost.
_RELAYS = 64
_LIVE_POOL = 8  # channels for a pooled input whose bursts are not known beforehand

# Only the built-in neuron has a stock twin. Any synapse has weights that can be listed.
STOCK: Lowerings[str] = Lowerings("PyNN")
STOCK.register(LIFPopulation, calls=LIF_CALLS)("IF_cond_exp")
STOCK.register(StaticSynapse)("StaticSynapse")
STOCK.register(PooledInhibition, calls="all")("StaticSynapse")
STOCK.register(Plastic, calls="all")("StaticSynapse")
STOCK.register(RecurrentSynapse)("RecurrentRule")


def _cell(node: Node) -> LIFPopulation:
    assert isinstance(node.component, LIFPopulation)
    return node.component


def _is_pooled(projection: Projection) -> bool:
    """Whether a spike does the same on whichever channel it comes."""
    synapse = projection.synapse
    uniform = isinstance(synapse, StaticSynapse) and not (projection.fanout or synapse.weight.ndim)
    return uniform or isinstance(synapse, PooledInhibition)


def _refuse_varying(node: Node, backend: str) -> None:
    for name in per_neuron(_cell(node)):
        raise BackendError(
            f"{backend} cannot give each neuron of {node.name!r} its own {name}; make a population "
            "for each value"
        )
    for projection in (each for each in node.projections if each.delays > 1):
        raise BackendError(
            f"{backend} cannot give each synapse of {projection.name!r} its own delay; make an "
            "edge for each delay"
        )


class Translation:
    """One round of a partition, for one target."""

    def __init__(
        self, partition: Partition, populations: list[str], target: Target, is_live: bool = False
    ) -> None:
        self._is_live = is_live
        self._partition, self._target, self._dt = partition, target, partition.plan.dt
        self._nodes = partition.plan.nodes
        self.populations = populations
        for node in map(self._nodes.__getitem__, populations):
            for part in node.component, *(each.synapse for each in node.projections):
                STOCK.require(part, node.name, target.name)
            _refuse_varying(node, target.name)
        self._noise = [] if is_live else partition.noise
        self.members = [*self._noise, *populations]
        try:
            self._least_delay = target.safe_delay
            self.frames = self._frames()
        except BackendError:  # a short loop leaves no time to spare
            self._least_delay = 1
            self.frames = self._frames()

    def stamp(self, name: str) -> int:
        """A spike in the plan's step s has the time s + this on the target."""
        return self.frames[name] + (self._target.stamp if name in self.populations else 0)

    def model(self, inputs: dict[str, list[Events]], steps: int, seed: int) -> Model:
        """`inputs` holds what the host sends to each projection of each population."""
        model = Model(self._dt, steps + max(self.frames.values()) + 2, seed)
        for name in self.members:
            model.groups[name] = self._group(name)
        for name, trains in inputs.items():
            node = self._nodes[name]
            for index, events in enumerate(trains):
                # A virtual board sends a stage nothing, and its synapses must still be mapped.
                if events.size or self._partition.after_stage(node.projections[index].links):
                    self._add_host_input(model, node, index, events)
            for projection, link in self._edges(node):
                self._add_edge(model, node, projection, link)
        return model

    def live_model(self, seed: int) -> Model:
        """It has a silent source for each projection that the host may feed."""
        model = self.model({name: [] for name in self.populations}, 0, seed)
        for node in map(self._nodes.__getitem__, self.populations):
            for index, projection in enumerate(node.projections):
                if not all(self._is_on_target(link.source) for link in projection.links):
                    self._add_host_input(model, node, index, NO_EVENTS)
        return model

    @property
    def first_input(self) -> int:
        """The target's step at which the earliest source sends a spike of the plan's step 0."""
        return min(self._input_shift(self._nodes[name]) for name in self.populations)

    def host_input(self, node: Node, index: int, events: Events) -> tuple[str, Events]:
        """The source that feeds one of a population's projections, and its spikes for `events`."""
        if _is_pooled(node.projections[index]):
            # Spikes of one step take one channel each, so a few channels carry them all.
            ranks = np.arange(events.size) - events.steps.searchsorted(events.steps)
            events = in_order(events.steps, ranks % _LIVE_POOL if self._is_live else ranks)
        return f"{node.name}/input {index}", events.shifted(self._input_shift(node))

    def _input_shift(self, node: Node) -> int:
        return self.frames[node.name] + self._rise(node) - self._target.safe_delay

    def _is_on_target(self, name: str) -> bool:
        """Whether the target makes all of a node's spikes. The host adds those of a teacher."""
        return name in self.populations and not self._nodes[name].links

    def _edges(self, node: Node) -> Iterator[tuple[Projection, Link]]:
        for projection in node.projections:
            for link in self._partition.origins(projection.links, self.members):
                yield projection, link

    def _rise(self, node: Node) -> int:
        """A missing rise becomes a delay, which keeps the mean arrival time of the charge."""
        return clock.nearest_step(_cell(node).tau_rise, self._dt)

    def _slack(self, node: Node, projection: Projection, link: Link) -> int:
        """An edge's last delay on the target, were both ends in one frame."""
        stamps = (link.source in self.populations) * self._target.stamp
        relay = _is_pooled(projection) * (self._least_delay + self._target.stamp)
        return link.delay + self._rise(node) - stamps - relay

    def _frames(self) -> dict[str, int]:
        frames = dict.fromkeys(self.populations if self._is_live else self._noise, 0)
        for _ in range(len(self.members) + 2):
            moved = None
            for name in self.populations:
                node = self._nodes[name]
                needs = [
                    frames[link.source] + self._least_delay - self._slack(node, projection, link)
                    for projection, link in self._edges(node)
                    if link.source in frames
                ]
                if name not in frames or max(needs, default=frames[name]) > frames[name]:
                    frames[name], moved = max(needs, default=0), moved or name
            if moved is None:
                lead = _LEAD + self._target.safe_delay - min(frames.values())
                return {name: at + lead for name, at in frames.items()}
        raise BackendError(
            f"the loop through {moved!r} is shorter than {self._target.name} allows; give it a "
            f"delay of {3 * self._dt:g} ms for each population on it"
        )

    def _delay(self, node: Node, projection: Projection, link: Link) -> int:
        return (
            self._slack(node, projection, link) + self.frames[node.name] - self.frames[link.source]
        )

    def _group(self, name: str) -> Group:
        node, probes = self._nodes[name], self._partition.plan.probes
        if isinstance(node.component, PoissonNoiseSource):
            timing = {"rate": node.component.rate, "start": self.frames[name] * self._dt}
            return Group("SpikeSourcePoisson", node.size, timing, record=True)
        cell = _cell(node)
        same = {key: getattr(cell, key) for key in ("cm", "tau_m", "v_rest", "v_reset", "v_thresh")}
        renamed = {
            "tau_syn_E": cell.tau_exc,
            "tau_syn_I": cell.tau_inh,
            "e_rev_E": cell.e_exc,
            "e_rev_I": cell.e_inh,
            # PyNN counts from the end of the step that fired, and nmem from its start.
            "tau_refrac": (cell_timing(node).refractory - 1) * self._dt,
        }
        watch = probes.get((name, "voltage"))
        return Group("IF_cond_exp", node.size, same | renamed, record=True, watch=watch)

    def _add_host_input(self, model: Model, node: Node, index: int, events: Events) -> None:
        projection = node.projections[index]
        label, spikes = self.host_input(node, index, events)
        size = projection.channels
        if _is_pooled(projection):
            size = _LIVE_POOL if self._is_live else int(spikes.channels.max(initial=0)) + 1
        model.groups[label] = Group("SpikeSourceArray", size, spikes=spikes)
        self._add_synapses(model, label, node, projection, self._target.safe_delay)

    def _add_edge(self, model: Model, node: Node, projection: Projection, link: Link) -> None:
        source, delay = link.source, self._delay(node, projection, link)
        if _is_pooled(projection):
            source = self._relay(model, source, self._least_delay, _RELAYS)
        longest = self._target.longest_delay or delay
        while delay > longest:
            hop = min(longest, delay - self._target.stamp - self._target.safe_delay)
            source = self._relay(model, source, hop, model.groups[source].size)
            delay -= hop + self._target.stamp
        self._add_synapses(model, source, node, projection, delay)

    def _relay(self, model: Model, source: str, delay: int, most: int) -> str:
        """Up to `most` neurons that between them repeat every spike of `source`, after `delay`."""
        label = f"{source}/relay" + f" {delay}" * (delay != self._least_delay)
        size, brief = model.groups[source].size, self._dt / 5
        if label not in model.groups:
            parameters = {"cm": brief, "tau_m": 10 * self._dt, "tau_refrac": 0.0}
            parameters |= {"tau_syn_E": brief, "v_rest": 0.0, "v_reset": 0.0, "v_thresh": 1.0}
            model.groups[label] = Group("IF_curr_exp", min(size, most), parameters)
            pre = np.arange(size)
            listing = pre, pre % most, np.full(size, 2.0)  # nA, for a jump of 2 mV
            model.synapses.append(Synapses(source, label, False, delay, *listing))
        return label

    def _add_synapses(
        self, model: Model, source: str, node: Node, projection: Projection, delay: int
    ) -> None:
        cell, inhibitory = _cell(node), projection.inhibitory
        fall = cell.tau_inh if inhibitory else cell.tau_exc
        same_charge = peak_factor(cell.tau_rise, fall) * (1 - cell.tau_rise / fall)
        pre, post, weights = node.synapse_list(projection, model.groups[source].size)
        if len(weights):
            weights = weights.astype(np.float64) * same_charge
            model.synapses.append(
                Synapses(source, node.name, inhibitory, delay, pre, post, weights, projection.name)
            )
