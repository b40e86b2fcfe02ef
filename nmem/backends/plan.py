"""A validated, flat network in whole steps: what a backend is given."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from nmem.components.connectivity import Fanout
from nmem.components.inputs import Port
from nmem.components.neurons import NeuronModel
from nmem.components.rules import LearningRule, Plastic
from nmem.components.stages import Place, Stage
from nmem.components.synapses import PooledInhibition, StaticSynapse, Synapse
from nmem.core import randomness
from nmem.learnt.store import Store

Component = Port | Stage | NeuronModel
Variable = str
BUILT_IN_PROBES = "spikes", "voltage", "synapses"


class Link(NamedTuple):
    """An edge, seen from its end."""

    source: str
    delay: int  #: in steps


class Inlet(NamedTuple):
    """A named inlet of a stage, or one edge into a named inlet of a population."""

    name: str
    links: tuple[Link, ...]
    size: int
    is_control: bool = False  #: it acts in the next cycle, and so sets no order among the nodes
    weights: Any = None  #: for a modulator, what a spike on each channel adds to it


@attrs.frozen(eq=False)
class Projection:
    """Synapses into a population, shared by all of `links`."""

    name: str
    links: tuple[Link, ...]
    channels: int
    synapse: Synapse
    matrix: Store | None  #: what has been learnt, if the synapse is plastic
    key: int  #: for randomness
    fanout: Fanout | None = None  #: None is all to all
    repeats: int = 30  #: the cycles for which one pair is taught
    #: With a delay for each synapse, the number of different ones. Each source then has that many
    #: `links`, and each of those has `channels` of its own: a copy of the source's.
    delays: int = 1
    learns: bool = True  #: False for a reader, which shares another node's `matrix`

    @property
    def source_size(self) -> int:
        """The number of channels that a source has."""
        return self.channels // self.delays

    @property
    def variables(self) -> list[str]:
        """The state variables of its synapses, if they learn."""
        own = [*self.synapse.initial()] if isinstance(self.synapse, LearningRule) else []
        return [*own, "weight"] if self.matrix else []

    def state(self, variable: str) -> np.ndarray:
        """One of `variables` now, laid out as :meth:`weights` are."""
        rule: Any = self.synapse
        assert self.matrix
        if variable not in self.variables[:-1]:
            return self.weights()
        if "values" in self.matrix.arrays:
            return self.matrix.arrays["values"][self.variables.index(variable)].copy()
        everyone = np.arange(self.channels)
        return rule.states(self.matrix) if variable == "state" else rule.uses(self.matrix, everyone)

    @property
    def inhibitory(self) -> bool:
        """Whether the synapses inhibit."""
        synapse = self.synapse
        pooled = isinstance(synapse, PooledInhibition)
        return synapse.inhibitory if isinstance(synapse, StaticSynapse) else pooled

    def weights(self) -> np.ndarray:
        """Fixed or learnt weights (µS): one for all, a matrix, or one for each sparse synapse."""
        synapse, fanout = self.synapse, self.fanout
        if isinstance(synapse, Plastic) and self.matrix is not None:
            weights = synapse.weight_rows(self.matrix, slice(None))
            return weights if fanout is None else weights[0]
        assert isinstance(synapse, StaticSynapse)
        if fanout is None:
            return synapse.weight
        weights = synapse.weight
        weights = weights[fanout.channels, fanout.neurons] if weights.ndim == 2 else weights
        return weights if fanout.scales is None else weights * fanout.scales

    def as_matrix(self, values: np.ndarray, neurons: int) -> np.ndarray:
        """A value for each synapse, by (channel, neuron), and zero where there is no synapse."""
        if self.fanout is None:
            return values
        matrix = np.zeros((self.source_size, neurons), values.dtype)
        matrix[self.fanout.channels % self.source_size, self.fanout.neurons] = values.reshape(-1)
        return matrix


@attrs.frozen(eq=False)
class Node:
    """A component in its place. For a population, `links` come from its teachers."""

    component: Component
    place: Place
    links: tuple[Link, ...]
    projections: tuple[Projection, ...]
    ancestors: frozenset[str]
    late: bool  #: after neurons or on a loop, so its input is not known ahead of time
    first_neuron: int = 0  #: where a shard begins in the population that its teachers address
    named: tuple[Inlet, ...] = ()

    @property
    def name(self) -> str:
        """The node's full name."""
        return self.place.name

    @property
    def size(self) -> int:
        """The number of its output channels."""
        return self.place.size_out

    @property
    def is_population(self) -> bool:
        """Whether the node is made of neurons."""
        return isinstance(self.component, NeuronModel)

    @property
    def variables(self) -> list[str]:
        """The state variables of its neurons, if it has any."""
        return [*self.component.initial()] if isinstance(self.component, NeuronModel) else []

    @property
    def inlets(self) -> list[tuple[Link, ...]]:
        """Each stream of input: `links`, then every projection's."""
        return [self.links, *(projection.links for projection in self.projections)]

    @property
    def matrices(self) -> list[Store]:
        """The learnt state of each plastic projection."""
        return [each.matrix for each in self.projections if each.matrix is not None]

    @property
    def learns(self) -> bool:
        """Whether it has plastic synapses of its own."""
        return any(each.matrix and each.learns for each in self.projections)

    @property
    def served(self) -> str | None:
        """The full name of the population that a stage serves."""
        name = getattr(self.component, "serves", None)
        return name and self.name[: self.name.rfind(".") + 1] + name

    def draw_keys(self) -> np.ndarray:
        """For each neuron, the draw from which its draw at each step is made."""
        return randomness.uniform(self.place.key, self.first_neuron + np.arange(self.size))

    def load(self) -> np.ndarray:
        """Each neuron's number of potentiated synapses."""
        return sum((each.potentiated for each in self.matrices), np.zeros(self.size, np.int64))

    def pooled_weights(self, synapse: PooledInhibition) -> np.ndarray:
        """Untaught and taught weights (µS), indexed by a neuron's :meth:`load`."""
        fan_in = sum(each.source_size for each in self.projections if each.matrix)
        weights = synapse.weights(np.arange(fan_in + 1) / max(1, fan_in))
        return np.broadcast_to(weights, (2, fan_in + 1)).astype(np.float32, order="C")

    def synapse_list(
        self, projection: Projection, channels: int | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The channel, neuron and present weight (µS) of each synapse whose weight is not zero.

        Where every channel does the same, `channels` lists only that many.
        """
        synapse, fanout = projection.synapse, projection.fanout
        if isinstance(synapse, PooledInhibition):
            weights = self.pooled_weights(synapse)[0, self.load()]
        else:
            weights = projection.weights()
        if fanout is not None:
            weights = np.broadcast_to(weights, fanout.neurons.shape)
            kept = weights != 0
            return fanout.channels[kept], fanout.neurons[kept].astype(np.int64), weights[kept]
        matrix = np.broadcast_to(weights, (channels or projection.channels, self.size))
        pre, post = matrix.nonzero()
        return pre, post, matrix[pre, post]


@attrs.frozen(eq=False)
class Plan:
    """Nodes in an order in which only delayed edges of loops point backwards."""

    nodes: dict[str, Node]
    dt: float  #: the length of a step (ms)
    period: int  #: steps in a cycle
    loop_delay: int | None  #: the shortest delay that closes a loop, in steps
    aliases: dict[str, str]  #: a sub-network's name -> its output node
    entries: dict[str, str]  #: a sub-network's name -> its input node
    probes: dict[tuple[str, Variable], np.ndarray | None]  #: -> the neurons, for a population
    cells: dict[str, str] = attrs.Factory(dict)  #: a memory's name -> its population

    @property
    def shared(self) -> set[str]:
        """The nodes that teach synapses which another node reads."""
        nodes = self.nodes.values()
        read = {id(each.matrix) for node in nodes for each in node.projections if not each.learns}
        return {n.name for n in nodes if n.learns and read & set(map(id, n.matrices))}

    def population(self, name: str) -> str:
        """The full name of the population that `name` stands for, if it is a memory's."""
        return self.cells.get(name) or self.aliases.get(name, name)
