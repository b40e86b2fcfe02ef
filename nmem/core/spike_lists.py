"""Spikes to and from Neo spike trains and PyNN's lists of spike times."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nmem.core import arrays, checks, extras, limits, units
from nmem.core.codes import Pattern
from nmem.core.spikes import Spikes
from nmem.errors import InvalidTypeError, InvalidValueError


def _train(signal: Any) -> Spikes:
    signal = signal.repeat(1) if isinstance(signal, Pattern) else getattr(signal, "spikes", signal)
    return checks.instance("what is converted", signal, Spikes)


def to_spike_times(signal: Any) -> list[list[float]]:
    """Each channel's times in ms, as ``SpikeSourceArray(spike_times=...)`` takes them.

    `signal` is a spike train, a pattern or an answer.

    >>> to_spike_times(Spikes([2, 0, 2], [5.0, 1.0, 3.0], size=3, duration=10.0))
    [[1.0], [], [3.0, 5.0]]
    """
    spikes = _train(signal)
    times: list[list[float]] = [[] for _ in range(spikes.size)]
    for channel, time in zip(spikes.channels.tolist(), spikes.times.tolist()):
        times[channel].append(time)
    return times


def from_spike_times(spike_times: Iterable[Any], duration: float) -> Spikes:
    """A spike train of `duration` ms from each channel's list, array or PyNN ``Sequence``."""
    trains = [
        checks.times(f"the times of channel {index}", _unwrapped(each))
        for index, each in _by_channel(spike_times)
    ]
    channels = np.arange(len(trains)).repeat([len(train) for train in trains])
    return Spikes(channels, np.concatenate([[], *trains]), len(trains), duration)


def _by_channel(trains: Any) -> Iterable[tuple[int, Any]]:
    """A dict, such as Brian2's ``spike_trains()``, is keyed by channel."""
    if not isinstance(trains, Mapping):
        return enumerate(trains)
    size = 1 + max((checks.whole("a channel", each, 0, limits.SIZE) for each in trains), default=-1)
    return ((channel, trains.get(channel, ())) for channel in range(size))


def _unwrapped(train: Any) -> Any:
    return (
        train
        if units.has_units(train) or arrays.is_array(train)
        else getattr(train, "value", train)
    )


def as_spikes(recording: Any) -> Spikes:
    """From Spikes, Neo trains, or lists of times, which span their first spike to their last."""
    return spikes_and_start(recording)[0]


def spikes_and_start(recording: Any) -> tuple[Spikes, float]:
    """:func:`as_spikes`, and what was taken off the times of lists (ms)."""
    if isinstance(recording, Spikes):
        return recording, 0.0
    if not isinstance(recording := getattr(recording, "spiketrains", recording), Iterable):
        raise InvalidTypeError(f"a recording is Spikes or each unit's times, got {recording!r}")
    trains = [each for _, each in _by_channel(recording)]
    if trains and hasattr(trains[0], "t_stop"):
        return from_neo(trains), 0.0
    trains = [checks.times("a unit's times", _unwrapped(each)) for each in trains]
    every = np.concatenate([[], *trains])
    start, span = (every.min(), np.ptp(every)) if len(every) else (0, 0)
    spikes = from_spike_times([each - start for each in trains], span * (1 + 1e-9) or 1)
    return spikes, float(start)


def to_neo(signal: Any) -> list[Any]:
    """A ``neo.SpikeTrain`` for each channel of a spike train, pattern or answer."""
    neo, spikes = extras.require("neo", "neo"), _train(signal)
    return [
        neo.SpikeTrain(times, t_stop=spikes.duration, units="ms", source_index=channel)
        for channel, times in enumerate(to_spike_times(spikes))
    ]


def from_neo(trains: Any, size: int | None = None) -> Spikes:
    """A channel for each train of a list or ``neo.Segment``, timed from the earliest start.

    Trains that each have their own ``source_index``, as PyNN's do, go to those channels. `size` is
    the number of channels, if there are more. Neo allows a spike at ``t_stop`` itself; it goes to
    the last instant of the train.
    """
    kind = extras.require("neo", "neo").SpikeTrain
    trains = [trains] if isinstance(trains, kind) else list(getattr(trains, "spiketrains", trains))
    if not trains:
        raise InvalidValueError("there are no spike trains to convert")
    if not all(isinstance(train, kind) for train in trains):
        raise InvalidTypeError("expected neo.SpikeTrain objects; for lists, use from_spike_times")

    def in_ms(quantity: Any) -> np.ndarray:
        return np.asarray(quantity.magnitude, np.float64) * float(quantity.units.rescale("ms"))

    start = min(float(in_ms(train.t_start)) for train in trains)
    duration = round(max(float(in_ms(train.t_stop)) for train in trains) - start, 9)
    last = np.nextafter(duration, 0)
    times = (np.round(in_ms(train) - start, 9).clip(0, last) for train in trains)
    sources = [train.annotations.get("source_index") for train in trains]
    indexed = None not in sources and len(set(sources)) == len(sources)
    spikes = from_spike_times(dict(zip(sources, times)) if indexed else times, duration)
    return Spikes(spikes.channels, spikes.times, size or spikes.size, duration)
