"""A choice among actions, made by rival neurons."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from nmem.components.inputs import Input
from nmem.components.neurons import NeuronModel
from nmem.components.stages import Place, Stage
from nmem.components.synapses import StaticSynapse, Synapse
from nmem.components.three_factor import ThreeFactorSynapse
from nmem.core import checks, clock
from nmem.core.codes import CyclicCode
from nmem.core.events import Events, in_order
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes, trusted
from nmem.errors import InvalidValueError
from nmem.graph.network import Network

ROUNDS = 40  # in a race; each neuron has one turn in a round

# The threshold falls fast at first, so that it parts even strong rivals, and then slowly.
_FIRST_THRESHOLD, _FLOOR, _FALL = 40.0, -5.0, 0.93
_STARTER = 1e-6  # a weight of zero is no synapse, and would start no race


def _groups(options: int | Sequence[int]) -> tuple[int, ...]:
    groups = tuple(checks.whole("the number of options", each, 1) for each in np.ravel(options))
    if not groups:
        raise InvalidValueError("a choice needs one or more groups of options")
    return groups


@saveable
@attrs.frozen(eq=False, kw_only=True)
class Rivals(NeuronModel):
    """Neurons that race, from the input that wakes them until one of them fires.

    Their potential `v` is the sum of their weights, and their threshold falls. They take turns, one
    in each step, so that no two can tie. At its turn a neuron fires with a chance of
    ``exp(v - threshold)``. Any inhibitory spike ends the race.

    :param turn: each neuron's place in a round of `turns` steps.
    """

    turn: np.ndarray
    turns: int

    def initial(self) -> dict[str, float]:
        return {"v": 0.0, "threshold": 0.0, "wait": 0.0, "left": 0.0, "fires": 0.0}

    def receive(self, cell: Any, weight: float, inhibitory: bool) -> None:
        if inhibitory:
            cell.left = 0.0
        elif cell.left > 0:
            cell.v += weight
        else:
            cell.v = weight
            cell.threshold = _FIRST_THRESHOLD
            cell.wait = self.turn
            cell.left = ROUNDS * self.turns

    def step(self, cell: Any, dt: float) -> None:
        has_turn = cell.left > 0 and cell.wait == 0
        is_last_round = cell.left <= self.turns
        is_lucky = cell.draw < math.exp(cell.v - cell.threshold)
        cell.fires = 1.0 if has_turn and (is_lucky or is_last_round) else 0.0
        cell.wait = self.turns - 1 if has_turn else max(cell.wait - 1, 0.0)
        cell.left = max(cell.left - 1, 0.0)
        cell.threshold = _FLOOR + (cell.threshold - _FLOOR) * _FALL ** (1 / self.turns)

    def gap(self, cell: Any) -> float:
        return 0.5 - cell.fires

    def reset(self, cell: Any) -> None:
        cell.left = cell.fires = 0.0


@saveable
@attrs.frozen
class Volley(Stage):
    """Moves each spike to the start of its cycle."""

    is_prompt = ignores_silence = True

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        return in_order(events.steps - events.steps % place.period, events.channels)


@saveable
@attrs.frozen
class Taken(Stage):
    """Passes on the spikes of the race that counts, which begins `start` ms into the cycle."""

    start: float

    ignores_silence = True

    def transform(self, spikes: Spikes, rng: np.random.Generator) -> Spikes | None:
        winners = spikes.channels[spikes.times >= self.start]
        return trusted(winners, np.zeros(len(winners)), spikes.size, spikes.duration)


@saveable
class Choice(Network):
    """A node that chooses one of its `options` in each cycle that has a cue. Phases play no part.

    Each option is a neuron, and the neurons race. An option's chance grows about as ``exp(v)``,
    where `v` is the sum of its weights from the cue. :meth:`Result.value` is the winner's number,
    in the same cycle. The node's output is a copy: one spike on that channel, in the next cycle.

    :param cue: the code of the input. A cycle needs :meth:`steps_for` steps.
    :param options: their number; or a list of numbers, for one choice in each of several groups.
    :param synapse: by default a :class:`ThreeFactorSynapse`, which learns from the inlet
        ``modulator``.
    :param rehearsals: the races that are run before the one that counts. They show the synapses
        which winner was to be expected.

    >>> import nmem
    >>> cue = nmem.CyclicCode(n=1, m=1)
    >>> choice = Choice(cue, 2, nmem.StaticSynapse([[0.0, 20.0]]), rehearsals=0)
    >>> nmem.Network().add(act=choice).lower().step({"act": True}).value("act")
    1
    """

    def __init__(
        self,
        cue: CyclicCode,
        options: int | Sequence[int],
        synapse: Synapse | None = None,
        rehearsals: int = 3,
    ) -> None:
        super().__init__(input="cue", output="taken")
        groups, steps = _groups(options), self.steps_for(options, rehearsals)
        if checks.instance("cue", cue, CyclicCode).steps < steps:
            raise InvalidValueError(
                f"this choice needs a cycle of {steps} steps, but its cue's has {cue.steps}"
            )
        race = steps // (rehearsals + 1)
        starts = [clock.span_ms(number * race, cue.dt) for number in range(rehearsals + 1)]
        if isinstance(synapse := synapse or ThreeFactorSynapse(), ThreeFactorSynapse):
            window = clock.span_ms(race, cue.dt)
            synapse = attrs.evolve(synapse, rehearsals=rehearsals, window=window)
        group = np.repeat(np.arange(len(groups)), groups)
        turn = np.concatenate([np.arange(size, dtype=float) for size in groups])
        rivalry = StaticSynapse(1.0 * (group[:, None] == group), inhibitory=True)
        self.add(cue=Input(cue), cells=Rivals(len(turn), turn=turn, turns=max(groups)))
        self.add(volley=Volley(), taken=Taken(starts[-1]))
        self.connect("cue", "volley").connect("cells", "taken")
        self.connect(["volley"] * len(starts), "cells", [StaticSynapse(_STARTER), synapse], starts)
        self.connect("cells", "cells", rivalry, delay=cue.dt)

    @staticmethod
    def steps_for(options: int | Sequence[int], rehearsals: int = 3) -> int:
        """The fewest steps that a cycle must have."""
        race = ROUNDS * max(_groups(options)) + 2  # the last inhibition has arrived by then
        return race * (1 + checks.whole("rehearsals", rehearsals))

    def value_in(self, result: Any, name: str, note: Any) -> int | tuple[int, ...] | None:
        fired, turn = result.last_cycle(name), self["cells"].turn
        if not fired.size:
            return None
        winners = np.sort(fired.channels[-np.count_nonzero(turn == 0) :])
        options = tuple(turn[winners].astype(int).tolist())
        return options if len(options) > 1 else options[0]
