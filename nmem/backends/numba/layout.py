"""The data that the kernel works on.

Projections are records that hold addresses, so that one compiled kernel serves every graph.
Inside a tile, steps count from the start of the stretch.
"""

from typing import NamedTuple

import numpy as np

from nmem.backends.constants import Membrane
from nmem.backends.numba.simd import LANES, inner

PLASTIC, DENSE, UNIFORM, ONE_TO_ONE, POOLED, GRADED = range(6)

PROJECTION = np.dtype(
    [
        ("kind", "i8"),
        ("channels", "i8"),
        ("inhibitory", "i8"),
        ("data", "u8"),  # packed synapses, weights, or the table of pooled weights
        ("data_size", "i8"),
        ("heaviest", "f4"),
        ("potentiated", "u8"),
        ("first_neuron", "i8"),
        ("weights", "f4", 6),
        ("uses", "u8"),  # this and the next three are for graded synapses
        ("roots", "u8"),
        ("w_count", "f4"),
        ("w_step", "f4"),
        ("unit", "i8"),
        ("pot_level", "i8"),
        ("dep_level", "i8"),
        ("delay", "i8"),
        ("window", "i8"),
        ("pot_chance", "u8"),
        ("dep_chance", "u8"),
        ("pot_key", "u8"),
        ("dep_key", "u8"),
        ("v_diff", "f8"),
        ("gated", "?"),
        ("depression", "?"),
        ("lock_unchanged", "?"),
    ],
    align=True,
)

# A tile's state is a row of blocks. Each holds these fields for one vector of neurons.
V, REFRACTORY_UNTIL, TAUGHT_UNTIL, EXC, INH, EXC_RISE, INH_RISE, BLOCK = range(0, 8 * LANES, LANES)

# A tile's running totals.
TOTALS = np.dtype(
    [
        ("conductance", "f8"),  # this and the next are upper bounds over its neurons
        ("taught_until", "i8"),
        ("all_taught_until", "i8"),  # a lower bound
        ("silenced", "i8"),
        ("released", "i8"),
        ("sent", "i8"),
        ("inhibited", "i8"),
        ("waiting", "i8", 2),  # an excitatory and an inhibitory row for the next sweep to add
    ]
)

LONG_AGO = -(2**23)
FAR_AHEAD = 2**40

NO_SCREEN, FIND_CEILINGS, USE_CEILINGS = range(3)


class Screen(NamedTuple):
    """How to leave out neurons that cannot fire."""

    stage: int
    excitatory: int  # the one projection that excites
    pooled: int  # a projection of pooled inhibition, or -1
    least_pooled: float  # its weight, over the neurons
    eligible: np.ndarray  # for each neuron: whether it can rise above rest at all
    ceilings: np.ndarray  # (stretch, neuron): mV above rest


class Batch(NamedTuple):
    """Stretches of input. Each has a segment of events for every projection, then the teacher's."""

    starts: np.ndarray
    lengths: np.ndarray
    segments: np.ndarray
    repeats: np.ndarray  # for each segment: whether it is one cycle of a pattern, in phases
    steps: np.ndarray
    channels: np.ndarray
    period: int
    size: int
    mode: int
    only_taught: bool  # no other neuron can learn, and nothing observes them
    keep_posts: bool
    resume: bool  # one stretch, which starts from the saved state and updates it
    watch: np.ndarray
    voltage: np.ndarray  # a row for each step of each stretch
    screen: Screen


class Saved(NamedTuple):
    """The arrays of a CellState."""

    v: np.ndarray
    conductances: np.ndarray
    refractory_until: np.ndarray
    taught_until: np.ndarray
    last_post: np.ndarray
    last_gap: np.ndarray
    evidence: np.ndarray
    in_flight: np.ndarray


class Job(NamedTuple):
    """One call of the kernel."""

    cell: Membrane
    projections: np.ndarray
    batch: Batch
    saved: Saved


class Inputs(NamedTuple):
    """One stretch's events. Each channel that spikes in it has a slot.

    Slots 2p and 2p + 1 are kept for the untaught and taught weights of a pooled projection p.
    """

    start: int
    length: int
    segments: np.ndarray
    steps: np.ndarray
    slots: np.ndarray  # of each event; for the teacher's, the neuron
    slot_of: np.ndarray  # (projection, channel), or -1
    projection: np.ndarray  # of each slot
    channel: np.ndarray
    delivered: int  # slots from here on only have spikes from before the stretch


class Tile(NamedTuple):
    """Working space for some neurons, each in a lane."""

    neurons: np.ndarray
    width: int  # lanes, rounded up to whole blocks
    blocks: int
    lane_of: np.ndarray  # for each neuron of the population, or -1
    state: np.ndarray
    rows: np.ndarray  # weights by slot, then lane
    load: np.ndarray
    totals: np.ndarray  # one record
    refractory: np.ndarray  # (step of waking, lane) for each refractory period, in order
    posts: np.ndarray  # in order of step; "neuron" holds the lane
    lessons: np.ndarray  # the teacher's events that reach this tile
    cursors: np.ndarray  # for each projection: its next event, and the next post that it will see
    latest: np.ndarray  # each slot's last event, or -1
    pre_bits: np.ndarray  # each slot's random state since that event
    last_post: np.ndarray  # (projection, lane)
    post_bits: np.ndarray
    last_gap: np.ndarray
    evidence: np.ndarray  # (lane, slot, accumulator); a lane is blanked when first touched
    touched: np.ndarray


@inner
def at(lane: int) -> int:
    """Where a lane's first field lies in a tile's state."""
    block = np.int64(np.uint64(lane) // np.uint64(LANES))  # unsigned division is the quicker
    return lane + int(block) * (BLOCK - LANES)
