"""Running a plan on a target: host nodes first, then many trials end to end in one run."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from nmem.backends.plan import Node, Plan, Projection
from nmem.backends.probing import state_probes
from nmem.backends.protocol import Recording, Request, Trial
from nmem.backends.pynn import lessons
from nmem.backends.pynn.model import Model, Target
from nmem.backends.pynn.partition import Partition
from nmem.backends.pynn.translate import STOCK, Translation
from nmem.backends.routing import Queues, Router, Stages, own_events
from nmem.backends.schedule import node_by_node
from nmem.backends.state import RunState
from nmem.components.neurons import LIFPopulation
from nmem.components.rules import Mode, Plastic
from nmem.components.stages import Stage
from nmem.core import clock, randomness
from nmem.core.events import Events, merge
from nmem.errors import BackendError

_SETTLING_TAUS = 8


class _TrialChain(NamedTuple):
    """Trials that follow on from each other, starting at rest."""

    trials: list[Trial]
    queues: Queues
    recording: Recording
    stages: Stages

    @property
    def span(self) -> range:
        return range(self.trials[0].start, self.trials[-1].start + self.trials[-1].steps)


class PyNNExecutor:
    def __init__(self, plan: Plan, target: Target) -> None:
        self._plan, self._target, self._router = plan, target, Router(plan, node_by_node(plan))
        for probe in state_probes(plan):
            raise BackendError(
                f"{target.name} cannot probe the {probe.variable} of {probe.node.name!r}; it "
                "records only spikes and voltage"
            )
        self._partition = Partition(plan, target.name)
        self._rounds = [Translation(self._partition, r, target) for r in self._partition.rounds]
        self._taught = False

    def run(self, trial: Trial, request: Request, state: RunState) -> Recording:
        """A target cannot be handed a state, so all since rest, or a lesson, is run again."""
        if state.cells or state.queues or state.stages:
            raise BackendError(f"{self._target.name} cannot resume a host run; call reset() first")
        trials = [*(Trial(*past) for past in state.history), trial]
        (recording,) = self._play([trials], request)
        state.history = [] if self._taught else [tuple(each) for each in trials]
        state.step = trial.start + trial.steps
        return recording

    def run_many(self, trials: list[Trial], request: Request) -> list[Recording]:
        cells = [self._plan.nodes[name].component for name in self._partition.populations]
        restless = any(isinstance(c, LIFPopulation) and c.v_rest >= c.v_thresh for c in cells)
        pause = sum(self._settling_steps(self._plan.nodes[n]) for n in self._partition.populations)
        # A pause would not bring these back to rest, or would take longer than a new run.
        if self._plan.loop_delay or restless or pause > (self._target.longest_pause or pause):
            return [self._play([[trial]], request)[0] for trial in trials]
        return self._play([[trial] for trial in trials], request)

    def close(self) -> None:
        pass

    def _play(self, histories: list[list[Trial]], request: Request) -> list[Recording]:
        self._refuse_learning(request)
        self._taught = False
        chains = [_TrialChain(trials, {}, Recording(), {}) for trials in histories]
        done = set(self._partition.noise)
        for translation in self._rounds:
            self._run_host(chains, done)
            self._run_target(chains, translation, request)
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
                    self._router.run_host_node(node, chain.queues, chain.stages, trial, span)
            done.add(name)
        for chain in chains:
            self._pass_on(chain, done)

    def _pass_on(self, chain: _TrialChain, done: set[str]) -> None:
        """Inputs that have already run still hand on what reaches them later."""
        ports = [name for name in self._partition.ports if name in done]
        while holding := [name for name in ports if f"{name}/0" in chain.queues]:
            for name in holding:
                self._router.send(chain.queues, name, chain.queues.pop(f"{name}/0"))

    def _run_target(
        self, chains: list[_TrialChain], translation: Translation, request: Request
    ) -> None:
        nodes = [self._plan.nodes[name] for name in translation.populations]
        pause = sum(map(self._settling_steps, nodes))
        stretches = [(chain, span) for chain in chains for span in self._from_rest(chain, nodes[0])]
        *offsets, end = accumulate((len(span) + pause for _, span in stretches), initial=0)
        seed = randomness.stream(nodes[0].place.key, str(chains[0].span.start)) % 2**31 + 1
        inputs, teachers = {}, {}
        for node in nodes:
            teachers[node.name], *inputs[node.name] = (
                merge([self._take(*each, node, inlet, at) for each, at in zip(stretches, offsets)])
                for inlet in range(len(node.inlets))
            )
            teachers[node.name] = own_events(node, teachers[node.name])
        if taught := [node for node in nodes if teachers[node.name].size]:
            teachable = [(node, self._teachable(node, request)) for node in taught]
            for node, projections in teachable:
                for index, projection in projections.items():
                    trains = inputs[node.name][index], teachers[node.name]
                    model = lessons.model(node, projection, *trains, self._target.safe_delay, seed)
                    self._learn(projection, model, len(chains))
            return
        readout = self._target.execute(translation.model(inputs, end - pause, seed))
        for (chain, span), offset in zip(stretches, offsets):
            start, length = span.start, len(span)
            for name, spikes in readout.spikes.items():
                first = offset + translation.stamp(name)
                own = spikes.between(first, first + length).shifted(start - first)
                chain.recording.spikes.setdefault(name, []).append(own)
                self._router.send(chain.queues, name, own)
            for name, voltage in readout.voltage.items():
                first = offset + translation.frames[name] + 1
                chain.recording.voltage.setdefault(name, []).append(voltage[first : first + length])

    def _from_rest(self, chain: _TrialChain, node: Node) -> list[range]:
        """The chain's span, cut at the cycles that begin with the population being put at rest."""
        span, period = chain.span, self._plan.period
        cuts = {span.start, span.stop}
        for index in range(len(node.named)):
            steps = self._router.take_named(chain.queues, node, index, span.stop).steps
            cuts.update((steps + -steps % period).clip(max=span.stop).tolist())
        return [range(*ends) for ends in pairwise(sorted(cuts))]

    def _teachable(self, node: Node, request: Request) -> dict[int, Projection]:
        """A lesson is a network of its own, in which only a teacher fires a neuron."""
        target, name = self._target, node.name
        plastic = {index: each for index, each in enumerate(node.projections) if each.matrix}
        stock = {STOCK.find(each.synapse) for each in plastic.values()} == {"RecurrentRule"}
        if not (target.learns and stock and request.modes.get(name) == Mode.LEARN):
            only = "takes a teacher only for a RecurrentSynapse that is learning"
            raise BackendError(
                f"{target.name} {only if target.learns else 'has no teacher input'}, and {name!r} "
                "is being taught; train on numba, then run here with the teacher silent"
            )
        if request.record:
            raise BackendError(f"{target.name} records nothing in a lesson; pass record=False")
        others = {*self._partition.populations, *self._partition.noise}
        if node.ancestors & others or self._router.feeds_another(name):
            raise BackendError(
                f"{target.name} teaches {name!r} only if the host makes all of its input, and it "
                "feeds nothing; teach it by itself, and then add it to the network"
            )
        return plastic

    def _learn(self, projection: Projection, model: Model, pairs: int) -> None:
        self._taught, potentiated = True, self._target.execute(model).potentiated
        if potentiated is not None:
            lessons.keep(projection, potentiated, pairs)

    def _take(self, chain: _TrialChain, span: range, node: Node, inlet: int, offset: int) -> Events:
        events = self._router.take(chain.queues, node.name, inlet, span.stop)
        return events.shifted(offset - span.start)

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
                recording.voltage[name] = [
                    np.concatenate(chain.recording.voltage[name])[-trial.steps :]
                ]
            elif variable == "spikes":
                if name in self._partition.populations:
                    spikes = merge(chain.recording.spikes.get(name, []))
                else:
                    spikes = self._router.take(chain.queues, name, "probe", chain.span.stop)
                spikes = spikes.split(trial.start)[1]
                recording.spikes[name] = [spikes]
                recording.gaps[name] = [np.full(spikes.size, np.nan, np.float32)]
        return recording
