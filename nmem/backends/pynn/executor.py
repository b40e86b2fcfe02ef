"""Running a plan on a target: host nodes first, then many trials end to end in one run."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nmem.backends.plan import Node, Plan
from nmem.backends.protocol import Mode, Recording, Request, Trial
from nmem.backends.pynn.model import Target
from nmem.backends.pynn.partition import Partition
from nmem.backends.pynn.translate import Translation
from nmem.backends.routing import Queues, Router
from nmem.backends.state import RunState
from nmem.components.neurons import LIFPopulation
from nmem.components.stages import Stage
from nmem.components.synapses import CyclicSTDPSynapse
from nmem.core import clock, randomness
from nmem.core.events import NO_EVENTS, Events, merge
from nmem.errors import BackendError

_SETTLING_TAUS = 8


class _Story(NamedTuple):
    """Trials that follow on from each other, starting at rest."""

    trials: list[Trial]
    queues: Queues
    recording: Recording

    @property
    def span(self) -> range:
        return range(self.trials[0].start, self.trials[-1].start + self.trials[-1].steps)


class PyNNExecutor:
    def __init__(self, plan: Plan, target: Target) -> None:
        self._plan, self._target, self._router = plan, target, Router(plan)
        self._partition = Partition(plan, target.name)
        self._rounds = [Translation(self._partition, r, target) for r in self._partition.rounds]

    def run(self, trial: Trial, request: Request, state: RunState) -> Recording:
        """A target cannot be handed a state, so everything since rest is run again."""
        if state.cells or state.queues:
            raise BackendError(f"{self._target.name} cannot resume a host run; call reset() first")
        trials = [*(Trial(*past) for past in state.history), trial]
        (recording,) = self._play([trials], request)
        state.history, state.step = [tuple(each) for each in trials], trial.start + trial.steps
        return recording

    def run_many(self, trials: list[Trial], request: Request) -> list[Recording]:
        cells = [self._plan.nodes[name].component for name in self._partition.populations]
        restless = any(isinstance(c, LIFPopulation) and c.v_rest >= c.v_thresh for c in cells)
        if self._plan.loop_delay or restless:  # a pause would not bring these back to rest
            return [self._play([[trial]], request)[0] for trial in trials]
        return self._play([[trial] for trial in trials], request)

    def close(self) -> None:
        pass

    def _play(self, histories: list[list[Trial]], request: Request) -> list[Recording]:
        self._refuse_learning(request)
        stories = [_Story(trials, {}, Recording()) for trials in histories]
        done = set(self._partition.noise)
        for translation in self._rounds:
            self._run_host(stories, done)
            self._run_target(stories, translation)
            done.update(translation.populations)
        self._run_host(stories, done)
        return [self._last_trial(story) if request.record else Recording() for story in stories]

    def _refuse_learning(self, request: Request) -> None:
        for name, mode in request.modes.items():
            synapses = [each.synapse for each in self._plan.nodes[name].projections]
            ungated = any(isinstance(s, CyclicSTDPSynapse) and not s.gated for s in synapses)
            if mode == Mode.LEARN and ungated:
                raise BackendError(
                    f"{self._target.name} has no cyclic STDP, and {name!r} would learn; "
                    "train on numba, then run here with learn=False"
                )

    def _run_host(self, stories: list[_Story], done: set[str]) -> None:
        """Run every input and stage that does not wait on a population."""
        waiting = set(self._partition.populations) - done
        for name, node in self._plan.nodes.items():
            is_stage = isinstance(node.component, Stage)
            if name in done or name in waiting or (is_stage and node.ancestors & waiting):
                continue
            for story in stories:
                self._pass_on(story, done)
                for trial in story.trials:
                    span = range(trial.start, trial.start + trial.steps)
                    self._router.run_host_node(node, story.queues, trial, span)
            done.add(name)
        for story in stories:
            self._pass_on(story, done)

    def _pass_on(self, story: _Story, done: set[str]) -> None:
        """Inputs that have already run still hand on what reaches them later."""
        ports = [name for name in self._partition.ports if name in done]
        while holding := [name for name in ports if f"{name}/0" in story.queues]:
            for name in holding:
                self._router.send(story.queues, name, story.queues.pop(f"{name}/0"))

    def _run_target(self, stories: list[_Story], translation: Translation) -> None:
        nodes = [self._plan.nodes[name] for name in translation.populations]
        pause = sum(map(self._settling_steps, nodes))
        *offsets, end = accumulate((len(story.span) + pause for story in stories), initial=0)
        inputs = {}
        for node in nodes:
            teacher, *inputs[node.name] = (
                merge([self._take(story, node, inlet, at) for story, at in zip(stories, offsets)])
                for inlet in range(len(node.inlets))
            )
            if teacher.size:
                raise BackendError(
                    f"{self._target.name} has no cyclic STDP or teacher input, and {node.name!r} "
                    "is being taught; train on numba, then run here with the teacher silent"
                )
        seed = randomness.stream(nodes[0].place.key, str(stories[0].span.start)) % 2**31 + 1
        readout = self._target.execute(translation.model(inputs, end - pause, seed))
        for story, offset in zip(stories, offsets):
            start, length = story.span.start, len(story.span)
            for name, spikes in readout.spikes.items():
                first = offset + translation.stamp(name)
                own = spikes.between(first, first + length).shifted(start - first)
                story.recording.spikes[name] = [own]
                self._router.send(story.queues, name, own)
            for name, voltage in readout.voltage.items():
                first = offset + translation.frames[name] + 1
                story.recording.voltage[name] = [voltage[first : first + length]]

    def _take(self, story: _Story, node: Node, inlet: int, offset: int) -> Events:
        events = self._router.take(story.queues, node.name, inlet, story.span.stop)
        return events.shifted(offset - story.span.start)

    def _settling_steps(self, node: Node) -> int:
        cell = node.component
        assert isinstance(cell, LIFPopulation)
        slowest = max(cell.tau_m, cell.tau_exc, cell.tau_inh)
        links = [link for links in node.inlets for link in links]
        origins = self._partition.origins(tuple(links), self._partition.populations)
        delay = max((link.delay for link in origins), default=0)
        return delay + clock.covering_steps(
            _SETTLING_TAUS * slowest + cell.tau_refrac, node.place.dt
        )

    def _last_trial(self, story: _Story) -> Recording:
        trial, recording = story.trials[-1], Recording()
        for name, variable in self._plan.probes:
            if variable == "voltage" and name in story.recording.voltage:
                recording.voltage[name] = [story.recording.voltage[name][0][-trial.steps :]]
            elif variable == "spikes":
                if name in self._partition.populations:
                    (spikes,) = story.recording.spikes.get(name, [NO_EVENTS])
                else:
                    spikes = self._router.take(story.queues, name, "probe", story.span.stop)
                spikes = spikes.split(trial.start)[1]
                recording.spikes[name] = [spikes]
                recording.gaps[name] = [np.full(spikes.size, np.nan, np.float32)]
        return recording
