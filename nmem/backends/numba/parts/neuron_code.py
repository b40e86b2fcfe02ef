"""The functions by which the engine runs a neuron model, written from its methods' formulas.

Each takes a tile's state and width first. `layout.Tile` says what the state's rows hold.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from nmem.backends.membrane import Membrane
from nmem.backends.numba.parts.emitting import DOUBLE, FLOAT, WORD, Function, Values
from nmem.backends.numba.parts.program import Program
from nmem.components.neurons import NeuronModel, per_neuron
from nmem.core.formulas import redraw
from nmem.core.methods import Description

FUNCTIONS = "advance", "receive", "gap", "reset"
_KINDS = "excite", "inhibit"


#: Stands for the row that the engine fills with the step at which a stretch begins.
CLOCK = np.zeros(1)


def program_of(model: NeuronModel | Membrane, dt: float, keys: np.ndarray) -> Program:
    """Its outputs are "gap", and (method, variable) for each variable that a method changes.

    `keys` are those of each neuron's draws.
    """
    built_in = isinstance(model, Membrane)
    described = Description(model, {} if isinstance(model, Membrane) else per_neuron(model))
    unknown, call = described.tracer.unknown, described.call
    cell: dict[str, Any] = {name: unknown(name) for name in model.initial()} | {"refractory": False}
    now = described.tracer.known("?clock", CLOCK) + unknown("?step")
    draw = redraw(described.tracer.known("?key", keys), now)
    stepping = {"draw": draw} | cell | {"refractory": unknown("?resting")}
    after = {"step": call("step", stepping, dt)[0], "reset": call("reset", cell)[0]}
    for inhibitory, kind in enumerate(_KINDS):
        after[kind] = call("receive", cell, unknown("?weight"), bool(inhibitory))[0]
    formulas: dict[Any, Any] = {"gap": call("gap", cell)[1]}
    if built_in:
        after["stiff step"], after["step"] = after["step"], call("step", stepping, dt, False)[0]
        formulas["stiff gap"] = call("stiff_gap", cell)[1]
    for method, state in after.items():
        formulas |= {(method, n): state[n] for n in model.initial() if state[n] is not cell[n]}
    program = Program(formulas, isinstance(model, Membrane) or model.single_precision, built_in)
    program.single &= all(name != "redraw" for name, *_ in program.operations)
    return program


def write(program: Program, names: tuple[str, ...]) -> ir.Module:
    module = ir.Module()
    hurriedly = _write_hurriedly(Function(program, module, "hurriedly", 8), names)
    carefully = _write_carefully(Function(program, module, "carefully", 8), names)
    for each in hurriedly, carefully:
        each.attributes.add("noinline")
    _write_advance(Function(program, module, "advance", 7), hurriedly, carefully)

    function = Function(program, module, "receive", 5)
    (*_, weight, inhibitory), cell = function.arguments, _lone_cell(function, names)
    _receive([cell], weight, inhibitory, [WORD(0)])
    cell.write_back()
    function.builder.ret(WORD(0))

    function = Function(program, module, "gap", 3, DOUBLE)
    function.builder.ret(function.converted(_lone_cell(function, names).values()["gap"], DOUBLE))

    function = Function(program, module, "reset", 4)  # unless it is refractory; says whether
    cell, step = _lone_cell(function, names), function.arguments[3]
    cell.fire(awake := cell.awake(step), step)
    cell.write_back()
    function.builder.ret(function.builder.zext(awake, WORD))
    return module


class _Cells:
    """Neighbouring neurons, or just one, with their variables held in registers."""

    def __init__(self, function: Function, names: tuple[str, ...], lane: Any, width: int) -> None:
        self.function, self.builder, self.names, self.lane = function, function.builder, names, lane
        self.kind = ir.VectorType(function.real, width) if width else function.real
        self._held = {name: cgutils.alloca_once(self.builder, self.kind) for name in names}
        self._changed: set[str] = set()
        for row, name in enumerate(names):
            self.builder.store(self.row(row), self._held[name])

    def _place(self, row: int) -> tuple[Any, Any]:
        state, width = self.function.arguments[:2]
        return state, self.builder.add(self.builder.mul(width, WORD(row)), self.lane)

    def row(self, row: int) -> Any:
        state, place = self._place(row)
        return self.function.load(state, self.kind, place)

    def values(self, **given: Any) -> Values:
        now = {name: self.builder.load(held) for name, held in self._held.items()}
        now |= {f"?{name}": value for name, value in given.items()}
        return Values(self.function, self.kind, now, lambda i: self.row(len(self.names) + 2 + i))

    def apply(self, method: str, where: Any = None, **given: Any) -> None:
        values = self.values(**given)
        for name, held in self._held.items():
            if (method, name) in self.function.program.outputs:
                new, old = values[method, name], self.builder.load(held)
                self.builder.store(self.builder.select(where, new, old) if where else new, held)
                self._changed.add(name)

    def write_back(self) -> None:
        for row, name in enumerate(self.names):
            if name in self._changed:
                self.function.store(self.builder.load(self._held[name]), *self._place(row))

    def awake(self, step: Any) -> Any:
        now = self.function.converted(step, self.kind)
        return self.builder.fcmp_ordered("<=", self.row(len(self.names)), now)

    def step(self, method: str, awake: Any, step: Any) -> None:
        """`awake` is None if they all are."""
        resting = awake and self.builder.uitofp(self.builder.not_(awake), self.kind)
        self.apply(method, resting=resting or self.kind(None), step=step)

    def reached(self, gap: str) -> Any:
        program, values = self.function.program, self.values()
        name, *operands = program.operations[program.outputs[gap]]
        if name == "subtract":
            return self.builder.fcmp_ordered("<=", *map(values.number, operands))
        return self.builder.fcmp_ordered("<=", values[gap], self.kind(None))

    def fire(self, which: Any, step: Any) -> None:
        until, now = len(self.names), self.function.converted(step, self.kind)
        later = self.builder.fadd(now, self.row(until + 1))
        self.function.store(self.builder.select(which, later, self.row(until)), *self._place(until))
        self.apply("reset", which)


def _lone_cell(function: Function, names: tuple[str, ...]) -> _Cells:
    return _Cells(function, names, function.arguments[2], 0)


def _anyone(builder: Any, masks: list[Any]) -> Any:
    bits = builder.bitcast(reduce(builder.or_, masks), ir.IntType(masks[0].type.count))
    return cgutils.is_not_null(builder, bits)


def _receive(block: list[_Cells], weights: Any, inhibitory: Any, places: list[Any]) -> None:
    """A weight of zero is no synapse. The built-in neuron needs no test for that."""
    function, builder = block[0].function, block[0].builder
    kind = FLOAT if block[0].kind is function.real else ir.VectorType(FLOAT, function.width)
    with builder.if_else(cgutils.is_null(builder, inhibitory)) as branches:
        for method, branch in zip(_KINDS, branches):
            with branch:
                for cells, place in zip(block, places):
                    weight = function.load(weights, kind, place)
                    linked = builder.fcmp_unordered("!=", weight, kind(None))
                    cells.apply(method, None if function.program.exact else linked, weight=weight)


def _excited_block(function: Function, names: tuple[str, ...], first: Any) -> list[_Cells]:
    """The neurons of a few registers, read from the state and given the waiting rows."""
    builder, (waiting, count) = function.builder, function.arguments[4:6]
    lanes = [builder.add(first, WORD(side)) for side in function.sides]
    block = [_Cells(function, names, lane, function.width) for lane in lanes]
    with cgutils.for_range(builder, count) as loop:
        row = function.load(waiting, WORD, loop.index)
        _receive(block, builder.and_(row, WORD(-2)), builder.and_(row, WORD(1)), lanes)
    return block


def _stiff(block: list[_Cells]) -> Any:
    """Whether the built-in neuron needs the costlier form of its step."""
    if "stiff gap" not in block[0].function.program.outputs:
        return cgutils.false_bit
    return _anyone(block[0].builder, [cells.reached("stiff gap") for cells in block])


def _write_advance(function: Function, hurriedly: Any, carefully: Any) -> None:
    """The two ways are functions of their own, so that each has all the registers."""
    builder, width = function.builder, function.arguments[1]
    first, fired = (cgutils.alloca_once_value(builder, WORD(0)) for _ in range(2))
    loop, unsure, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(loop)
    builder.position_at_end(loop)
    reached = builder.call(hurriedly, [builder.load(first), *builder.function.args])
    builder.cbranch(builder.icmp_signed("<", reached, width), unsure, done)
    builder.position_at_end(unsure)
    found = builder.call(carefully, [reached, *builder.function.args])
    builder.store(builder.or_(builder.load(fired), found), fired)
    builder.store(builder.add(reached, WORD(function.sides.stop)), first)
    builder.branch(loop)
    builder.position_at_end(done)
    builder.ret(builder.load(fired))


def _write_hurriedly(function: Function, names: tuple[str, ...]) -> Any:
    """Advance each block from a lane on. Returns the first that needs care, which is left alone."""
    builder, start = function.builder, function.arguments.pop(0)
    width, step = function.arguments[1:3]
    with cgutils.for_range_slice(builder, start, width, WORD(function.sides.stop)) as (first, _):
        block = _excited_block(function, names, first)
        with builder.if_then(_stiff(block), likely=False):
            builder.ret(first)
        asleep = _anyone(builder, [builder.not_(cells.awake(step)) for cells in block])
        with builder.if_else(asleep) as branches:
            for any_asleep, branch in zip((True, False), branches):
                with branch, builder.if_then(_hurry(block, any_asleep), likely=False):
                    builder.ret(first)
        for cells in block:
            cells.write_back()
    builder.ret(width)
    return builder.function


def _hurry(block: list[_Cells], any_asleep: bool) -> Any:
    """Take every step with no look at the threshold. Returns whether it was ever reached."""
    function, builder, program = block[0].function, block[0].builder, block[0].function.program
    # If the gap is something fixed less a height, it is enough to follow the greatest height.
    name, *operands = program.operations[program.outputs["gap"]]
    stepped = {variable for variable in block[0].names if ("step", variable) in program.outputs}
    is_split = name == "subtract" and not program.inputs(operands[0]) & stepped
    followed, beats = (operands[1], ">") if is_split else (program.outputs["gap"], "<")
    kind, worst = block[0].kind, float("-inf" if is_split else "inf")
    extremes = [cgutils.alloca_once_value(builder, kind([worst] * kind.count)) for _ in block]
    with cgutils.for_range_slice(builder, *function.arguments[2:4], WORD(1)) as (step, _):
        for cells, extreme in zip(block, extremes):
            cells.step("step", cells.awake(step) if any_asleep else None, step)
            new, old = cells.values().number(followed), builder.load(extreme)
            builder.store(builder.select(builder.fcmp_ordered(beats, new, old), new, old), extreme)
    limits = [cells.values().number(operands[0]) if is_split else kind(None) for cells in block]
    pairs = zip(map(builder.load, extremes), limits)
    return _anyone(builder, [builder.fcmp_ordered(f"{beats}=", *pair) for pair in pairs])


def _write_carefully(function: Function, names: tuple[str, ...]) -> Any:
    """Advance one block, and return whether any of its neurons fired."""
    builder, first = function.builder, function.arguments.pop(0)
    block = _excited_block(function, names, first)
    fired = cgutils.alloca_once_value(builder, WORD(0))
    with builder.if_else(_stiff(block), likely=False) as branches:
        for method, branch in zip(("stiff step", "step"), branches):
            with branch:
                _step_by_step(block, first, fired, method)
    for cells in block:
        cells.write_back()
    builder.ret(builder.load(fired))
    return builder.function


def _step_by_step(block: list[_Cells], first: Any, fired: Any, method: str) -> None:
    """Each spike sets its lane's bit in that step's row."""
    function, builder = block[0].function, block[0].builder
    _, width, start, stop, _, _, rows = function.arguments
    with cgutils.for_range_slice(builder, start, stop, WORD(1)) as (step, count):
        crossed = []
        for cells in block:
            cells.step(method, awake := cells.awake(step), step)
            crossed.append(builder.and_(awake, cells.reached("gap")))
        with builder.if_then(_anyone(builder, crossed), likely=False):
            bits = ir.IntType(function.sides.stop)(0)
            for cells, which, side in zip(block, crossed, function.sides):
                cells.fire(which, step)
                own = builder.zext(builder.bitcast(which, ir.IntType(function.width)), bits.type)
                bits = builder.or_(bits, builder.shl(own, bits.type(side)))
            row_bits = builder.and_(builder.add(width, WORD(63)), WORD(-64))
            place = builder.lshr(builder.add(builder.mul(count, row_bits), first), WORD(3))
            function.store(bits, builder.add(rows, place))
            builder.store(WORD(1), fired)
