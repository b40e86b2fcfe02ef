"""A PyNN network as plain data, with time in steps."""

from typing import Literal, NamedTuple, Protocol

import attrs
import numpy as np

from nmem.core.events import NO_EVENTS, Events

Kind = Literal["SpikeSourceArray", "SpikeSourcePoisson", "IF_cond_exp", "IF_curr_exp"]


@attrs.define(eq=False)
class Group:
    """A PyNN population. `options` holds settings that only sPyNNaker takes."""

    kind: Kind
    size: int
    parameters: dict[str, float] = attrs.Factory(dict)
    spikes: Events = NO_EVENTS
    record: bool = False
    watch: np.ndarray | None = None
    options: dict[str, object] = attrs.Factory(dict)


@attrs.frozen(eq=False)
class Synapses:
    """A PyNN projection, listing only weights above zero."""

    source: str
    target: str
    inhibitory: bool
    delay: int
    pre: np.ndarray
    post: np.ndarray
    weights: np.ndarray


@attrs.define(eq=False)
class Model:
    dt: float
    steps: int
    seed: int
    groups: dict[str, Group] = attrs.Factory(dict)
    synapses: list[Synapses] = attrs.Factory(list)


class Readout(NamedTuple):
    """Spikes by group, stamped as the simulator does; voltage by (sample from 0, neuron)."""

    spikes: dict[str, Events]
    voltage: dict[str, np.ndarray]


class Target(Protocol):
    """Something that executes models."""

    name: str
    stamp: int  # steps from the start of the step in which a neuron fires to its spike's time
    longest_delay: int | None

    def execute(self, model: Model) -> Readout: ...
