"""The records that the engine works on. Neurons are numbered within their population."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nmem.components.rules import SpikeEvent

# A population's state is a row of blocks. Each has a row of this many neurons for every variable,
# a row for the step, counted from the stretch's start, at which each can fire again, one for its
# refractory period, and one for each number that differs between the neurons.
BLOCK = 336
MOST_STEPS = 16  # that a block is advanced by at once

TEACHER, DENSE, SPARSE, POOLED, PACKED, TABLE = range(6)


def _record(**fields: str) -> np.dtype:
    """Each keyword is a type, and its value the names that have that type."""
    return np.dtype(
        [(n, kind) for kind, names in fields.items() for n in names.split()], align=True
    )


POPULATION = _record(
    i8="size first stop first_neuron block_bytes taught_for mode"
    " first_inlet stop_inlet sent watched v_row idle",
    u8="state constants receive advance gap reset"  # the last four are 0 for the built-in neuron
    " refractory refractory_until taught_until load watch voltage",
)
INLET = _record(
    i8="kind inhibitory channels events cursor"  # the spikes from outside, and the next of them
    " stride good_until"  # from one row of weights to the next; when pooled weights go stale
    " fields field_size timers delay window seen"  # for a rule; `seen` counts post events
    " plain",  # if the weight is simply a variable, its number from 1
    u8="steps sources weights row_of table starts neurons"  # the last two are a Fanout's
    " column_starts column_synapses channel_of"
    " potentiated last_pre last_post last_gap pot_key dep_key weight on_pre on_post on_teacher"
    " weight_numbers hook_numbers",
)
FEEDBACK = _record(i8="inlet source delay offset cursor")
EVENT = np.dtype([*SpikeEvent.__annotations__.items()], align=True)


class Job(NamedTuple):
    populations: np.ndarray
    inlets: np.ndarray
    feedback: np.ndarray
    start: int
    stop: int
    dt: float
    modulator: float
    evidence: np.ndarray  # rows of (inlet, channel, neuron, timers)
    in_flight: np.ndarray  # post events from before `start`, population by population
    most_arriving: int  # at one inlet in one step
    most_fields: int


class Scratch(NamedTuple):
    row: np.ndarray  # of weights, for a block
    lanes: np.ndarray
    arriving: np.ndarray
    synapse: np.ndarray
    event: np.ndarray


@intrinsic
def call(typer: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which takes these 64-bit integers and returns a double."""
    words = types.UniTuple(types.int64, len(arguments))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * len(words))
        values = [builder.extract_value(args[1], index) for index in range(len(words))]
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.float64(types.uint64, words), build
