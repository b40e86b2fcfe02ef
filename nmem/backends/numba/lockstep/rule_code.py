"""The functions by which the engine runs a learning rule, written from its methods' formulas."""

from typing import Any

from llvmlite import ir

from nmem.backends.numba.lockstep.emitting import DOUBLE, WORD, Lanes, Program
from nmem.backends.numba.lockstep.layout import EVENT
from nmem.components.rules import LearningRule, SpikeEvent
from nmem.core.methods import Description


class RuleCode:
    """A function for each of `methods`. It is given a synapse's variables, and then an event's."""

    def __init__(self, rule: LearningRule, methods: tuple[str, ...], dt: float) -> None:
        self.program, self._rule = Program(), rule
        self._described = Description(rule, {})
        unknown = self._described.tracer.unknown
        self._synapse: dict[str, Any] = {
            name: unknown(name) for name in (*rule.initial(), *rule.timers)
        }
        event: dict[str, Any] = {name: unknown(f"?{name}") for name in SpikeEvent._fields}
        self._event = SpikeEvent(**event)._replace(dt=dt)
        self.weight_field = -1  # the variable that the weight simply is, if there is one
        for name in methods:
            self._write_weight() if name == "weight" else self._write_hook(name)

    def _lanes(self, builder: Any, address: Any, names: Any) -> Lanes:
        lanes = Lanes(self.program, builder, 0)
        lanes.given = {name: builder.load(lanes.at(address, i)) for i, name in enumerate(names)}
        return lanes

    def _write_weight(self) -> None:
        weight = self._described.call("weight", self._synapse)[1]
        plain = [
            index
            for index, name in enumerate(self._rule.initial())
            if weight is self._synapse[name]
        ]
        self.weight_field = plain[0] if plain else -1
        builder, (synapse,) = self.program.function("weight", 1)
        builder.ret(self._lanes(builder, synapse, self._synapse).number(weight, "weight"))

    def _write_hook(self, name: str) -> None:
        """It returns the change in the neuron's load."""
        call, first = self._described.call, self._rule.first_weight()
        after, counts = (
            call(name, self._synapse, self._event)[0],
            call("is_potentiated", self._synapse, first)[1],
        )
        builder, (synapse, event) = self.program.function(name, 2)
        lanes, later = self._lanes(builder, synapse, self._synapse), Lanes(self.program, builder, 0)
        lanes.given |= {
            f"?{each}": _event_field(builder, event, each) for each in SpikeEvent._fields
        }
        for index, variable in enumerate(self._synapse):
            value = lanes.number(after[variable], (name, variable))
            if variable not in self._rule.timers:
                value = builder.fpext(builder.fptrunc(value, ir.FloatType()), DOUBLE)
            later.given[variable] = value
            builder.store(value, lanes.at(synapse, index))
        builder.ret(builder.fsub(later.number(counts, "counts"), lanes.number(counts, "counts")))


def _event_field(builder: Any, event: Any, name: str) -> Any:
    fields: Any = EVENT.fields
    kind, offset = fields[name]
    stored = DOUBLE if kind.kind == "f" else ir.IntType(8 * kind.itemsize)
    value = builder.load(builder.inttoptr(builder.add(event, WORD(offset)), stored.as_pointer()))
    return value if kind.kind == "f" else builder.sitofp(value, DOUBLE)
