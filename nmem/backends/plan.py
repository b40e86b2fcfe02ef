"""A validated, flat network in whole steps: what a backend is given."""

from typing import Literal, NamedTuple

import attrs
import numpy as np

from nmem.components.inputs import Port
from nmem.components.matrix import SynapseMatrix
from nmem.components.neurons import LIFPopulation
from nmem.components.stages import Place, Stage
from nmem.components.synapses import Synapse

Component = Port | Stage | LIFPopulation
Variable = Literal["spikes", "voltage", "synapses"]


class Link(NamedTuple):
    source: str
    delay: int


@attrs.frozen(eq=False)
class Projection:
    """Synapses into a population, shared by all of `links`."""

    name: str
    links: tuple[Link, ...]
    channels: int
    synapse: Synapse
    matrix: SynapseMatrix | None
    key: int  # for randomness


@attrs.frozen(eq=False)
class Node:
    """A component in its place. For a population, `links` come from its teachers."""

    component: Component
    place: Place
    links: tuple[Link, ...]
    projections: tuple[Projection, ...]
    ancestors: frozenset[str]
    late: bool  # after neurons or on a loop, so its input is not known ahead of time

    @property
    def name(self) -> str:
        return self.place.name

    @property
    def size(self) -> int:
        return self.place.size_out

    @property
    def inlets(self) -> list[tuple[Link, ...]]:
        """Each stream of input: `links`, then every projection's."""
        return [self.links, *(projection.links for projection in self.projections)]

    @property
    def matrices(self) -> list[SynapseMatrix]:
        return [each.matrix for each in self.projections if each.matrix is not None]


@attrs.frozen(eq=False)
class Plan:
    """Nodes in an order in which only delayed edges of loops point backwards."""

    nodes: dict[str, Node]
    dt: float
    period: int  # steps in a cycle
    loop_delay: int | None  # the shortest delay that closes a loop
    aliases: dict[str, str]  # a sub-network's name -> its output node
    entries: dict[str, str]  # a sub-network's name -> its input node
    probes: dict[tuple[str, Variable], np.ndarray | None]  # -> the neurons, for a population
