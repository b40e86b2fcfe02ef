"""The inner loop of `screening`: each lane's highest bound over a list of moves."""

import ctypes
from functools import partial

from llvmlite import ir
from numba.core import cgutils

from nmem.backends.membrane import FLOOR
from nmem.backends.numba.layout import Move
from nmem.backends.numba.parts.emitting import FLOAT, WORD, Function, Values
from nmem.backends.numba.parts.program import Program
from nmem.core.formulas import Tracer, choice, fused

_CARRIED = "excitation", "u", "peak"
_OF_A_MOVE = {name: getattr(Move.in_c, name).offset // 4 for name in [*Move.fields()][2:]}


def program() -> Program:
    unknown = Tracer().unknown
    excitation, u, peak = map(unknown, _CARRIED)
    gain, inhibition, kept, driven, decay = map(unknown, _OF_A_MOVE)
    excited = fused(unknown("weight"), gain, excitation)
    moved = fused(u, kept, fused(unknown("pooled"), inhibition, excited) * driven)
    held = choice(moved > 0.0, moved, 0.0)
    after = fused(excited, decay, FLOOR), held, choice(held > peak, held, peak)
    return Program(dict(zip(_CARRIED, after)), single=True, exact=True)


def write(program: Program) -> ir.Module:
    function = Function(program, ir.Module(), "highest", 5)
    (peaks, width, pooled, moves, count), builder = function.arguments, function.builder
    kind = ir.VectorType(FLOAT, function.width)
    with cgutils.for_range_slice(builder, WORD(0), width, WORD(function.sides.stop)) as (first, _):
        lanes = [builder.add(first, WORD(side)) for side in function.sides]
        inhibiting = [function.load(pooled, kind, lane) for lane in lanes]
        start = partial(cgutils.alloca_once_value, builder, kind(None))
        held = [{name: start() for name in _CARRIED} for _ in lanes]
        with cgutils.for_range(builder, count) as loop:
            move = builder.add(moves, builder.mul(loop.index, WORD(ctypes.sizeof(Move.in_c))))
            given = {name: function.load(move, FLOAT, at) for name, at in _OF_A_MOVE.items()}
            for lane, inhibition, own in zip(lanes, inhibiting, held):
                given |= {name: builder.load(place) for name, place in own.items()}
                given["weight"] = function.load(function.load(move, WORD), kind, lane)
                values = Values(function, kind, given | {"pooled": inhibition})
                for name, place in own.items():
                    builder.store(values[name], place)
        for lane, own in zip(lanes, held):
            function.store(builder.load(own["peak"]), peaks, lane)
    builder.ret(WORD(0))
    return builder.module
