"""Small stages that steer spikes: a gate, a switch, and two ways to make one pattern of several."""

from typing import Any

import attrs
import numpy as np

from nmem.components.stages import Stage
from nmem.core import checks, randomness
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes
from nmem.errors import InvalidValueError

_BINDING = randomness.stream(0, "binding")


@saveable
@attrs.frozen
class Gate(Stage):
    """Passes its input on in the cycles in which its inlet ``open`` has a spike."""

    passes_teaching = ignores_silence = True

    def inlets(self) -> dict[str, int | None]:
        return {"open": None}

    def transform(self, spikes: Spikes, rng: np.random.Generator, open: Spikes) -> Spikes | None:
        return spikes if len(open) else None


@saveable
@attrs.frozen
class Switch(Stage):
    """Passes its input on from a spike at its inlet ``on`` until one at ``off``, which wins a tie.

    It suits a teacher, whose lesson lasts for many cycles.

    :param on: whether it is on at rest.
    """

    on: bool = checks.field(checks.flag, default=False)

    passes_teaching = ignores_silence = True

    def inlets(self) -> dict[str, int | None]:
        return {"on": None, "off": None}

    def initial(self) -> dict[str, Any]:
        return {"on": self.on}

    def transform(
        self, spikes: Spikes, rng: np.random.Generator, state: Any, on: Spikes, off: Spikes
    ) -> Spikes | None:
        state.on = (state.on or len(on) > 0) and not len(off)
        return spikes if state.on else None


@saveable
@attrs.frozen(init=False)
class Join(Stage):
    """Its inlets side by side, in the order of their names here, each on channels of its own."""

    names: tuple[str, ...]

    takes_spikes = False

    def __init__(self, *inlets: str, names: tuple[str, ...] = ()) -> None:
        given = tuple(checks.instance("an inlet's name", each, str) for each in inlets or names)
        if not given or len(set(given)) < len(given):
            raise InvalidValueError(
                f"Join needs one or more inlets of different names, got {given}"
            )
        self.__attrs_init__(given)  # type: ignore[attr-defined, unused-ignore]

    def inlets(self) -> dict[str, int | None]:
        return dict.fromkeys(self.names)

    def output_size(self, *own_size: Any, **inlet_sizes: int) -> int:
        return sum(inlet_sizes.values())

    def transform(self, *spikes_and_rng: Any, **inlets: Any) -> Spikes:
        parts = [inlets[name] for name in self.names]
        starts = np.cumsum([0, *(part.size for part in parts)])
        channels = np.concatenate([part.channels + start for part, start in zip(parts, starts)])
        times = np.concatenate([part.times for part in parts])
        return Spikes(channels, times, starts[-1], parts[0].duration)


@saveable
@attrs.frozen
class Bind(Stage):
    """Makes of its inlets ``left`` and ``right`` one pattern, which is unlike both.

    Each spike on the left is moved by an amount that its nearest channel on the right decides. So
    two bindings are alike only if both of their parts are. With either part silent, so is it.
    """

    takes_spikes = False

    def inlets(self) -> dict[str, int | None]:
        return {"left": None, "right": None}

    def output_size(self, input_size: int, left: int, right: int) -> int:
        return left

    def transform(
        self, spikes: Spikes, rng: np.random.Generator, left: Spikes, right: Spikes
    ) -> Spikes | None:
        if not len(right):
            return None
        choices = np.unique(right.channels)
        nearest = choices.searchsorted(left.channels * right.size // left.size) % len(choices)
        channels = randomness.below(left.size, _BINDING, left.channels, choices[nearest])
        return Spikes(channels, left.times, left.size, left.duration)
