"""A second node on a memory's synapses."""

from collections.abc import Hashable
from typing import Any

import attrs

from nmem.components.inputs import Teacher
from nmem.core.saveable import saveable
from nmem.graph.wiring import Composite, Fed, Wiring


@saveable
@attrs.frozen(eq=False)
class Reader(Composite):
    """A node that answers from the synapses of `memory`, with neurons of its own. It never learns.

    In each cycle it sees the synapses as they were when that cycle began, unless its key comes
    from the memory itself.
    """

    memory: Any

    @property
    def wiring(self) -> Wiring:
        whole = self.memory.wiring
        teaching = {name for name, node in whole.nodes.items() if isinstance(node, Teacher)}
        teaching |= {each.sources[0] for each in whole.connections if each.target in teaching}
        teaching |= {
            n for n, each in whole.nodes.items() if getattr(each, "passes_teaching", False)
        }
        nodes = {name: node for name, node in whole.nodes.items() if name not in teaching}
        connections = [
            attrs.evolve(each, learns=False)
            for each in whole.connections
            if teaching.isdisjoint([each.sources[0], each.target.partition(".")[0]])
        ]
        return attrs.evolve(whole, nodes=nodes, connections=connections)

    @property
    def revision(self) -> Hashable:
        return self.memory.revision

    def fed(self, given: dict[str, Any], learning: bool) -> Fed:
        return self.memory.fed({"key": given["key"]}, False) if "key" in given else Fed({})

    def value_in(self, result: Any, name: str, note: Any) -> Any:
        return self.memory.value_in(result, name, note)

    def after_learning(self) -> None:
        pass
