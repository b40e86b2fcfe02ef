"""Which nodes run on the target, in which order, and on what clock."""

from collections.abc import Iterator

from nmem.backends.plan import Link, Node, Plan
from nmem.components.inputs import Port
from nmem.components.neurons import NeuronModel
from nmem.components.stages import PoissonNoiseSource, Stage
from nmem.core import parts
from nmem.errors import BackendError


def _sources(node: Node) -> set[str]:
    every = [*node.inlets, *(inlet.links for inlet in node.named)]
    return {link.source for links in every for link in links}


class Partition:
    """The target runs once for each of `rounds`, and host stages run in between.

    A plan that has a loop through the host has no rounds, and can only be run live.
    """

    def __init__(self, plan: Plan, backend: str) -> None:
        self.plan, self.backend = plan, backend
        self.populations = self._of_kind(NeuronModel)
        self.ports = self._of_kind(Port)
        self._refuse_controls()
        self._refuse_loops_of_inputs()
        self.host_loop = next(filter(self._loops_through_host, plan.nodes), None)
        self.rounds = [] if self.host_loop else list(self._rounds())
        self.noise = self._target_noise() if len(self.rounds) == 1 else []

    def origins(self, links: tuple[Link, ...], among: list[str]) -> list[Link]:
        """The nodes of `among` that feed `links`, through any inputs that pass spikes on."""
        found = []
        for source, delay in links:
            if source in among:
                found.append(Link(source, delay))
            elif source in self.ports:
                further = self.origins(self.plan.nodes[source].links, among)
                found += [Link(origin, delay + more) for origin, more in further]
        return found

    def after_stage(self, links: tuple[Link, ...]) -> bool:
        """Whether a host stage passes on, along `links`, what a population fired."""
        late = [name for name in self._of_kind(Stage) if self.plan.nodes[name].late]
        return bool(self.origins(links, late))

    def _of_kind(self, kind: type) -> list[str]:
        return [name for name, node in self.plan.nodes.items() if isinstance(node.component, kind)]

    def _refuse_controls(self) -> None:
        for name in self.populations:
            node = self.plan.nodes[name]
            for inlet in node.named:
                if inlet.is_control and inlet.name != "modulator":  # which only learning hears
                    raise BackendError(
                        f"{self.backend} cannot run the inlet {inlet.name!r} of {name!r}; learn on "
                        "numba, and then lower a network without that edge here"
                    )

    def _refuse_loops_of_inputs(self) -> None:
        for name in self.ports:
            reached: set[str] = set()
            frontier = _sources(self.plan.nodes[name])
            while frontier := (frontier - reached).intersection(self.ports):
                reached |= frontier
                frontier = {s for each in frontier for s in _sources(self.plan.nodes[each])}
            if name in reached:
                raise BackendError(
                    f"{self.backend} cannot run the loop through {name!r}, which has only inputs "
                    "on it; put a stage or a population on the loop, or use numba"
                )

    def _loops_through_host(self, name: str) -> bool:
        node = self.plan.nodes[name]
        if isinstance(node.component, Stage):
            return name in node.ancestors
        sources = {link.source for link in self._through_host(node)}
        return any(name in {each, *self.plan.nodes[each].ancestors} for each in sources)

    def _through_host(self, node: Node) -> list[Link]:
        """The edges into a population that the host acts on: from teachers, and into ``rest``."""
        rests = (link for inlet in node.named if not inlet.is_control for link in inlet.links)
        return [*node.links, *rests] if node.is_population else []

    def rests(self, name: str) -> bool:
        """Whether a population has an edge into ``rest``."""
        return any(not inlet.is_control for inlet in self.plan.nodes[name].named)

    def _rounds(self) -> Iterator[list[str]]:
        nodes, waiting = self.plan.nodes, set(self.populations)
        while waiting:
            blocked = {name for name in self._of_kind(Stage) if nodes[name].ancestors & waiting}
            resting = set(filter(self.rests, waiting))
            told = {name for name in waiting if self._is_told_by(nodes[name], waiting)}
            ready = [
                name
                for name in self.populations
                if name in waiting - told and not nodes[name].ancestors & (blocked | resting | told)
            ]
            # A target comes to rest only as a whole, so each of these has a round to itself.
            ready = [name for name in ready if name not in resting] or ready[:1]
            waiting -= set(ready)
            yield ready

    def _is_told_by(self, node: Node, populations: set[str]) -> bool:
        return bool(self.origins(tuple(self._through_host(node)), list(populations)))

    def _target_noise(self) -> list[str]:
        """Noise that a host stage or a teacher needs has to be drawn on the host."""
        noise = [
            name
            for name in self._of_kind(PoissonNoiseSource)
            if not parts.changes(self.plan.nodes[name].component, PoissonNoiseSource)
        ]
        needed = {
            link.source
            for name, node in self.plan.nodes.items()
            if name not in self.ports
            for links in (node.links, *(inlet.links for inlet in node.named))
            for link in self.origins(links, noise)
        }
        return [name for name in noise if name not in needed]
