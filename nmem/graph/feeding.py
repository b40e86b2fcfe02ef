"""From a run's inputs to spikes, and keeping up with memories that grow as they are fed."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from nmem.backends.plan import Plan
from nmem.components.inputs import Port
from nmem.core import clock
from nmem.core.codes import Pattern
from nmem.core.events import Events
from nmem.core.guard import Lock
from nmem.core.spikes import Spikes, to_events
from nmem.errors import InvalidTypeError, InvalidValueError
from nmem.graph.planning import growing_before, make_plan_to_run
from nmem.graph.wiring import Flat, Wiring


class Feeds(NamedTuple):
    """One trial's inputs."""

    trains: dict[str, Pattern | Events]  # by the full name of each input node
    longest: int  # the steps of the longest spike train
    notes: dict[str, Any]  # by composite


class Feeder:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self.composites = wiring, dict(wiring.walk())
        own = (getattr(each, "lock", None) for each in self.composites.values())
        self.locks = [lock for lock in own if isinstance(lock, Lock)]
        self.self_taught = [name for name, each in self.composites.items() if each.is_self_taught]
        self._growing: list[Port] = []
        self._planned_at: list[Hashable] = []

    def plan(self) -> Plan:
        """Each memory first makes room for all the labels of the inputs that teach it."""
        flat = Flat.of(self._wiring)
        self._growing = [c for c in flat.components.values() if isinstance(c, Port) and c.grows]
        for name, composite in self.composites.items() if self._growing else ():
            for port in growing_before(flat, f"{name}.teacher"):
                composite.make_room(port.code.m)
        revisions = self._revisions()
        plan = make_plan_to_run(self._wiring)
        self._planned_at = revisions
        return plan

    def has_grown(self) -> bool:
        return self._planned_at != self._revisions()

    def _revisions(self) -> list[Hashable]:
        sizes = [port.code.m for port in self._growing]
        return [*sizes, *(each.revision for each in self.composites.values())]

    def feeds(self, plan: Plan, inputs: Any, learning: set[str]) -> Feeds:
        """`learning` holds the populations that will learn, and nodes that teach themselves."""
        if not isinstance(inputs, Mapping | None):
            raise InvalidTypeError(f"inputs must be a dict by node, got {type(inputs).__name__}")
        given = {_port_name(plan, name): value for name, value in (inputs or {}).items()}
        given = {name: value for name, value in given.items() if value is not None}
        signals: dict[str, Pattern | Spikes] = {}
        notes, by_owner = {}, self._by_owner(given)
        for owner, own in by_owner.items():
            learns = owner in learning or plan.population(owner) in learning
            made, notes[owner] = self.composites[owner].fed(own, learns)
            signals |= {f"{owner}.{name}": signal for name, signal in made.items()}
        for name in (each for each in given if each not in signals):
            port: Any = plan.nodes[name].component
            signals[name] = port.to_signal(name, given[name])
        trains = [each for each in signals.values() if isinstance(each, Spikes)]
        return Feeds(
            {n: to_events(s, plan.dt) if isinstance(s, Spikes) else s for n, s in signals.items()},
            max((clock.covering_steps(each.duration, plan.dt) for each in trains), default=0),
            notes,
        )

    def _by_owner(self, given: dict[str, Any]) -> dict[str, dict[str, Any]]:
        owned: dict[str, dict[str, Any]] = {}
        for path, value in given.items():
            owner, _, name = path.rpartition(".")
            if owner:
                owned.setdefault(owner, {})[name] = value
        return owned


def _port_name(plan: Plan, name: str) -> str:
    node = plan.nodes.get(plan.entries.get(name, name))
    if node is None or not isinstance(node.component, Port):
        ports = [n for n, each in plan.nodes.items() if isinstance(each.component, Port)]
        raise InvalidValueError(f"{name!r} is not an input of this network; it has {ports}")
    return node.name
