"""Running a plan on a target: host nodes first, then many trials end to end in one run."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nmem.backends.protocol import Recording, Request, Trial
from nmem.backends.pynn.model import Target
from nmem.backends.pynn.partition import Partition
from nmem.backends.pynn.translate import Translation
from nmem.backends.routing import Queues, Router
from nmem.backends.schedule import node_by_node
from nmem.backends.state import RunState
from nmem.components.neurons import LIFPopulation
from nmem.components.rules import Mode, Plastic
from nmem.components.stages import Stage
from nmem.core import clock, randomness
from nmem.core.events import NO_EVENTS, Events, merge
from nmem.errors import BackendError
from nmem.graph.plan import Node, Plan

_SETTLING_TAUS = 8


class _TrialChain(NamedTuple):
    """Trials that follow on from each other, starting at rest."""

    trials: list[Trial]
    queues: Queues
    recording: Recording

    @property
    def span(self) -> range:
        return range(self.trials[0].start, self.trials[-1].start + self.trials[-1].steps)


class PyNNExecutor:
    def __init__(self, plan: Plan, target: Target) -> None:
        self._plan, self._target, self._router = plan, target, Router(plan, node_by_node(plan))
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
        chains = [_TrialChain(trials, {}, Recording()) for trials in histories]
        done = set(self._partition.noise)
        for translation in self._rounds:
            self._run_host(chains, done)
            self._run_target(chains, translation)
            done.update(translation.populations)
        self._run_host(chains, done)
        return [self._last_trial(chain) if request.record else Recording() for chain in chains]

    def _refuse_learning(self, request: Request) -> None:
        for name, mode in request.modes.items():
            for rule in (each.synapse for each in self._plan.nodes[name].projections):
                if mode == Mode.LEARN and isinstance(rule, Plastic) and not rule.gated:
                    raise BackendError(
                        f"{self._target.name} cannot teach a {type(rule).__name__}, and {name!r} "
                        "would learn; train on numba, then run here with learn=False"
                    )

    def _run_host(self, chains: list[_TrialChain], done: set[str]) -> None:
        """Run every input and stage that does not wait on a population."""
        waiting = set(self._partition.populations) - done
        for name, node in self._plan.nodes.items():
            is_stage = isinstance(node.component, Stage)
            if name in done or name in waiting or (is_stage and node.ancestors & waiting):
                continue
            for chain in chains:
                self._pass_on(chain, done)
                for trial in chain.trials:
                    span = range(trial.start, trial.start + trial.steps)
                    self._router.run_host_node(node, chain.queues, trial, span)
            done.add(name)
        for chain in chains:
            self._pass_on(chain, done)

    def _pass_on(self, chain: _TrialChain, done: set[str]) -> None:
        """Inputs that have already run still hand on what reaches them later."""
        ports = [name for name in self._partition.ports if name in done]
        while holding := [name for name in ports if f"{name}/0" in chain.queues]:
            for name in holding:
                self._router.send(chain.queues, name, chain.queues.pop(f"{name}/0"))

    def _run_target(self, chains: list[_TrialChain], translation: Translation) -> None:
        nodes = [self._plan.nodes[name] for name in translation.populations]
        pause = sum(map(self._settling_steps, nodes))
        *offsets, end = accumulate((len(chain.span) + pause for chain in chains), initial=0)
        inputs = {}
        for node in nodes:
            teacher, *inputs[node.name] = (
                merge([self._take(chain, node, inlet, at) for chain, at in zip(chains, offsets)])
                for inlet in range(len(node.inlets))
            )
            if teacher.size:
                raise BackendError(
                    f"{self._target.name} has no cyclic STDP or teacher input, and {node.name!r} "
                    "is being taught; train on numba, then run here with the teacher silent"
                )
        seed = randomness.stream(nodes[0].place.key, str(chains[0].span.start)) % 2**31 + 1
        readout = self._target.execute(translation.model(inputs, end - pause, seed))
        for chain, offset in zip(chains, offsets):
            start, length = chain.span.start, len(chain.span)
            for name, spikes in readout.spikes.items():
                first = offset + translation.stamp(name)
                own = spikes.between(first, first + length).shifted(start - first)
                chain.recording.spikes[name] = [own]
                self._router.send(chain.queues, name, own)
            for name, voltage in readout.voltage.items():
                first = offset + translation.frames[name] + 1
                chain.recording.voltage[name] = [voltage[first : first + length]]

    def _take(self, chain: _TrialChain, node: Node, inlet: int, offset: int) -> Events:
        events = self._router.take(chain.queues, node.name, inlet, chain.span.stop)
        return events.shifted(offset - chain.span.start)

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

    def _last_trial(self, chain: _TrialChain) -> Recording:
        trial, recording = chain.trials[-1], Recording()
        for name, variable in self._plan.probes:
            if variable == "voltage" and name in chain.recording.voltage:
                recording.voltage[name] = [chain.recording.voltage[name][0][-trial.steps :]]
            elif variable == "spikes":
                if name in self._partition.populations:
                    (spikes,) = chain.recording.spikes.get(name, [NO_EVENTS])
                else:
                    spikes = self._router.take(chain.queues, name, "probe", chain.span.stop)
                spikes = spikes.split(trial.start)[1]
                recording.spikes[name] = [spikes]
                recording.gaps[name] = [np.full(spikes.size, np.nan, np.float32)]
        return recording
