"""How each kind of synapse is weighed. Only the kinds that a graph has are compiled.

Each function puts into `row` the weights of `count` synapses of one channel. Their places in the
inlet's arrays are `first` plus each of `picks`, which ascend.
"""

import numpy as np

from nmem.backends.numba.addresses import CACHE_LINE
from nmem.backends.numba.layout import Inlet
from nmem.backends.numba.native import Floats, Ints, inner, measure, prefetch
from nmem.components.graded import LEVEL_BITS, MOST_USES, TOP_LEVEL
from nmem.learnt.matrix import LOW_USES, MAX_CARRY, STATE_MASK, USE_SHIFT
from nmem.learnt.store import SynapseState

POTENTIATED, DEPRESSED = int(SynapseState.POTENTIATED), int(SynapseState.DEPRESSED)


def stored(inlet: Inlet, channel: int, first: int, picks: Ints, count: int, row: Floats) -> int:
    """Weights that are held as they are. With a pitch of 0, every channel has the same."""
    first = inlet.row_of[channel] * inlet.tile.size if inlet.row_of else first * inlet.pitch
    weights, neighbours = inlet.weights + first, inlet.weights + (first + picks[0])
    if picks[count - 1] - picks[0] < count:
        for lane in range(count):
            row[lane] = neighbours[lane]
    else:
        for lane in range(count):
            row[lane] = weights[picks[lane]]
    return 0


def by_state(inlet: Inlet, channel: int, first: int, picks: Ints, count: int, row: Floats) -> int:
    """Cyclic STDP, whose synapses have one weight in each state."""
    levels, synapses = inlet.weights, inlet.packed + first
    if picks[count - 1] - picks[0] >= count:
        for lane in range(count):
            row[lane] = levels[synapses[picks[lane]] & STATE_MASK]
        return 0
    plain, high, low, neighbours = levels[0], levels[1], levels[2], synapses + picks[0]
    for lane in range(count):  # without the table, so that it vectorises
        row[lane] = high if np.int32(neighbours[lane] & STATE_MASK) == POTENTIATED else plain
    for lane in range(count if low != plain else 0):
        row[lane] = low if np.int32(neighbours[lane] & STATE_MASK) == DEPRESSED else row[lane]
    for lane in range(count, 2 * count + CACHE_LINE, CACHE_LINE):  # for the next tile
        prefetch(neighbours + lane)
    return 0


def graded(inlet: Inlet, channel: int, first: int, picks: Ints, count: int, row: Floats) -> int:
    synapses, roots = inlet.graded + first, inlet.weights
    most, step = np.float32(inlet.numbers[0]), np.float32(inlet.numbers[1])
    scale = roots[MOST_USES + 1 + min(inlet.uses[channel], MOST_USES)]
    for lane in range(count):
        packed = synapses[picks[lane]]
        counted = min(roots[packed >> LEVEL_BITS] * scale, most)
        row[lane] = counted + step * np.float32(packed & TOP_LEVEL)
    return 0


@inner
def carry_place(inlet: Inlet, channel: int, place: int) -> tuple[int, int]:
    """The byte of a `SynapseMatrix` that holds a synapse's further uses, and their shift in it."""
    return place + (inlet.channels + (channel >> 1) - channel) * inlet.tile.size, (channel & 1) * 4


@inner
def read_synapse(inlet: Inlet, channel: int, place: int) -> None:
    """Copy a synapse's variables to `inlet.synapse`."""
    synapse, packed = inlet.synapse, inlet.packed
    if packed:
        carry, shift = carry_place(inlet, channel, place)
        synapse[0] = packed[place] & STATE_MASK
        synapse[1] = (packed[carry] >> shift & MAX_CARRY) * LOW_USES + (packed[place] >> USE_SHIFT)
    else:
        for variable in range(inlet.variables):
            synapse[variable] = inlet.values[variable * inlet.value_count + place]


def by_method(inlet: Inlet, channel: int, first: int, picks: Ints, count: int, row: Floats) -> int:
    for lane in range(count):
        read_synapse(inlet, channel, first + picks[lane])
        row[lane] = measure(inlet.weight, (inlet.synapse, inlet.numbers))
    return 0
