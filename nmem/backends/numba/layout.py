"""The structs that the engine works on. Each thread has its own, made by `workspace`.

A *tile* is some of a population's neurons, each in a *lane*. An *inlet* is one stream of spikes
into it: a projection's or, last of all, the teacher's.
"""

from typing import Annotated, Any

import numpy as np
from numba import types

from nmem.backends.numba.native import Bytes, Doubles, Floats, Indices, Ints, Shorts, Struct, inner
from nmem.backends.numba.parts.emitting import LANES

TILE_LANES = 576  # enough to hide the cost of each event, and few enough for the first-level cache
LONGEST_STRIDE = 16  # steps that neurons are advanced by at once
MOST_WAITING = 8  # rows of weights that are added on the way into a stride
NEURON_BITS = 24
BUCKETS = 256  # of each lane, in the hash table of timers
FAR_AHEAD = 2**61


class Post(Struct):
    """What a neuron tells its synapses: that it fired, that its teacher spiked, or both."""

    step: int
    neuron: int
    gap: float
    fired: int
    teacher: int
    order: int  # the job's steps so far, and then the neuron in the lowest NEURON_BITS


class Timers(Struct):
    channel: int
    neuron: int
    first: int
    second: int
    third: int
    bucket: int
    next: int  # in the same bucket, or -1


class Move(Struct):
    """For `screening`: one excitatory spike, or none, and the steps up to the next."""

    row: Floats
    channel: int  # or -1
    gain: np.float32  # mV a step for each µS
    inhibition: np.float32  # the same for the pooled weight, at its least
    kept: np.float32  # the share of the height
    driven: np.float32  # what a drive of 1 adds to it
    decay: np.float32  # of excitation


def _pile_of(item: type) -> str:
    fields = {"items": item, "count": int, "room": int, "item_bytes": int, "overflowed": int}
    return type(f"{item.__name__}Pile", (Struct,), {"__annotations__": fields}).__name__


PostPile = Annotated[Any, _pile_of(Post)]
TimersPile = Annotated[Any, _pile_of(Timers)]
MovePile = Annotated[Any, _pile_of(Move)]
_reallocate = types.ExternalFunction("PyMem_RawRealloc", types.int64(types.int64, types.int64))


@inner
def push(pile: Any) -> Any:
    """A new last item. With no memory left, that is the old one, and Python raises the error."""
    if pile.count == pile.room:
        larger = _reallocate(int(pile.items), 2 * pile.room * pile.item_bytes)
        if larger:
            pile.items, pile.room = larger, 2 * pile.room
        else:
            pile.count, pile.overflowed = pile.count - 1, 1
    pile.count += 1
    return pile.items + (pile.count - 1)


class Spike(Struct):
    """A channel's or a neuron's last spike. They form a ring by age, whose head has index -1."""

    step: int
    bits: np.uint64  # the random state of the interval that it opened
    gap: float
    older: int
    newer: int


class Rule(Struct):
    """How an inlet's synapses learn. The three functions are called only while they do."""

    begin: int
    pre_spike: int
    posts_arrive: int
    delay: int
    window: int
    pot_key: np.uint64
    dep_key: np.uint64
    potentiated: Ints
    # For `rules`: the rule's compiled methods, and sparse synapses in order of neuron.
    on_pre: int
    on_post: int
    on_teacher: int
    numbers: Doubles
    draws: int
    timer_count: int
    column_starts: Ints
    column_places: Ints
    column_channels: Indices
    # For `cyclic`.
    unit: int
    pot_level: int
    dep_level: int
    pot_chance: Ints
    dep_chance: Ints
    v_diff: float
    gated: int
    depression: int
    lock_unchanged: int
    # A run's traces, if it has any. The past is rows of (step, channel or neuron), oldest first.
    last_pre: Ints
    last_post: Ints
    last_gap: Floats
    past_pre: Ints
    past_post: Ints
    evidence: Ints
    pre_count: int
    post_count: int
    timer_rows: int  # of `evidence`
    # Working space.
    pres: Spike
    posts: Spike  # by lane
    seen: int  # the tile's posts that have arrived
    timers: TimersPile
    first_timer: int
    buckets: Indices
    event: Doubles  # the fields of a SpikeEvent


class Edge(Struct):
    """Feedback from a population of the same job."""

    source: "Tile"
    delay: int
    offset: int
    cursor: int


class Inlet(Struct):
    tile: "Tile"
    number: int  # among all of the job's
    channels: int
    inhibitory: int
    starts: Ints  # this and the next are a Fanout's, if the synapses are sparse
    targets: Indices
    edges: Edge
    edge_count: int
    rule: Rule  # null unless it is learning
    # The synapses. `weigh` is one of `weights`, and reads some of the rest.
    weigh: int
    cached: int  # whether a row of weights lasts until the tile is done
    pooled: int
    weights: Floats
    pitch: int
    row_of: Ints
    packed: Bytes
    graded: Shorts
    uses: Shorts
    values: Floats  # by (variable, synapse)
    value_count: int
    variables: int
    weight: int  # a rule's compiled method
    numbers: Doubles
    # Working space: the next spike and where it comes from, then rows of weights.
    due: int
    channel: int
    edge: int
    first: int
    cursor: int
    stop: int
    shift: int
    repeats: int
    row: Floats
    good_until: int  # the step at which a pooled row goes stale
    serials: Ints  # of each channel's row in the tile's cache
    synapse: Doubles


class Screen(Struct):
    """How to leave out neurons that cannot fire. Voltages are measured from `e_exc`."""

    find: int  # null if the ceilings are known
    highest: int  # this and the next are from `screen_code`
    numbers: int
    ceilings: Floats  # by (stretch, neuron): mV above rest
    height: float  # of the threshold
    eligible: Floats  # if given, 1 for each neuron that can rise above rest at all
    excitatory: int  # the one inlet that excites
    heaviest: float
    pooled: int  # an inlet of pooled inhibition, or -1
    least_pooled: float
    leak: float
    exc_decay: float
    inh_decay: float
    exc_gain: float
    inh_gain: float
    v_rest: float
    e_inh: float


class Tile(Struct):
    job: "Job"
    size: int
    first_neuron: int
    taught_for: int
    inlets: Inlet
    inlet_count: int
    # The neuron model. Its state has a row for each variable, one for the step, from the start of
    # the stretch, at which each neuron wakes, one for its refractory period, then its parameters.
    advance: int
    receive: int
    gap: int
    reset: int
    numbers: int
    single: int  # whether the state is float32
    underflows: int  # whether it is, and has no floor either
    variables: int
    state_rows: int
    clock_row: int  # if not 0, the parameter that is the step at which the stretch begins
    v_row: int
    v_offset: float
    # What a call asks for. `source` holds each neuron's state or, unless `spread`, one for all.
    mode: int
    modulator: float
    only_taught: int  # no other neuron can learn, and nothing observes them
    screen: Screen
    source: Doubles
    spread: int
    resumed: int  # so `source` and `taught_until` are brought up to date
    taught_until: Ints
    load: Ints
    in_flight: Post
    flying: int
    watch: Ints
    watched: int
    voltage: Floats
    # Working space.
    chosen: Ints
    neurons: Ints  # of each lane
    lane_of: Ints  # of each neuron, or -1
    counting: Ints  # 0, 1, 2 and so on
    marks: Floats
    count: int
    width: int  # lanes, rounded up to LANES
    singles: Floats  # this and the next are the state
    doubles: Doubles
    fired: Ints  # a bit for each lane, in a row for each step of a stride
    waiting: Ints  # addresses of rows, plus 1 if they inhibit
    waiting_count: int
    rows: Floats  # the cache
    row_room: int
    first_serial: int
    next_serial: int
    posts: PostPile
    first_post: int
    moves: MovePile


class Job(Struct):
    """Stretches for one population, or for those of a loop. Each has a train for every inlet."""

    tiles: Tile
    tile_count: int
    inlet_count: int
    period: int
    dt: float
    lead: int  # the shortest delay of feedback, or 0 if there is none
    keep_posts: int
    stretches: int
    starts: Ints
    elapsed: Ints  # the steps before each stretch, and after the last
    trains: Ints  # where each begins among the spikes
    repeats: Ints  # for each train: whether it is one cycle of a pattern, in phases
    steps: Ints
    channels: Ints
    groups: int  # a share is one group of stretches, for one part of the neurons
    parts: int
    # Working space.
    stretch: int
    start: int
    stop: int
    horizon: int  # up to which every population's input is known


@inner
def rounded_up(lanes: int) -> int:
    return (lanes + LANES - 1) // LANES * LANES
