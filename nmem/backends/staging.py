"""Running a stage that has named inlets or state, one cycle at a time."""

import copy
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np

from nmem.backends.plan import Node
from nmem.components.rules import Mode
from nmem.components.stages import Stage, as_events
from nmem.core.events import NO_EVENTS, Events, in_order, merge
from nmem.core.saveable import saveable
from nmem.core.spikes import from_events


@saveable
@attrs.define(eq=False)
class StageState:
    """A stage's `values`, which belong to the run.

    A stage that only inputs feed answers a cycle as it begins. If a run stops within the cycle, the
    next may bring more spikes for it. So the values from `before` that cycle are kept, with what
    was `heard` and `sent` in it, and the cycle is then taken again.
    """

    values: dict[str, Any]
    before: dict[str, Any] | None = None
    heard: list[Events] = attrs.Factory(list)
    sent: Events = NO_EVENTS

    @classmethod
    def at_rest(cls, stage: Stage) -> "StageState":
        return cls(copy.deepcopy(stage.initial()))


def run_cycles(
    node: Node, state: StageState, heard: list[Events], cycles: range, stop: int, mode: Mode
) -> Events:
    """`heard` is its own input and then each inlet's. The run has got as far as step `stop`."""
    period, outputs = node.place.period, []
    if any(each.size and each.steps[0] < cycles.start * period for each in heard):
        outputs.append(_again(node, state, heard, cycles.start - 1, mode))
    for cycle in cycles:
        is_unfinished = (cycle + 1) * period > stop
        state.before = copy.deepcopy(state.values) if is_unfinished else None
        own = [each.between(cycle * period, (cycle + 1) * period) for each in heard]
        outputs.append(_one_cycle(node, state, own, cycle, mode))
        state.heard, state.sent = (own, outputs[-1]) if is_unfinished else ([], NO_EVENTS)
    return merge(outputs)


def _again(node: Node, state: StageState, heard: list[Events], cycle: int, mode: Mode) -> Events:
    """The spikes that a cycle gains, now that more has been heard of it."""
    late = [each.split((cycle + 1) * node.place.period)[0] for each in heard]
    state.heard = [merge(pair) for pair in zip(state.heard, late)] or late
    state.values = copy.deepcopy(state.values if state.before is None else state.before)
    output = _one_cycle(node, state, state.heard, cycle, mode)
    old, new = (each.steps * node.size + each.channels for each in (state.sent, output))
    gained = in_order(*np.divmod(np.setdiff1d(new, old), node.size))
    state.sent = merge([state.sent, gained])
    return gained


def _one_cycle(
    node: Node, state: StageState, heard: list[Events], cycle: int, mode: Mode
) -> Events:
    stage, place = node.component, node.place
    assert isinstance(stage, Stage)
    start, sizes = cycle * place.period, [place.size_in, *(each.size for each in node.named)]
    spikes, *inlets = (
        from_events(events.shifted(-start), size or place.size_out, place.period, place.dt)
        for events, size in zip(heard, sizes)
    )
    given: dict[str, Any] = {inlet.name: each for inlet, each in zip(node.named, inlets)}
    if stage.serves:
        given["mode"] = mode
    if has_state := bool(state.values):
        given["state"] = SimpleNamespace(**state.values)
    output = stage.transform(spikes, np.random.default_rng([place.key, cycle]), **given)
    if has_state:
        state.values = vars(given["state"])
    return as_events(output, place).shifted(start)
