"""Trying a deployment to SpiNNaker without a board."""

from nmem.backends.protocol import Request, Trial
from nmem.backends.pynn.executor import PyNNExecutor
from nmem.backends.spinnaker.report import MappingReport, PopulationReport
from nmem.backends.spinnaker.target import VirtualBoard
from nmem.components.inputs import Port, Teacher
from nmem.errors import GraphError, InvalidTypeError
from nmem.graph.network import Network
from nmem.graph.planning import make_plan
from nmem.memory.associative import AssociativeMemory

__all__ = ["MappingReport", "PopulationReport", "dry_run"]

_SAMPLE_CYCLES = 3


def dry_run(item: AssociativeMemory | Network) -> MappingReport:
    """Place and route `item` on sPyNNaker's virtual board, with a random pattern on each input.

    If host stages split the network into several runs, the figures are those of the largest.
    """
    if not isinstance(item, AssociativeMemory | Network):
        raise InvalidTypeError(
            f"only a memory or a network can be mapped, got {type(item).__name__}"
        )
    plan, board = make_plan(item.wiring), VirtualBoard()
    ports = {
        n: node.component for n, node in plan.nodes.items() if isinstance(node.component, Port)
    }
    teachers = [name for name, port in ports.items() if isinstance(port, Teacher)]
    silent = {name for each in teachers for name in (each, *plan.nodes[each].ancestors)}
    feeds: dict = {
        name: port.code.random_patterns(1)[0]
        for name, port in ports.items()
        if name not in silent and not (plan.nodes[name].ancestors - {name}) & ports.keys()
    }
    trial = Trial(feeds, 0, _SAMPLE_CYCLES * plan.period)
    PyNNExecutor(plan, board).run_many([trial], Request({}, record=False))
    reports = [report for report, _ in board.mapped]
    if not reports:
        raise GraphError("the network has no population to map")
    return MappingReport(
        cores=max(each.cores for each in reports),
        chips=max(each.chips for each in reports),
        sdram_bytes=max(each.sdram_bytes for each in reports),
        time_scale=max(each.time_scale for each in reports),
        populations=tuple(population for each in reports for population in each.populations),
    )
