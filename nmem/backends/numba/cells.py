"""Handing stretches to the engine, on as many threads as pay."""

from functools import partial
from itertools import accumulate, chain

import numpy as np

from nmem.backends.host import SILENT, Output, Task
from nmem.backends.numba import engine, threads
from nmem.backends.numba.compiling import in_c
from nmem.backends.numba.layout import TILE_LANES
from nmem.backends.numba.parts.emitting import LANES
from nmem.backends.numba.parts.lowered import Fields
from nmem.backends.numba.population import Population
from nmem.backends.numba.screens import Screen, Screens, Survey
from nmem.backends.numba.visits import Visit
from nmem.backends.numba.workspace import Workspace, emptied
from nmem.backends.plan import Node
from nmem.backends.schedule import Edge
from nmem.core.codes import Pattern

# In neuron-steps: the least that is worth a thread, and the least that is worth waking one for.
_WORK_PER_THREAD, _LONG_JOB = 250_000, 20_000_000
_GAIN_FROM_GATING = 8  # roughly
# Small shares even out the threads' finishing times. Each costs a little to set up.
_GROUPS_PER_THREAD, _PARTS_PER_THREAD = 32, 4
_STRETCHES_OF_COPIED_ROWS = 16  # at a time, where a rule's weights have to be copied out


class CompiledCells:
    def __init__(self, nodes: list[Node], feedback: list[Edge], screening: bool) -> None:
        self._work, self._populations = (
            in_c(engine.work, "the simulator"),
            [*map(Population, nodes)],
        )
        number = {node.name: index for index, node in enumerate(nodes)}
        self._feedback = [
            (
                number[source],
                number[target],
                (int(inlet) - 1) % len(nodes[number[target]].inlets),
                *rest,
            )
            for source, target, inlet, *rest in feedback
        ]
        self._looped = [{e[2] for e in self._feedback if e[1] == each} for each in number.values()]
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
        visits = [
            Visit(p, task, elapsed, own)
            for p, task, own in zip(self._populations, tasks, self._looped)
        ]
        only_taught = not self._feedback and first.only_taught(tasks[0])
        visits[0].tile |= {"only_taught": only_taught} | (
            screen.fields() if screen else {"screen": 0}
        )
        table, job = _job(tasks, spans, elapsed)
        work = first.node.size * elapsed[-1] // (_GAIN_FROM_GATING if only_taught else 1)
        # Stretches depend on each other only through what is learnt.
        groups = 1 if any(visit.rules for visit in visits) else len(spans)
        wanted = min(work // _WORK_PER_THREAD, groups if self._feedback else work)
        count = min(threads.thread_count(), wanted) if wanted > 1 else 1
        run = partial(self._run, job, visits, groups, only_taught)
        return threads.team().run(run, count, long=work >= _LONG_JOB)

    def _run(
        self, job: Fields, visits: list[Visit], groups: int, only_taught: bool, count: int
    ) -> list[list[Output]]:
        size, spare = self._populations[0].node.size, self._spare
        job["groups"], job["parts"] = min(groups, _GROUPS_PER_THREAD * count), 1
        if count > 1 and groups < _PARTS_PER_THREAD * count and not self._feedback:
            # Every tile walks all of the input, so parts are no narrower than tiles need be.
            tiles = 1 if only_taught else -(-size // (count * TILE_LANES))
            job["parts"] = min(count * min(tiles, _PARTS_PER_THREAD), -(-size // LANES))
        spaces = [self._workspace() for _ in range(count)]
        for space in spaces:
            space.prepare(job, visits)
        threads.team().share(self._work, [space.address for space in spaces])
        outputs = []
        for number, visit in enumerate(visits):
            posts = emptied([space.posts[number] for space in spaces])
            timers = {
                i: emptied([space.timers[number][i] for space in spaces]) for i in visit.rules
            }
            outputs.append(
                visit.finish(posts, timers) if job["keep_posts"] else [SILENT] * job["stretches"]
            )
        for space in spaces:
            space.moves.check()
        spare += spaces
        return outputs

    def _workspace(self) -> Workspace:
        try:
            return self._spare.pop()
        except IndexError:
            return Workspace(self._populations, self._feedback)


def _job(tasks: list[Task], spans: list[range], elapsed: list[int]) -> tuple[np.ndarray, Fields]:
    """The fields of a `Job`, and the one array that they point into."""
    trains = [
        train
        for stretches in zip(*[task.stretches for task in tasks])
        for each in stretches
        for train in (*each.inputs, each.teacher)
    ]
    steps, channels = zip(*[each.events if isinstance(each, Pattern) else each for each in trains])
    firsts, repeats = [0, *accumulate(map(len, steps))], [isinstance(t, Pattern) for t in trains]
    lists = [0], [span.start for span in spans], elapsed, firsts, repeats
    table = np.concatenate([[*chain(*lists)], *steps, *channels], dtype=np.int64)
    places = accumulate(
        [*(8 * len(each) for each in lists), 8 * firsts[-1]], initial=table.ctypes.data
    )
    job = dict(
        zip(("taken", "starts", "elapsed", "trains", "repeats", "steps", "channels"), places)
    )
    kept = any(task.observed for task in tasks) or tasks[0].stretches[0].state is not None
    return table, job | {
        "stretches": len(spans),
        "modulator": tasks[0].modulator,
        "keep_posts": kept,
    }
