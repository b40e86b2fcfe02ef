"""Stages: nodes that turn spikes into spikes on the host, a cycle at a time."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from nmem.core import checks, clock, limits, parts, randomness
from nmem.core.codes import Pattern
from nmem.core.events import NO_EVENTS, Events, in_order, merge
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes, from_events, to_events
from nmem.errors import InvalidTypeError, InvalidValueError


class Place(NamedTuple):
    """What a stage knows of the network around it."""

    name: str
    key: int  #: for randomness
    dt: float
    period: int  #: steps in a cycle
    size_in: int
    size_out: int


class Stage:
    """Base of stages. A subclass defines :meth:`transform`.

    A stage that only inputs feed sees each cycle before it is played, and adds no delay. One that
    lies after neurons, or on a loop, has to wait for the cycle to end, and answers one cycle late.
    """

    takes_spikes: ClassVar[bool] = True  #: whether an edge may end at the stage itself
    passes_teaching: ClassVar[bool] = False  #: whether what it makes of a teacher's spikes teaches
    #: Whether it adds no delay when it hears only inputs and other stages, even after neurons.
    is_prompt: ClassVar[bool] = False
    #: Whether a cycle in which it hears nothing can be skipped, as it would then do nothing.
    ignores_silence: ClassVar[bool] = False
    #: A population in its network, whose :class:`Mode` it gets as the keyword ``mode``.
    serves: ClassVar[str | None] = None
    keeps_step: ClassVar[bool] = False  #: whether it is late when another such in its network is

    def inlets(self) -> dict[str, int | None]:
        """Its named inlets, each with its number of channels, or None for any.

        An edge ends at one as ``"node.inlet"``. :meth:`transform` gets each as a keyword.
        """
        return {}

    def initial(self) -> dict[str, Any]:
        """Its variables, with their values at rest. They belong to the run, and reset with it.

        If there are any, :meth:`transform` gets them as the attributes of the keyword ``state``.
        """
        return {}

    def transform(
        self, spikes: Spikes, rng: np.random.Generator, *unused: Any, **named: Any
    ) -> Spikes | Pattern | None:
        """One cycle of output for one cycle of input; None is silence.

        `rng` depends only on the network's seed, the node's name and the cycle's number.
        """
        raise NotImplementedError(f"{type(self).__name__} must define transform(spikes, rng)")

    def output_size(self, input_size: int, *unused: Any, **inlet_sizes: Any) -> int:
        """The number of output channels, given those of its input and, if it asks, its inlets."""
        return input_size

    def accepted_size(self) -> int | None:
        """The number of input channels, for a stage that accepts only one."""
        return None

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        """:meth:`transform` for several cycles, in whole steps.

        A stage with no inlets and no variables may override it too, for speed.
        """
        outputs = []
        for cycle in cycles:
            start = cycle * place.period
            heard = events.between(start, start + place.period).shifted(-start)
            output = self.transform(
                from_events(heard, place.size_in or place.size_out, place.period, place.dt),
                np.random.default_rng([place.key, cycle]),
            )
            outputs.append(as_events(output, place).shifted(start))
        return merge(outputs)


def size_of(stage: Stage, input_size: int, inlet_sizes: dict[str, int]) -> int:
    asks = len(inspect.signature(stage.output_size).parameters) > 1
    return stage.output_size(input_size, **(inlet_sizes if asks else {}))


def transformed(stage: Stage, events: Events, cycles: range, place: Place) -> Events:
    """The output of whichever of a stage's two methods was overridden last."""
    if parts.overridden_later(stage, "transform", than="transform_cycles"):
        return Stage.transform_cycles(stage, events, cycles, place)
    return stage.transform_cycles(events, cycles, place)


def as_events(output: object, place: Place) -> Events:
    if output is None:
        return NO_EVENTS
    if isinstance(output, Pattern):
        output = output.repeat(1)
    if not isinstance(output, Spikes):
        raise InvalidTypeError(
            f"stage {place.name!r} must return Spikes, a Pattern or None, "
            f"got {type(output).__name__}"
        )
    if output.size != place.size_out:
        raise InvalidValueError(
            f"stage {place.name!r} must return {place.size_out} channels, got {output.size}"
        )
    return to_events(output, place.dt)


@saveable
@attrs.frozen
class FunctionStage(Stage):
    """Calls `function` with each cycle's :class:`Spikes`; it returns Spikes, a pattern or None.

    Give `size` if the output has another number of channels than the input.
    """

    function: Callable[[Spikes], Spikes | Pattern | None] = checks.field(checks.instance, Callable)
    size: int | None = checks.field(checks.whole, 1, limits.SIZE, default=None)

    def transform(self, spikes: Spikes, rng: np.random.Generator) -> Spikes | Pattern | None:
        return self.function(spikes)

    def output_size(self, input_size: int) -> int:
        return self.size or input_size


@saveable
@attrs.frozen
class JitterStage(Stage):
    """Moves each spike by a normal draw of `sd` ms, wrapping round within its cycle."""

    sd: float = checks.duration(zero=True)

    def transform(self, spikes: Spikes, rng: np.random.Generator) -> Spikes:
        times = (spikes.times + rng.normal(0, self.sd, len(spikes))) % spikes.duration
        return Spikes(spikes.channels, times % spikes.duration, spikes.size, spikes.duration)

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        shifts = clock.to_steps(self.sd * randomness.normal(place.key, *events), place.dt)
        phases = events.steps % place.period
        return in_order(events.steps - phases + (phases + shifts) % place.period, events.channels)


@saveable
@attrs.frozen
class FoldStage(Stage):
    """Folds its input onto `size` channels: a spike on channel c goes to ``c % size``."""

    size: int = checks.field(checks.whole, 1, limits.SIZE)

    def output_size(self, input_size: int) -> int:
        return self.size

    def transform(self, spikes: Spikes, rng: np.random.Generator) -> Spikes:
        return Spikes(spikes.channels % self.size, spikes.times, self.size, spikes.duration)

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        return in_order(events.steps, events.channels % self.size)


@saveable
@attrs.frozen
class PoissonNoiseSource(Stage):
    """Independent Poisson spikes at `rate` Hz on each of `size` channels. It takes no input."""

    size: int = checks.field(checks.whole, 1, limits.SIZE)
    rate: float = checks.non_negative(high=limits.NOISE_RATE)

    takes_spikes = False

    def output_size(self, input_size: int) -> int:
        return self.size

    def transform(self, spikes: Spikes, rng: np.random.Generator) -> Spikes:
        count = rng.poisson(self.rate * self.size * spikes.duration / 1000)
        times = rng.uniform(0, spikes.duration, count) % spikes.duration
        return Spikes(rng.integers(self.size, size=count), times, self.size, spikes.duration)

    def transform_cycles(self, events: Events, cycles: range, place: Place) -> Events:
        mean = self.rate * self.size * place.period * place.dt / 1000
        if mean == 0:
            return NO_EVENTS
        limits.require_memory(f"the spikes of {place.name!r}", 100 * mean * len(cycles))
        numbers = np.arange(cycles.start, cycles.stop)
        counts = randomness.poisson(mean, place.key, numbers)
        cycle = numbers.repeat(counts)
        rank = np.arange(len(cycle)) - (counts.cumsum() - counts).repeat(counts)
        slots = randomness.below(self.size * place.period, place.key, cycle, rank)
        channels, phases = np.divmod(slots, place.period)
        return in_order(cycle * place.period + phases, channels)
