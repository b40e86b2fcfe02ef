"""Running a plan on a target.

A batch is played *whole*: host nodes first, and then its trials end to end in one run there.
A run that goes on is kept *live*. Its inputs are kept too, so that it can be played again if it was
saved, if the simulator dies, or if the host changes a synapse.
"""

from collections.abc import Iterable
from contextlib import closing
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from nmem.backends.plan import Node, Plan, Projection
from nmem.backends.probing import state_probes
from nmem.backends.protocol import Recording, Request, Trial
from nmem.backends.pynn import lessons
from nmem.backends.pynn.live import LiveRun
from nmem.backends.pynn.model import Model, Target
from nmem.backends.pynn.partition import Partition
from nmem.backends.pynn.teachers import with_forced
from nmem.backends.pynn.translate import STOCK, Translation
from nmem.backends.routing import Queues, Router, Stages, own_events
from nmem.backends.schedule import node_by_node
from nmem.backends.state import RunState
from nmem.backends.timing import cell_timing
from nmem.components.neurons import LIFPopulation
from nmem.components.rules import Mode, Plastic
from nmem.components.stages import Stage
from nmem.core import clock, randomness
from nmem.core.events import NO_EVENTS, Events, merge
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


def _is_stock(node: Node) -> bool:
    """Whether all that a population learns is by a rule that SpiNNaker has."""
    rules = {STOCK.find(each.synapse) for each in node.projections if each.matrix}
    return rules == {"RecurrentRule"}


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
        self._live: LiveRun | None = None
        self._live_state: RunState | None = None
        self._obstacle = self._obstacle_to_living()
        if loop := self._partition.host_loop:
            if self._obstacle:
                raise BackendError(
                    f"{target.name} cannot run the loop through {loop!r}, which passes through the "
                    f"host, because {self._obstacle}; open the loop, or use numba"
                )
            Translation(self._partition, self._partition.populations, target, is_live=True)

    def _obstacle_to_living(self) -> str | None:
        """Why a run cannot stay live, if it cannot. Each part of it then replays all before."""
        populations = self._partition.populations
        if not self._target.stays_alive:
            return "this simulator cannot pause"
        if not populations:
            return "no neuron would run there"
        if any(variable == "voltage" for _, variable in self._plan.probes):
            return "a voltage is probed"
        if not self._target.can_rest and any(map(self._partition.rests, populations)):
            return "it cannot put neurons at rest in mid-run"
        return None

    def run(self, trial: Trial, request: Request, state: RunState) -> Recording:
        if state.cells or state.queues or state.stages:
            raise BackendError(f"{self._target.name} cannot resume a host run; call reset() first")
        past = (Trial(*each) for each in state.history)
        self._taught = False
        if self._is_played_whole(trial, request, state):
            self.close()
            (recording,) = self._play([[*past, trial]], request)
        else:
            recording = self._go_on(past, trial, request, state)
        state.history.append(tuple(trial))
        if self._taught:
            state.history.clear()
        state.step = trial.start + trial.steps
        return recording

    def _is_played_whole(self, trial: Trial, request: Request, state: RunState) -> bool:
        """A first run is, unless it is one step of a closed loop. So is a lesson."""
        if self._partition.host_loop:
            return False
        is_first = not state.history and trial.steps != self._plan.period
        nodes = [self._plan.nodes[name] for name in self._learning(request)]
        may_teach = self._target.learns and not request.record and any(map(_is_stock, nodes))
        return bool(self._obstacle or is_first or may_teach)

    def _go_on(
        self, past: Iterable[Trial], trial: Trial, request: Request, state: RunState
    ) -> Recording:
        self._refuse_learning(request)
        live, with_late = self._live, True
        try:
            if not (live and state is self._live_state and live.is_current):
                self.close()
                trials = [*past, trial]
                live = LiveRun(self._partition, self._router, self._target, trials[0].start)
                self._live, self._live_state = live, state
                for each in trials[:-1]:
                    live.play(each, learning=set())
                was_whole = self._is_played_whole(trials[0], Request({}, True), RunState())
                with_late = not (was_whole and len(trials) == 2)
            recording = live.play(trial, self._learning(request), with_late)
        except BaseException:
            self.close()
            raise
        return recording if request.record else Recording()

    def run_many(self, trials: list[Trial], request: Request) -> list[Recording]:
        if self._partition.host_loop:
            with closing(self):
                return [self._go_on([], each, request, RunState()) for each in trials]
        self.close()
        cells = [self._plan.nodes[name].component for name in self._partition.populations]
        restless = any(isinstance(c, LIFPopulation) and c.v_rest >= c.v_thresh for c in cells)
        pause = sum(map(self._pause, self._rounds))
        # A pause would not bring these back to rest, or would take longer than a new run.
        if self._plan.loop_delay or restless or pause > (self._target.longest_pause or pause):
            return [self._play([[trial]], request)[0] for trial in trials]
        return self._play([[trial] for trial in trials], request)

    def put_at_rest(self, state: RunState) -> None:
        self.close()

    def close(self) -> None:
        live, self._live, self._live_state = self._live, None, None
        if live is not None:
            live.close()

    def _learning(self, request: Request) -> set[str]:
        return {name for name, mode in request.modes.items() if mode}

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
        self._router.pass_on(chain.queues, [name for name in self._partition.ports if name in done])

    def _run_target(
        self, chains: list[_TrialChain], translation: Translation, request: Request
    ) -> None:
        nodes = [self._plan.nodes[name] for name in translation.populations]
        pause = self._pause(translation)
        stretches = [(chain, span) for chain in chains for span in self._from_rest(chain, nodes[0])]
        *offsets, end = accumulate((len(span) + pause for _, span in stretches), initial=0)
        seed = randomness.stream(nodes[0].place.key, str(chains[0].span.start)) % 2**31 + 1

        def heard(node: Node, inlet: int) -> Events:
            return merge(
                [self._take(*each, node, inlet, at) for each, at in zip(stretches, offsets)]
            )

        teachers = {node.name: own_events(node, heard(node, 0)) for node in nodes}
        learning = self._learning(request)
        if taught := [node for node in nodes if teachers[node.name].size and node.name in learning]:
            teachable = [(node, self._teachable(node, request)) for node in taught]
            for node, projections in teachable:
                for index, projection in projections.items():
                    trains = heard(node, index + 1), teachers[node.name]
                    model = lessons.model(node, projection, *trains, self._target.safe_delay, seed)
                    self._learn(projection, model, len(chains))
            return

        def part(spikes: Events, offset: int, span: range) -> Events:
            return spikes.between(offset, offset + len(span)).shifted(span.start - offset)

        for (chain, span), offset in zip(stretches, offsets):
            for name, forced in teachers.items():
                self._router.send(chain.queues, name, part(forced, offset, span))
            self._router.pass_on(chain.queues, self._partition.ports)
        inputs = {n.name: [heard(n, inlet) for inlet in range(1, len(n.inlets))] for n in nodes}
        model = translation.model(inputs, end - pause, seed)
        if self._rests_at_once(translation):
            model.rests = offsets[1:]
        readout = self._target.execute(model)
        for (chain, span), offset in zip(stretches, offsets):
            for name, spikes in readout.spikes.items():
                own = part(spikes, offset + translation.stamp(name), span)
                self._router.send(chain.queues, name, own)
                forced = part(teachers.get(name, NO_EVENTS), offset, span)
                chain.recording.spikes.setdefault(name, []).append(
                    with_forced(self._plan.nodes[name], own, forced)
                )
            for name, voltage in readout.voltage.items():
                first = offset + translation.frames[name] + 1
                own_voltage = voltage[first : first + len(span)]
                chain.recording.voltage.setdefault(name, []).append(own_voltage)

    def _rests_at_once(self, translation: Translation) -> bool:
        """Whether nothing on the target could stir the round's neurons once they are at rest."""
        is_alone = len(translation.members) == 1 and not self._plan.loop_delay
        return self._target.rests_in_a_batch and is_alone

    def _pause(self, translation: Translation) -> int:
        """The steps between two trials."""
        nodes = [self._plan.nodes[name] for name in translation.populations]
        if self._rests_at_once(translation):
            return translation.stamp(nodes[0].name) + cell_timing(nodes[0]).refractory + 2
        return sum(map(self._settling_steps, nodes))

    def _from_rest(self, chain: _TrialChain, node: Node) -> list[range]:
        """The chain's span, cut at the cycles that begin with the population being put at rest."""
        span, period = chain.span, self._plan.period
        cuts = {span.start, span.stop}
        for index in (index for index, each in enumerate(node.named) if not each.is_control):
            steps = self._router.take_named(chain.queues, node, index, span.stop).steps
            cuts.update((steps + -steps % period).clip(max=span.stop).tolist())
        return [range(*ends) for ends in pairwise(sorted(cuts))]

    def _teachable(self, node: Node, request: Request) -> dict[int, Projection]:
        """A lesson is a network of its own, in which only a teacher fires a neuron."""
        target, name = self._target, node.name
        plastic = {index: each for index, each in enumerate(node.projections) if each.matrix}
        if not (target.learns and _is_stock(node) and request.modes.get(name) == Mode.LEARN):
            only = "takes a teacher only for a RecurrentSynapse that is learning"
            raise BackendError(
                f"{target.name} {only if target.learns else 'has no teacher input'}, and {name!r} "
                "is being taught; train on numba, then run here with learn=False"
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
