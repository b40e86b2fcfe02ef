"""A PyNN network as plain data, with time in steps."""

from typing import Any, Literal, NamedTuple, Protocol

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
    options: dict[str, Any] = attrs.Factory(dict)
    most_a_core: int | None = None  # for a source on SpiNNaker

    @property
    def has_neurons(self) -> bool:
        return self.kind.startswith("IF_")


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
    edge: str = ""  # what the user knows it as


@attrs.frozen
class Recurrent:
    """All-to-all inhibitory synapses of weight zero, which sPyNNaker's recurrent rule may raise."""

    source: str
    target: str
    delay: int
    window: float  # the mean, in ms
    threshold: int
    w_max: float


@attrs.define(eq=False)
class Model:
    dt: float
    steps: int
    seed: int
    groups: dict[str, Group] = attrs.Factory(dict)
    synapses: list[Synapses] = attrs.Factory(list)
    plastic: Recurrent | None = None
    rests: list[int] = attrs.Factory(list)  # the steps at which its neurons are put at rest


class Readout(NamedTuple):
    """Spikes by group, stamped as the simulator does; voltage by (sample from 0, neuron)."""

    spikes: dict[str, Events]
    voltage: dict[str, np.ndarray]
    potentiated: np.ndarray | None = None  # for each plastic synapse, by (channel, neuron)


class Slice(NamedTuple):
    """The next part of a run that goes on: by source, all the spikes before step `stop`."""

    spikes: dict[str, Events]
    stop: int
    resting: list[str]  # the groups that are first put at rest


class Session(Protocol):
    """A model that stays loaded."""

    def advance(self, given: Slice) -> dict[str, Events]:
        """Run as far as the slice allows. Returns the new spikes of each recorded group."""

    def close(self) -> None: ...


class Target(Protocol):
    """Something that executes models."""

    name: str
    stamp: int  # steps from the start of the step in which a neuron fires to its spike's time
    longest_delay: int | None
    safe_delay: int  # given to every synapse that can have it
    learns: bool  # whether it has the recurrent rule
    longest_pause: int | None  # between trials, in steps; past it, each is a run of its own
    stays_alive: bool  # whether it has `open`
    can_rest: bool  # whether it can put neurons at rest between two slices
    rests_in_a_batch: bool  # whether it takes a model's `rests`

    def execute(self, model: Model) -> Readout: ...

    def open(self, model: Model) -> Session: ...
