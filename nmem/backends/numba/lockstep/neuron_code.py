"""The functions by which the engine runs a neuron model, written from its methods' formulas."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from nmem.backends.numba.lockstep.emitting import DOUBLE, FEATURES, WORD, Lanes, Program
from nmem.backends.numba.lockstep.layout import BLOCK
from nmem.components.neurons import NeuronModel, per_neuron
from nmem.core.formulas import Term
from nmem.core.methods import Description

# Several vectors are advanced side by side, so that one computes while another waits for a result.
_WIDTH = 8 if "+avx512f" in FEATURES else 4
_SIDE_BY_SIDE = 3


class NeuronCode:
    """A block has a row for each variable, two for the refractory period, then `program.rows`."""

    def __init__(self, model: NeuronModel, dt: float) -> None:
        self.program, self._names = Program(), [*model.initial()]
        self._until, self._period = len(self._names), len(self._names) + 1
        # Kept, since terms are told apart by their identities.
        described = self._described = Description(model, per_neuron(model))
        unknown = described.tracer.unknown
        cell: dict[str, Any] = {name: unknown(name) for name in self._names} | {"refractory": False}
        stepped, _ = described.call("step", cell | {"refractory": unknown("?resting") != 0}, dt)
        gap, reset = described.call("gap", cell)[1], described.call("reset", cell)[0]
        kinds = [
            described.call("receive", cell, unknown("?weight"), kind)[0] for kind in (False, True)
        ]
        self._write_receive(kinds)
        self._write_advance(stepped, gap, reset)
        builder, (block, lane) = self.program.function("gap", 2)
        builder.ret(self._loaded(builder, block, lane, 0).number(gap, "gap"))
        builder, (block, lane, until) = self.program.function("reset", 3)
        lanes = self._loaded(builder, block, lane, 0)
        changed = self._changed(lanes, reset, "reset") | {
            self._until: builder.sitofp(until, DOUBLE)
        }
        self._store(lanes, block, lane, changed)
        builder.ret(DOUBLE(0))

    def _place(self, lanes: Lanes, block: Any, lane: Any, row: int) -> Any:
        return lanes.at(block, lanes.builder.add(lane, WORD(row * BLOCK)))

    def _lanes(self, builder: Any, block: Any, lane: Any, width: int, values: list[Any]) -> Lanes:
        def row(index: int) -> Any:
            return builder.load(self._place(lanes, block, lane, self._period + 1 + index), align=8)

        lanes = Lanes(self.program, builder, width, row)
        lanes.given = dict(zip(self._names, values))
        return lanes

    def _rows(self, builder: Any, block: Any, lane: Any, width: int, rows: Any) -> list[Any]:
        lanes = Lanes(self.program, builder, width)
        return [builder.load(self._place(lanes, block, lane, row), align=8) for row in rows]

    def _loaded(self, builder: Any, block: Any, lane: Any, width: int) -> Lanes:
        values = self._rows(builder, block, lane, width, range(len(self._names)))
        return self._lanes(builder, block, lane, width, values)

    def _changed(self, lanes: Lanes, after: dict[str, Any], method: Any) -> dict[int, Any]:
        """By row, the value of each variable that a method does not leave as it was."""
        return {
            row: lanes.number(after[name], (method, name))
            for row, name in enumerate(self._names)
            if after[name] is not self._described.tracer.unknown(name)
        }

    def _store(self, lanes: Lanes, block: Any, lane: Any, values: dict[int, Any]) -> None:
        for row, value in values.items():
            lanes.builder.store(value, self._place(lanes, block, lane, row), align=8)

    def _write_receive(self, kinds: list[dict[str, Any]]) -> None:
        """A weight of zero is no synapse. Neurons after the last whole vector go one by one."""
        builder, (block, first, count, weights, inhibitory) = self.program.function("receive", 5)
        whole = builder.and_(count, WORD(-_WIDTH))

        def loop(kind: int, start: Any, stop: Any, width: int) -> None:
            with cgutils.for_range_slice(builder, start, stop, WORD(width or 1)) as (index, _):
                lanes = self._loaded(builder, block, lane := builder.add(first, index), width)
                single = ir.VectorType(ir.FloatType(), width) if width else ir.FloatType()
                place = lanes.at(builder.add(weights, builder.mul(index, WORD(4))), 0, single)
                weight = lanes.given["?weight"] = builder.fpext(
                    builder.load(place, align=4), lanes.type
                )
                connected = builder.fcmp_unordered("!=", weight, lanes.type(None))
                changed = {
                    row: builder.select(connected, value, lanes.given[self._names[row]])
                    for row, value in self._changed(lanes, kinds[kind], kind).items()
                }
                self._store(lanes, block, lane, changed)

        with builder.if_else(builder.icmp_signed("==", inhibitory, WORD(0))) as branches:
            for kind, branch in enumerate(branches):
                with branch:
                    loop(kind, WORD(0), whole, _WIDTH)
                    loop(kind, whole, count, 0)
        builder.ret(DOUBLE(0))

    def _write_advance(
        self, stepped: dict[str, Any], gap: Term | float, reset: dict[str, Any]
    ) -> None:
        """Neurons stay in registers from `start` to `stop`, unless one fires.

        Each spike is written to `fired` as ``step * BLOCK + lane``, and their number is returned.
        """
        builder, (block, count, start, stop, fired) = self.program.function("advance", 5)
        found = cgutils.alloca_once_value(builder, WORD(0))
        rows = range(len(self._names))
        with cgutils.for_range_slice(builder, WORD(0), count, WORD(_WIDTH * _SIDE_BY_SIDE)) as (
            first,
            _,
        ):
            firsts = [builder.add(first, WORD(_WIDTH * each)) for each in range(_SIDE_BY_SIDE)]
            entry, body, done = (
                builder.block,
                builder.append_basic_block(),
                builder.append_basic_block(),
            )
            initial = [[start], *(self._rows(builder, block, at, _WIDTH, rows) for at in firsts)]
            builder.branch(body)
            builder.position_at_end(body)
            (step,), *states = carried = [[builder.phi(v.type) for v in own] for own in initial]
            after, crossed = zip(
                *(
                    self._step(builder, block, at, own, step, stepped, gap)
                    for at, own in zip(firsts, states)
                )
            )
            masks = [builder.bitcast(each, ir.IntType(_WIDTH)) for each in crossed]
            anyone = masks[0]
            for mask in masks[1:]:
                anyone = builder.or_(anyone, mask)
            quiet = builder.block
            with builder.if_then(builder.icmp_unsigned("!=", anyone, anyone.type(0)), likely=False):
                fresh = [
                    self._fire(builder, block, *each, step, reset, fired, found)
                    for each in zip(firsts, after, crossed)
                ]
                firing = builder.block
            joined = [
                [_joined(builder, [quiet, firing], pair) for pair in zip(*own)]
                for own in zip(after, fresh)
            ]
            following = builder.add(step, WORD(1))
            for phis, before, now in zip(carried, initial, [[following], *joined]):
                for phi, first_value, value in zip(phis, before, now):
                    phi.add_incoming(first_value, entry)
                    phi.add_incoming(value, builder.block)
            builder.cbranch(builder.icmp_signed("<", following, stop), body, done)
            builder.position_at_end(done)
            for at, own in zip(firsts, joined):
                self._store(Lanes(self.program, builder, _WIDTH), block, at, dict(enumerate(own)))
        builder.ret(builder.sitofp(builder.load(found), DOUBLE))

    def _step(
        self, builder: Any, block: Any, lane: Any, state: list, step: Any, stepped: dict, gap: Any
    ) -> tuple[list[Any], Any]:
        """One vector's state after a step, and which of its neurons then fire."""
        lanes = self._lanes(builder, block, lane, _WIDTH, state)
        (until,) = self._rows(builder, block, lane, _WIDTH, [self._until])
        awake = builder.fcmp_ordered("<=", until, lanes.spread(builder.sitofp(step, DOUBLE)))
        lanes.assume(self._described.tracer.unknown("?resting") != 0, builder.not_(awake))
        after = [*(dict(enumerate(state)) | self._changed(lanes, stepped, "step")).values()]
        left = self._lanes(builder, block, lane, _WIDTH, after).number(gap, "gap")
        return after, builder.and_(awake, builder.fcmp_ordered("<=", left, lanes.type(None)))

    def _fire(
        self,
        builder: Any,
        block: Any,
        lane: Any,
        state: list,
        crossed: Any,
        step: Any,
        reset: dict,
        fired: Any,
        found: Any,
    ) -> list[Any]:
        lanes = self._lanes(builder, block, lane, _WIDTH, state)
        until, period = self._rows(builder, block, lane, _WIDTH, [self._until, self._period])
        later = builder.fadd(lanes.spread(builder.sitofp(step, DOUBLE)), period)
        self._store(lanes, block, lane, {self._until: builder.select(crossed, later, until)})
        changed = self._changed(lanes, reset, "reset")
        fresh = [
            builder.select(crossed, changed.get(row, old), old) for row, old in enumerate(state)
        ]
        mask = builder.zext(builder.bitcast(crossed, ir.IntType(_WIDTH)), WORD)
        first, count = builder.add(builder.mul(step, WORD(BLOCK)), lane), builder.load(found)
        for offset in map(WORD, range(_WIDTH)):  # what is written for a silent one is overwritten
            builder.store(builder.add(first, offset), lanes.at(fired, count, WORD))
            count = builder.add(count, builder.and_(builder.lshr(mask, offset), WORD(1)))
        builder.store(count, found)
        return fresh


def _joined(builder: Any, blocks: list[Any], values: Any) -> Any:
    phi = builder.phi(values[0].type)
    for value, block in zip(values, blocks):
        phi.add_incoming(value, block)
    return phi
