"""Trying a deployment to SpiNNaker without a board."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import attrs
import numpy as np

from nmem.backends.plan import Plan
from nmem.backends.protocol import Recording, Request, Trial
from nmem.backends.spinnaker.report import CoreLoad, Forecast, MappingReport, PopulationReport
from nmem.components.inputs import Port, Teacher
from nmem.components.recurrent import RecurrentSynapse
from nmem.components.rules import Mode
from nmem.core import checks
from nmem.core.codes import Pattern
from nmem.core.events import merge
from nmem.errors import GraphError, InvalidTypeError, InvalidValueError, NmemWarning
from nmem.graph.network import Network
from nmem.graph.planning import make_plan
from nmem.memory import trials
from nmem.memory.answer import Answer
from nmem.memory.associative import AssociativeMemory
from nmem.memory.trials import Signal
from nmem.metrics import Score, score

__all__ = ["CoreLoad", "Forecast", "MappingReport", "PopulationReport", "dry_run", "emulate"]

_SAMPLE_CYCLES, _SAMPLE_PAIRS, _SAMPLE_SEED = 3, 20, 15_485_863
_SAMPLE_PASSES = 10  # for synapses that see a pair once in a pass
_EMULATED_PAIRS = 2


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
    from nmem.backends.spinnaker.target import VirtualBoard  # loads numba

    return _tried(VirtualBoard, item, keys, values, pairs, _SAMPLE_PAIRS)


def emulate(
    item: AssociativeMemory | Network,
    keys: Iterable[Signal] | None = None,
    values: Iterable[Pattern] | None = None,
    *,
    pairs: int = _EMULATED_PAIRS,
    progress: Callable[[float], object] | None = None,
) -> MappingReport:
    """:func:`dry_run`, but on ``spinnaker.emulated``, and with the load of each core.

    It is slow, so by default it tries two random pairs.

    :param progress: is called with the share that is done of the run at hand.
    """
    from nmem.backends.spinnaker.target import EmulatedBoard  # loads numba

    return _tried(partial(EmulatedBoard, progress), item, keys, values, pairs, _EMULATED_PAIRS)


def _tried(
    new_board: Callable[[], Any], item: Any, keys: Any, values: Any, pairs: int, samples: int
) -> MappingReport:
    if not isinstance(item, AssociativeMemory | Network):
        raise InvalidTypeError(
            f"only a memory or a network can be mapped, got {type(item).__name__}"
        )
    if values is not None if keys is None else isinstance(item, Network):
        raise InvalidValueError("keys are for a memory, and values need their keys")
    if isinstance(item, Network):
        plan = make_plan(item.wiring)
        return _run(new_board(), plan, [_sample_trial(plan)], Request({}, record=False))[0]

    pairs, code, probed = checks.whole("pairs", pairs, 1), item.key_code, item
    if keys is None:
        probed, (keys, values) = item.copy(), _random_pairs(item, samples)
        passes = _SAMPLE_PASSES if item.parameters.repeats == 1 else 1
        with warnings.catch_warnings(action="ignore", category=NmemWarning):
            probed.store_many(keys, values, passes=passes, backend="numba")
    if not (keys := trials.signals("key", keys, code)):
        raise InvalidValueError("a dry run needs at least one key")
    asked = [probed.question(key, _SAMPLE_CYCLES) for key in keys]
    report, heard = _run(
        new_board(), make_plan(probed.circuit_wiring()), asked, Request({}, record=True)
    )
    answers = [probed.answer(trial, merge(own.spikes["cells"])) for trial, own in zip(asked, heard)]
    forecast = _forecast(probed, keys, values, answers)
    forecast = attrs.evolve(forecast, backend="spinnaker.emulated") if report.loads else forecast
    report = attrs.evolve(report, forecast=forecast)
    if isinstance(item.parameters.synapse, RecurrentSynapse):
        lessons = trials.lessons(*_random_pairs(item, pairs), item.parameters.repeats, code)
        learning = Request({"cells": Mode.LEARN}, record=False)
        taught = _run(new_board(), make_plan(item.copy().wiring), lessons, learning)[0]
        report = attrs.evolve(report, learning=taught)
    return report


def _random_pairs(memory: AssociativeMemory, count: int) -> tuple[list, list]:
    keys = memory.key_code.random_patterns(count, _SAMPLE_SEED)
    return keys, memory.data_code.random_patterns(count, _SAMPLE_SEED + 1)


def _forecast(
    memory: AssociativeMemory,
    keys: list[Signal],
    values: Iterable[Pattern] | None,
    board: list[Answer],
) -> Forecast:
    racing = not memory.timed
    host = memory.recall_many(keys, backend="numba", best_guess=racing)
    values = [answer.pattern for answer in host] if values is None else list(values)
    on_board, on_host = (
        (_who_answers if racing else score)(each, values) for each in (board, host)
    )
    return Forecast(
        len(keys), on_board.recall, on_board.precision, on_host.recall, on_host.precision
    )


def _who_answers(answers: list[Answer], values: list[Pattern]) -> Score:
    fired = [answer.fired for answer in answers]
    hits = sum(len(np.intersect1d(own, value.channels)) for own, value in zip(fired, values))
    return Score(hits, sum(map(len, values)), sum(map(len, fired)))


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


def _run(
    board: Any, plan: Plan, played: list[Trial], request: Request
) -> tuple[MappingReport, list[Recording]]:
    recordings = board.executor(plan).run_many(played, request)
    if not (reports := board.reports):
        raise GraphError("the network has no population to map")
    busiest = sorted((core for each in reports for core in each.loads), key=lambda core: core.peak)
    report = MappingReport(
        cores=max(each.cores for each in reports),
        chips=max(each.chips for each in reports),
        sdram_bytes=max(each.sdram_bytes for each in reports),
        time_scale=max(each.time_scale for each in reports),
        populations=tuple({one.name: one for each in reports for one in each.populations}.values()),
        binaries=tuple(sorted({name for each in reports for name in each.binaries})),
        seconds=sum(each.seconds for each in reports),
        loads=tuple(sorted({core.label: core for core in busiest}.values(), key=lambda c: c.place)),
    )
    return report, recordings
