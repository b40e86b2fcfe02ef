"""A critic, which turns rewards into news: how much better things went than was expected."""

import math
from typing import Any

import attrs
import numpy as np

from nmem.components.inputs import Port
from nmem.components.stages import Stage
from nmem.components.synapses import StaticSynapse
from nmem.core import checks
from nmem.core.codes import CyclicCode
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes, trusted
from nmem.errors import InvalidValueError

TERMINATED, TRUNCATED = range(2)  # the channels of the inlet "end"

_BITS = 32
_LARGEST = float(np.finfo(np.float32).max)
_LEVELS = np.linspace(-3, 3, 601)  # of the error, in units of its usual size
_USUAL_OVER = 10_000  # steps
_TRACE_LENGTH = 10


@saveable
@attrs.frozen(eq=False)
class NumberInput(Port):
    """Plays a number once, as the bits of a float32. Its code must have 32 channels."""

    code: CyclicCode = checks.field(checks.instance, CyclicCode, default=CyclicCode(1, _BITS))

    def __attrs_post_init__(self) -> None:
        if self.code.m != _BITS:
            raise InvalidValueError(f"a number needs {_BITS} channels, got {self.code.m}")

    def to_signal(self, name: str, value: object) -> Spikes:
        number = checks.real(f"the number for {name!r}", value, -_LARGEST, _LARGEST)
        bits = np.flatnonzero(np.unpackbits(np.array([number], "<f4").view(np.uint8)))
        return trusted(bits, np.zeros(len(bits)), _BITS, self.code.cycle)


def number_in(spikes: Spikes) -> float:
    """The reverse of a :class:`NumberInput`."""
    bits = np.zeros(_BITS, np.uint8)
    bits[spikes.channels] = 1
    return float(np.packbits(bits).view("<f4")[0])


@saveable
@attrs.frozen
class Critic(Stage):
    """Learns what each state is worth, by TD(λ). It is ordinary numerical code, and not neurons.

    Each cycle with input is a step, whose state is worth the sum of a value for each channel that
    spikes. The inlet ``reward`` takes a :class:`NumberInput`. A spike at ``end`` ends the episode:
    on channel 0 if nothing could follow, and on channel 1 if it was only cut short. The error is::

        reward + discount * this state's worth - the last state's worth

    It is put out in units of its own usual size, as one spike whose channel tells how large it is.
    Connect that to a modulator ``via=critic.synapses``. The values belong to the run.

    :param channels: how many of the input's channels count, from the first on.
    :param rate: the share of an error by which the last state's worth is corrected.
    :param decay: λ, which says how far back an error is passed.
    """

    channels: int = checks.field(checks.whole, 1)
    discount: float = checks.non_negative(0.95, 1)
    rate: float = checks.non_negative(0.15, 1)
    decay: float = checks.non_negative(0.7, 1)

    is_prompt = ignores_silence = True

    @property
    def synapses(self) -> list[StaticSynapse]:
        """Those that turn its spike back into the error: one for good news, and one for bad."""
        return [StaticSynapse(_LEVELS.clip(0)), StaticSynapse((-_LEVELS).clip(0), inhibitory=True)]

    def inlets(self) -> dict[str, int | None]:
        return {"reward": _BITS, "end": None}

    def initial(self) -> dict[str, Any]:
        return {"values": np.zeros(self.channels), "recent": [], "power": 0.0, "steps": 0}

    def output_size(self, input_size: int) -> int:
        return len(_LEVELS)

    def transform(
        self, spikes: Spikes, rng: np.random.Generator, state: Any, reward: Spikes, end: Spikes
    ) -> Spikes | None:
        present = spikes.channels[spikes.channels < self.channels]
        if not len(present):
            return None
        recent = state.recent
        state.recent = [] if len(end) else [present, *recent[: _TRACE_LENGTH - 1]]
        if not recent:
            return None
        worth = 0.0 if TERMINATED in end.channels else state.values[present].sum()
        error = float(number_in(reward) + self.discount * worth - state.values[recent[0]].sum())
        for age, channels in enumerate(recent):
            share = self.rate * (self.discount * self.decay) ** age / len(channels)
            state.values[channels] += share * error
        state.steps += 1
        state.power += (error**2 - state.power) / min(state.steps, _USUAL_OVER)
        scaled = error / math.sqrt(state.power) if state.power else 0.0
        level = np.array([np.abs(_LEVELS - scaled).argmin()])
        return trusted(level, np.zeros(1), len(_LEVELS), spikes.duration)
