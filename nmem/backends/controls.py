"""What spikes at a population's named inlets do to it, between one cycle and the next."""

from typing import Any, NamedTuple

import numpy as np

from nmem.backends.plan import Node, Plan
from nmem.backends.protocol import Request
from nmem.backends.routing import Router
from nmem.backends.state import CellState, RunState
from nmem.backends.teaching import put_at_rest
from nmem.components.rules import Mode, Plastic
from nmem.learnt.matrix import SynapseMatrix


class Heard(NamedTuple):
    """What one cycle brought to a population's inlets."""

    modulator: float = 0.0
    forget: bool = False
    clear: bool = False
    release: tuple[int, ...] = ()  # channels of the key


class Controls:
    """The populations of a plan that have an edge into a named inlet."""

    def __init__(self, plan: Plan, router: Router) -> None:
        self._period, self._router = plan.period, router
        self.nodes = [node for node in plan.nodes.values() if node.is_population and node.named]

    def applied(self, request: Request, state: RunState) -> Request:
        """`request`, with what the inlets heard in the last cycle."""
        if not state.controls:
            return request
        forgetting = {name: Mode.FORGET for name, (_, forget) in state.controls.items() if forget}
        levels = {name: request.modulator + more for name, (more, _) in state.controls.items()}
        return request._replace(modes=request.modes | forgetting, modulators=levels)

    def end_cycle(self, state: RunState) -> None:
        state.controls = {}
        for node in self.nodes:
            heard = self._heard(node, state)
            if heard.modulator or heard.forget:
                state.controls[node.name] = heard.modulator, heard.forget
            for store in node.matrices if heard.release else ():
                assert isinstance(store, SynapseMatrix)
                for channel in heard.release:
                    store.release(channel)
            if heard.clear:
                clear(node)
                state.cells[node.name] = CellState.at_rest(node)

    def rest_if_asked(self, node: Node, state: RunState, step: int) -> None:
        """A spike at ``rest`` acts when a cycle starts: this one, if it is in the first step."""
        if step % self._period:
            return
        for index, inlet in enumerate(node.named):
            if (
                inlet.name == "rest"
                and self._router.take_named(state.queues, node, index, step + 1).size
            ):
                state.cells[node.name].put_at_rest(node)
                for projection in node.projections:
                    put_at_rest(projection)

    def _heard(self, node: Node, state: RunState) -> Heard:
        heard = Heard()
        for index, inlet in enumerate(node.named):
            if inlet.is_control:
                events = self._router.take_named(state.queues, node, index, state.step)
                if inlet.name == "modulator":
                    added = float(np.sum(inlet.weights[events.channels]))
                    heard = heard._replace(modulator=heard.modulator + added)
                elif inlet.name == "release":
                    heard = heard._replace(release=(*heard.release, *events.channels.tolist()))
                elif events.size:
                    order: dict[str, Any] = {inlet.name: True}
                    heard = heard._replace(**order)
        return heard


def clear(node: Node) -> None:
    """Make the synapses that a population teaches as they were at first."""
    for projection in node.projections:
        rule, store = projection.synapse, projection.matrix
        if isinstance(rule, Plastic) and store and projection.learns:
            store.overwrite(rule.new_store(*store.shape, projection.fanout))
