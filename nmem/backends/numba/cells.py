"""Handing stretches to the engine, on as many threads as pay."""

from functools import partial
from itertools import accumulate, chain
from typing import Any

import numpy as np

from nmem.backends.host import SILENT, Output, Task
from nmem.backends.numba import engine
from nmem.backends.numba.addresses import address_of
from nmem.backends.numba.layout import TILE_LANES
from nmem.backends.numba.native import in_c
from nmem.backends.numba.parts.emitting import LANES
from nmem.backends.numba.parts.lowered import Fields
from nmem.backends.numba.population import Population
from nmem.backends.numba.screens import Screen, Screens, Survey
from nmem.backends.numba.visits import Visit
from nmem.backends.numba.workspace import Workspace, emptied
from nmem.backends.plan import Node
from nmem.backends.schedule import Edge
from nmem.core import threads
from nmem.core.codes import Pattern
from nmem.core.guard import uninterrupted

_WORK_PER_THREAD = 1_000_000  # neuron-steps that are worth waking one for
_GAIN_FROM_GATING, _GAIN_FROM_SCREENING = 8, 4  # roughly
# Small shares even out the threads' finishing times. Each costs a little to set up.
_GROUPS_PER_THREAD, _PARTS_PER_THREAD = 16, 4
_STRETCHES_OF_COPIED_ROWS = 16  # at a time, where a rule's weights have to be copied out


class CompiledCells:
    def __init__(self, nodes: list[Node], feedback: list[Edge], screening: bool) -> None:
        self._work, self._feedback = in_c(engine.work, "the simulator"), feedback
        self._populations = [Population(node, feedback) for node in nodes]
        self._screens = Screens(self._populations[0], screening and not feedback)
        self._copies_rows = any("copies_rows" in i for p in self._populations for i in p.inlets)
        self._spare: list[Workspace] = []

    def advance(self, tasks: list[Task]) -> list[list[Output]]:
        count, most = len(tasks[0].stretches), _STRETCHES_OF_COPIED_ROWS
        if count <= most or not self._copies_rows:
            return self._advance(tasks, self._screens.fresh(tasks[0]))
        batches = (
            self.advance([task._replace(stretches=task.stretches[i : i + most]) for task in tasks])
            for i in range(0, count, most)
        )
        return [[output for batch in own for output in batch] for own in zip(*batches)]

    def survey(self, task: Task) -> Survey | None:
        return self._screens.survey(task, lambda own, screen: self._advance([own], screen)[0])

    def _advance(self, tasks: list[Task], screen: Screen | None) -> list[list[Output]]:
        for population, task in zip(self._populations, tasks):
            if task.mode and population.prepare_to_learn():
                self._spare = []
        spans, first = [each.span for each in tasks[0].stretches], self._populations[0]
        elapsed = [0, *accumulate(map(len, spans))]
        visits = [Visit(*each, elapsed) for each in zip(self._populations, tasks)]
        only_taught = not self._feedback and first.only_taught(tasks[0])
        visits[0].tile |= {"only_taught": only_taught, "screen": 0}
        visits[0].tile |= screen.fields() if screen else {}
        job, longest_train, *held = _job(tasks, spans, elapsed)
        gain = _GAIN_FROM_GATING if only_taught else _GAIN_FROM_SCREENING if screen else 1
        # Stretches depend on each other only through what is learnt.
        groups = 1 if any(visit.rules for visit in visits) else len(spans)
        count, job["groups"], job["parts"] = self._shares(elapsed[-1] // gain, groups, only_taught)
        spare, spaces = self._spare, [self._workspace() for _ in range(count)]
        held += [space.prepare(job, visits, longest_train) for space in spaces]
        if count == 1:
            self._work(spaces[0].address, 0)
        else:
            with uninterrupted():  # helpers must not outlast the arrays that they write to
                workers = [partial(self._work, space.address) for space in spaces]
                threads.share_out(workers, job["groups"] * job["parts"])
        outputs = []
        for visit, *tiles in zip(visits, *[space.tiles for space in spaces]):
            posts = emptied([tile.posts for tile in tiles])
            timers = {i: emptied([tile.timers[i] for tile in tiles]) for i in visit.rules}
            for tile in tiles:
                tile.moves.check()
            outputs += [visit.finish(posts, timers) if job["keep_posts"] else [SILENT] * len(spans)]
        spare += spaces
        return outputs

    def _shares(self, steps: int, groups: int, only_taught: bool) -> tuple[int, int, int]:
        """The number of threads, of groups of stretches, and of parts of the neurons."""
        size = self._populations[0].node.size
        wanted = min(size * steps // _WORK_PER_THREAD, groups if self._feedback else size)
        if wanted < 2 or (count := min(threads.thread_count(), wanted)) == 1:
            return 1, 1, 1
        if self._feedback or groups >= _PARTS_PER_THREAD * count:
            return count, min(groups, _GROUPS_PER_THREAD * count), 1
        # Every tile walks all of the input, so parts are no narrower than tiles need be.
        tiles = 1 if only_taught else -(-size // (count * TILE_LANES))
        return count, groups, min(count * min(tiles, _PARTS_PER_THREAD), -(-size // LANES))

    def _workspace(self) -> Workspace:
        try:
            return self._spare.pop()
        except IndexError:
            return Workspace(self._populations, self._feedback)


def _job(tasks: list[Task], spans: list[range], elapsed: list[int]) -> tuple[Fields, int, Any]:
    """The fields of a `Job`, the most spikes in a train, and the array that holds them all."""
    trains = [
        train
        for stretches in zip(*[task.stretches for task in tasks])
        for each in stretches
        for train in (*each.inputs, each.teacher)
    ]
    steps, channels = zip(*[each.events if isinstance(each, Pattern) else each for each in trains])
    firsts, repeats = [0, *accumulate(map(len, steps))], [isinstance(t, Pattern) for t in trains]
    lists = [span.start for span in spans], elapsed, firsts, repeats
    table = np.concatenate([[*chain(*lists)], *steps, *channels], dtype=np.int64)
    places = accumulate(
        [*(8 * len(each) for each in lists), 8 * firsts[-1]], initial=address_of(table)
    )
    job: Fields = dict(zip(("starts", "elapsed", "trains", "repeats", "steps", "channels"), places))
    kept = any(task.observed for task in tasks) or tasks[0].stretches[0].state is not None
    job |= {"stretches": len(spans), "keep_posts": kept}
    return job, max(map(len, steps)), table
