"""Trying a deployment to SpiNNaker without a board."""

import warnings
from collections.abc import Iterable

import attrs

from nmem.backends.plan import Plan
from nmem.backends.protocol import Request, Trial
from nmem.backends.spinnaker.report import Forecast, MappingReport, PopulationReport
from nmem.components.inputs import Port, Teacher
from nmem.components.recurrent import RecurrentSynapse
from nmem.components.rules import Mode
from nmem.core import checks
from nmem.core.codes import Pattern
from nmem.errors import GraphError, InvalidTypeError, InvalidValueError, NmemWarning
from nmem.graph.network import Network
from nmem.graph.planning import make_plan
from nmem.memory import trials
from nmem.memory.associative import AssociativeMemory
from nmem.memory.trials import Signal
from nmem.metrics import score

__all__ = ["Forecast", "MappingReport", "PopulationReport", "dry_run"]

_SAMPLE_CYCLES, _SAMPLE_PAIRS, _SAMPLE_SEED = 3, 20, 15_485_863
_SAMPLE_PASSES = 10  # for synapses that see a pair once in a pass


def dry_run(
    item: AssociativeMemory | Network,
    keys: Iterable[Signal] | None = None,
    values: Iterable[Pattern] | None = None,
    *,
    pairs: int = _SAMPLE_PAIRS,
) -> MappingReport:
    """Map `item` on sPyNNaker's virtual board, and run it on ``spinnaker.model``. Changes nothing.

    A network gets a random pattern on each input. If host stages split it into several runs, the
    figures are those of the largest.

    :param keys: for a memory, the cues to recall. By default, 20 random pairs are added to a copy.
    :param values: what they should recall; by default, what they do on the host.
    :param pairs: for an ``onchip`` memory, the number of lessons to map.
    """
    if not isinstance(item, AssociativeMemory | Network):
        raise InvalidTypeError(
            f"only a memory or a network can be mapped, got {type(item).__name__}"
        )
    if values is not None if keys is None else isinstance(item, Network):
        raise InvalidValueError("keys are for a memory, and values need their keys")
    plan, recalling = make_plan(item.wiring), Request({}, record=False)
    if isinstance(item, Network):
        return _mapped(plan, [_sample_trial(plan)], recalling)

    pairs, code, probed = checks.whole("pairs", pairs, 1), item.key_code, item
    if keys is None:
        probed, (keys, values) = item.copy(), _random_pairs(item, _SAMPLE_PAIRS)
        passes = _SAMPLE_PASSES if item.parameters.repeats == 1 else 1
        with warnings.catch_warnings(action="ignore", category=NmemWarning):
            probed.store_many(keys, values, passes=passes, backend="numba")
    if not (keys := trials.signals("key", keys, code)):
        raise InvalidValueError("a dry run needs at least one key")
    report = _mapped(plan, [item.question(key, _SAMPLE_CYCLES) for key in keys], recalling)
    report = attrs.evolve(report, forecast=_forecast(probed, keys, values))
    if isinstance(item.parameters.synapse, RecurrentSynapse):
        lessons = trials.lessons(*_random_pairs(item, pairs), item.parameters.repeats, code)
        learning = _mapped(plan, lessons, Request({"cells": Mode.LEARN}, record=False))
        report = attrs.evolve(report, learning=learning)
    return report


def _random_pairs(memory: AssociativeMemory, count: int) -> tuple[list, list]:
    keys = memory.key_code.random_patterns(count, _SAMPLE_SEED)
    return keys, memory.data_code.random_patterns(count, _SAMPLE_SEED + 1)


def _forecast(
    memory: AssociativeMemory, keys: list[Signal], values: Iterable[Pattern] | None
) -> Forecast:
    with warnings.catch_warnings(action="ignore", category=NmemWarning):  # the report has rounding
        host, board = (memory.recall_many(keys, backend=on) for on in ("numba", "spinnaker.model"))
    values = [answer.pattern for answer in host] if values is None else list(values)
    on_board, on_host = score(board, values), score(host, values)
    return Forecast(
        len(keys), on_board.recall, on_board.precision, on_host.recall, on_host.precision
    )


def _sample_trial(plan: Plan) -> Trial:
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
    return Trial(feeds, 0, _SAMPLE_CYCLES * plan.period)


def _mapped(plan: Plan, played: list[Trial], request: Request) -> MappingReport:
    from nmem.backends.spinnaker.target import VirtualBoard  # loads numba

    board = VirtualBoard()
    board.executor(plan).run_many(played, request)
    if not (reports := board.reports):
        raise GraphError("the network has no population to map")
    return MappingReport(
        cores=max(each.cores for each in reports),
        chips=max(each.chips for each in reports),
        sdram_bytes=max(each.sdram_bytes for each in reports),
        time_scale=max(each.time_scale for each in reports),
        populations=tuple(population for each in reports for population in each.populations),
        binaries=tuple(sorted({name for each in reports for name in each.binaries})),
        seconds=sum(each.seconds for each in reports),
    )
