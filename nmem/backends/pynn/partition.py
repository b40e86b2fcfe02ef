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
    """The target runs once for each of `rounds`, and host stages run in between."""

    def __init__(self, plan: Plan, backend: str) -> None:
        self.plan, self.backend = plan, backend
        self.populations = self._of_kind(NeuronModel)
        self.ports = self._of_kind(Port)
        self._refuse_controls()
        self._refuse_host_loops()
        self.rounds = list(self._rounds())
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
                if inlet.is_control or name in node.ancestors:
                    raise BackendError(
                        f"{self.backend} cannot run the inlet {inlet.name!r} of {name!r}; learn on "
                        "numba, and then lower a network without that edge here"
                    )

    def _refuse_host_loops(self) -> None:
        for name, node in self.plan.nodes.items():
            if name in self.populations or name not in node.ancestors:
                continue
            reached: set[str] = set()
            frontier = _sources(node)
            while frontier := frontier - reached - set(self.populations):
                reached |= frontier
                frontier = {s for each in frontier for s in _sources(self.plan.nodes[each])}
            if isinstance(node.component, Stage) or name in reached:
                raise BackendError(
                    f"{self.backend} cannot run the loop through {name!r}, which runs on the host; "
                    "open the loop and feed its spikes back between runs, or use numba"
                )

    def _rounds(self) -> Iterator[list[str]]:
        nodes, waiting = self.plan.nodes, set(self.populations)
        while waiting:
            blocked = {name for name in self._of_kind(Stage) if nodes[name].ancestors & waiting}
            resting = {name for name in waiting if nodes[name].named}
            ready = [
                name
                for name in self.populations
                if name in waiting and not nodes[name].ancestors & (blocked | resting)
            ]
            # A target comes to rest only as a whole, so each of these has a round to itself.
            ready = [name for name in ready if name not in resting] or ready[:1]
            waiting -= set(ready)
            yield ready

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
