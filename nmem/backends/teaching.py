"""What happens to a population's synapses between cycles, on every host backend.

Cycle rules learn, pairs are counted, and fading synapses get their ticks.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nmem.backends.plan import Node, Projection
from nmem.backends.routing import Train, own_events, played
from nmem.backends.state import Listening
from nmem.components.rules import (
    FIRST_WEIGHT,
    CycleRule,
    LearningRule,
    Lesson,
    Mode,
    first_state,
    first_values,
)
from nmem.core import methods
from nmem.core.codes import Pattern
from nmem.core.events import NO_EVENTS, Events, merge
from nmem.core.guard import uninterrupted
from nmem.errors import BackendError
from nmem.learnt import fading
from nmem.learnt.matrix import SynapseMatrix

Learner = Callable[[list[Lesson]], None]
Ticker = Callable[[float], None]  # takes the cycle's modulator


class Heard(NamedTuple):
    """A population's input over `span`: its teacher's, then each projection's."""

    span: range
    inlets: list[Train]

    @property
    def has_teacher(self) -> bool:
        return len(self.inlets[0].channels) > 0

    def add(self, inlet: int, events: Events) -> None:
        due = events.split(self.span.stop)[0]
        self.inlets[inlet] = merge([played(self.inlets[inlet], self.span), due])


def plain_learner(projection: Projection) -> Learner:
    """Calls a cycle rule's own method."""
    rule, store = projection.synapse, projection.matrix
    assert isinstance(rule, CycleRule) and store

    def learn(lessons: list[Lesson]) -> None:
        for lesson in lessons:
            rule.learn(store, lesson)

    return learn


def plain_ticker(projection: Projection, duration: float) -> Ticker:
    """Calls a rule's `on_cycle` for all of its synapses at once, in NumPy."""
    rule, store = projection.synapse, projection.matrix
    assert isinstance(rule, LearningRule) and store
    if "values" not in store.arrays:
        raise BackendError(f"{type(rule).__name__} needs a variable of its own to have on_cycle")

    def tick(modulator: float) -> None:
        state = dict(zip(first_state(rule), values := store.arrays["values"]))
        values[:] = [*methods.on_arrays(rule, "on_cycle", state, duration, modulator)[0].values()]
        count_potentiated(projection)

    return tick


def put_at_rest(projection: Projection) -> None:
    """Take a rule's short-lived variables back to their first values."""
    rule, store = projection.synapse, projection.matrix
    if isinstance(rule, LearningRule) and rule.short_lived and store and projection.learns:
        first = first_values(rule, *store.shape, projection.fanout)
        with uninterrupted():
            for row, name in zip(store.arrays["values"], first):
                if name in rule.short_lived:
                    row[:] = first[name]
            count_potentiated(projection)


def count_potentiated(projection: Projection) -> None:
    rule, store = projection.synapse, projection.matrix
    assert isinstance(rule, LearningRule) and store
    state = dict(zip(first_state(rule), store.arrays["values"]))
    first = state[FIRST_WEIGHT] if FIRST_WEIGHT in state else rule.first_weight()
    note_potentiated(projection, methods.on_arrays(rule, "is_potentiated", state, first)[1])


def note_potentiated(projection: Projection, raised: np.ndarray) -> None:
    store, fanout = projection.matrix, projection.fanout
    assert store
    if fanout is None:  # a product is much faster than a sum down a few columns
        store.potentiated[:] = np.ones(len(raised), np.float32) @ raised
    else:
        store.potentiated[:] = np.bincount(fanout.neurons, raised[0], store.shape[1])


class Teaching:
    def __init__(
        self,
        node: Node,
        learner: Callable[[Projection], Learner],
        ticker: Callable[[Projection, float], Ticker],
    ) -> None:
        self._ticker, self._tickers = ticker, list[Ticker]()
        self._node, self._period, self._learner = node, node.place.period, learner
        self._plastic = {i + 1: each for i, each in enumerate(node.projections) if each.matrix}
        rules: dict[int, Any] = {inlet: each.synapse for inlet, each in self._plastic.items()}
        self._learners: dict[int, Learner] = {}
        self._by_cycle = [inlet for inlet, rule in rules.items() if isinstance(rule, CycleRule)]
        self._fading = {
            inlet: (store, rule.horizon, rule.consolidation)
            for inlet, rule in rules.items()
            if isinstance(store := self._plastic[inlet].matrix, SynapseMatrix)
            if "stamps" in store.arrays
        }
        self.learns_by_spike = any(isinstance(rule, LearningRule) for rule in rules.values())
        self.learns_by_cycle = bool(self._by_cycle)
        self.ticks = [
            self._plastic[inlet]
            for inlet, rule in rules.items()
            if isinstance(rule, LearningRule) and type(rule).on_cycle is not LearningRule.on_cycle
        ]
        self.acts_between_cycles = bool(self._by_cycle or self._fading or self.ticks)
        self.has_short_lived = any(getattr(rule, "short_lived", ()) for rule in rules.values())
        self.modulator = 0.0
        self._needs_most = max(rules.values(), key=lambda rule: rule.shortest_lesson)
        self._warned_of_short_lesson = False
        self.warnings: list[str] = []  # held back until a run is whole, as one may be an error

    def lessons_to_tick(self) -> Iterator[int]:
        for store, horizon, _ in self._fading.values():
            yield fading.tick_interval(horizon) - store.lessons % fading.tick_interval(horizon)

    def note_uses(self, heard: list[Heard]) -> None:
        """Due before and after synapses that fade are told to forget."""
        for inlet, (store, *_) in self._fading.items():
            channels = [each.inlets[inlet].channels for each in heard]
            fading.note_uses(store, np.unique(np.concatenate(channels)))

    def after_trials(self, trials: list[Heard], mode: Mode) -> None:
        """Each trial in which a teacher spiked is one pair."""
        taught = [trial for trial in trials if len(trial.inlets[0].channels)]
        if self._by_cycle:
            self._learn([cycle for trial in taught for cycle in self._cycles(trial)], mode)
        for span, (teacher, *_) in taught:
            self._count_pair(mode)
            steps = span if isinstance(teacher, Pattern) else teacher.steps
            self.check_lesson(int(steps[-1] // self._period - steps[0] // self._period) + 1, mode)

    def check_lesson(self, cycles: int, mode: int) -> None:
        """A lesson of so many cycles has ended. Warn, once, if that is too few."""
        fewest = self._needs_most.shortest_lesson
        if 0 < cycles < fewest and mode == Mode.LEARN and not self._warned_of_short_lesson:
            self._warned_of_short_lesson = True
            message = (
                f"a lesson for {self._node.name!r} lasted {cycles} cycle(s), which is too short to "
                f"be recalled: its {type(self._needs_most).__name__} needs at least {fewest}. "
                "Repeat the pair for longer, or lower pot_threshold"
            )
            self.warnings.append(message)

    def after_piece(self, heard: Heard, mode: Mode, state: Listening, counting: bool) -> None:
        """Act on each cycle that has ended, and hold on to the rest."""
        span, period = heard.span, self._period
        begun, ended = (step - step % period for step in (span.start, span.stop))
        state.modulation += self.modulator * len(span) if self.ticks else 0
        if ended > begun and self.ticks:
            duration = period * self._node.place.dt
            self._tickers = self._tickers or [self._ticker(each, duration) for each in self.ticks]
            for tick in self._tickers:
                tick(state.modulation / period)
            state.modulation = 0.0
        if heard.has_teacher or ended < span.stop or state.held.get(0, NO_EVENTS).size:
            self._take_lessons(heard, range(begun, ended), mode, state, counting)
        else:
            state.held.clear()
        if ended // period > state.cycle + 1:  # the teacher has paused
            self.check_lesson(state.cycles, mode)

    def _take_lessons(
        self, heard: Heard, whole: range, mode: Mode, state: Listening, counting: bool
    ) -> None:
        """`whole` is the steps of the cycles that have ended."""
        span, ended = heard.span, whole.stop
        inlets: list[Train] = [NO_EVENTS] * len(heard.inlets)
        for inlet in 0, *self._plastic:
            events = merge([state.held.get(inlet, NO_EVENTS), played(heard.inlets[inlet], span)])
            inlets[inlet], state.held[inlet] = events.split(ended)
        for number, cycle in self._cycles(Heard(whole, inlets)):
            self._learn([(number, cycle)], mode)
            cycles_before = state.cycles
            if self._begins_pair(number, cycle, state) and counting:
                self._count_pair(mode)
                self.check_lesson(cycles_before, mode)

    def end_trial(self, step: int, mode: Mode, state: Listening) -> None:
        """End a trial that went in pieces without counting, as :meth:`after_trials` would."""
        rest = Heard(range(step, step + -step % self._period), [NO_EVENTS] * len(self._node.inlets))
        self.after_piece(rest, mode, state, counting=False)
        if state.cycles:
            self._count_pair(mode)
            self.check_lesson(state.cycles, mode)

    def _count_pair(self, mode: Mode) -> None:
        for store in self._node.matrices:
            store.pairs = max(0, store.pairs + (mode == Mode.LEARN) - (mode == Mode.FORGET))
            store.lessons += mode != Mode.FORGET
        for store, horizon, consolidation in self._fading.values():
            if mode != Mode.FORGET and store.lessons % fading.tick_interval(horizon) == 0:
                fading.tick(store, horizon, consolidation)

    def _cycles(self, heard: Heard) -> Iterator[tuple[int, list[Events]]]:
        """The number of each cycle in which a teacher spiked, and each inlet's spikes in it."""
        span, period = heard.span, self._period
        if len(span) == period and not span.start % period and len(heard.inlets[0].channels):
            inlets = [
                train.events if isinstance(train, Pattern) else train.shifted(-span.start)
                for train in heard.inlets
            ]
            yield span.start // period, inlets
            return
        trains = [played(train, span) for train in heard.inlets]
        for number in np.unique(trains[0].steps // period).tolist():
            start = number * period
            yield number, [each.between(start, start + period).shifted(-start) for each in trains]

    def _learn(self, cycles: list[tuple[int, list[Events]]], mode: Mode) -> None:
        node = self._node
        for inlet in self._by_cycle:
            projection = self._plastic[inlet]
            where = self._period, node.place.dt, projection.key, node.first_neuron, self.modulator
            if inlet not in self._learners:
                self._learners[inlet] = self._learner(projection)
            self._learners[inlet](
                [
                    Lesson(cycle[inlet], own_events(node, cycle[0]), mode, number, *where)
                    for number, cycle in cycles
                ]
            )

    def _begins_pair(self, number: int, cycle: list[Events], state: Listening) -> bool:
        """A pair ends with a pause, with other data or, after its repeats, with another key."""
        inlet, projection = next(iter(self._plastic.items()))
        teacher, key = np.unique(cycle[0].channels), np.unique(cycle[inlet].channels)
        goes_on = number == state.cycle + 1 and 2 * np.isin(teacher, state.teacher).mean() > 1
        if state.cycles >= projection.repeats:
            goes_on = goes_on and np.array_equal(key, state.key)
        state.cycles = state.cycles + 1 if goes_on else 1
        state.cycle, state.teacher, state.key = number, teacher, key
        return not goes_on
