"""The predictor."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple, Self

import numpy as np

from nmem.backends import registry
from nmem.components.inputs import Port
from nmem.core import arrays, checks
from nmem.core.codes import CyclicCode, Pattern, from_phases
from nmem.core.guard import Lock, uninterrupted
from nmem.core.saveable import Saveable, saveable
from nmem.errors import InvalidTypeError, InvalidValueError
from nmem.files import saving
from nmem.files.atomic import PathLike
from nmem.graph.network import Network
from nmem.graph.wiring import Composite, Fed, Wiring
from nmem.plots import notebook
from nmem.watching import track as track  # which old files name
from nmem.watching.forecasting import Forecasting, Moment, Verdict
from nmem.watching.lookout import Lookout

Bound = float | Mapping[str, float] | None

_LARGEST = 1e150
_EPOCH = datetime.datetime(1970, 1, 1)
_UNNAMED = ""
_SURPRISE = CyclicCode(100, 100)


class _Told(Port):
    """An input that takes numbers from a run, and no edges. It plays the surprise."""

    code = _SURPRISE
    takes_spikes = False


def _spikes(surprise: float) -> Pattern:
    channels = np.arange(round(surprise * _SURPRISE.m))
    return from_phases(_SURPRISE, channels, channels * _SURPRISE.steps // _SURPRISE.m)


class _Pair(NamedTuple):
    surprise: float
    expected: Any


class Reading(_Pair):
    """What a :class:`Predictor` makes of one reading. It unpacks as ``(surprise, expected)``.

    `surprise` is from 0 to 1, judged before the reading was learnt, and 0.5 is worth an alarm.
    `expected` is the value `ahead` readings from now, in a dict if it came in one; or None.
    """

    #: Why it is surprising, in a few words; None if it is not at all.
    reason: str | None = None


@saveable
class Predictor(Composite, Saveable):
    """Watches a stream of numbers, says how surprising each is, and forecasts a later one.

    It learns as it goes, in fixed memory, and needs no training. Both answers are read from the
    spike times of its neurons.

    As a node of a :class:`Network`, a run gives it ``"name.reading"``, and perhaps ``"name.time"``.
    It puts out 100 spikes a cycle for a surprise of 1, and :meth:`Result.value` is the
    :class:`Reading`. Its neurons are small networks of its own, which run on its own `backend`.

    :param low: if given, a reading below it has a surprise of 1. It may be a dict, by name.
    :param high: the same, for readings above it. The scale of the stream is learnt either way.
    :param ahead: how many readings on the forecast is for.
    :param horizon: what has not happened for about this many readings is forgotten.
    :param keep_alarms: if True, readings that raise an alarm are not learnt, so the same event is
        an alarm however often it comes. It can be set at any time.

    >>> watch = Predictor()
    >>> readings = [watch.observe(step % 10) for step in range(300)]
    >>> round(readings[-2].expected), readings[-1].surprise < 0.5 < watch.observe(15).surprise
    (9, True)
    """

    is_self_taught = True
    keep_alarms = False

    def __init__(
        self,
        low: Bound = None,
        high: Bound = None,
        ahead: int = 1,
        seed: int = 0,
        *,
        horizon: int = 20_000,
        keep_alarms: bool = False,
        backend: str = "numba",
    ) -> None:
        self.low, self.high = _checked("low", low), _checked("high", high)
        self.ahead, self.seed = checks.whole("ahead", ahead, 1, 10**5), checks.whole("seed", seed)
        self.horizon, self.backend = checks.whole("horizon", horizon, 10), backend
        self.keep_alarms = checks.flag("keep_alarms", keep_alarms)
        registry.can_learn(backend)  # refuses an unknown name
        for name in self._bounded or [_UNNAMED]:
            if (limits := self._limits(name))[0] > limits[1]:
                raise InvalidValueError(f"low must not be above high, got {limits}")
        self.lock = Lock()
        self._tracks: dict[str, Forecasting] = {}
        self._seconds = 0.0

    def observe(self, value: Any, time: Any = None) -> Reading:
        """Judge a reading, and then learn it. A gap, NaN or None, teaches nothing.

        A gap is surprising only when readings have been missing for unusually long.

        :param value: a number, or a dict of named numbers. Then the surprise is the largest of
            theirs. The first dict sets the names, and a name that is left out later is a gap.
        :param time: a datetime, seconds since 1970, or None. The time of day and the day of the
            week count, as a clock on the wall shows them, and so does the time since the last
            reading. Times may be uneven, repeated or set back.
        """
        return self._judged(value, time, learn=True)

    def _judged(self, value: Any, time: Any, learn: bool) -> Reading:
        with self.lock:
            numbers, seconds = self._numbers(value), _seconds(time)
            present = {name: each for name, each in numbers.items() if not math.isnan(each)}
            expected = dict[str, float | None].fromkeys(self._tracks or numbers)
            if present and not self._tracks:
                self._begin(sorted(numbers))
            now = self._seconds if seconds is None else seconds
            settings = self.seed, self.backend, learn, self.keep_alarms
            moment = Moment(now, seconds is not None, *settings)
            with uninterrupted(registry.runs_on_host(self.backend)):
                self._seconds = now if present else self._seconds
                for name, number in present.items():
                    self._tracks[name].note(number, moment)
                verdicts = {}
                for name, own in self._tracks.items():
                    if name not in present:
                        verdicts[name] = own.missed(moment)
                        continue
                    cells = own.cells([t for t in self._tracks.values() if t is not own], moment)
                    judged = own.judge(cells, moment)
                    verdicts[name] = self._past_a_limit(name, present[name]) or judged
                    expected[name] = own.expected(cells, moment)
        return _reading(verdicts, expected)

    def _past_a_limit(self, name: str, number: float) -> Verdict | None:
        low, high = self._limits(name)
        if number < low:
            return Verdict(1.0, f"below the limit of {low:g}")
        return Verdict(1.0, f"above the limit of {high:g}") if number > high else None

    @property
    def wiring(self) -> Wiring:
        nodes = {"reading": _Told(), "time": _Told()}
        return Wiring(input="reading", output="reading", nodes=nodes)

    def fed(self, given: dict[str, Any], learning: bool) -> Fed:
        reading = self._judged(given.get("reading"), given.get("time"), learning)
        return Fed({"reading": _spikes(reading.surprise), "time": _spikes(0)}, reading)

    def value_in(self, result: Any, name: str, note: Any) -> Reading | None:
        return note

    def _repr_html_(self) -> str:
        counts = {name or "readings": f"{track.count:,}" for name, track in self._tracks.items()}
        return notebook.table("Predictor", {"ahead": self.ahead, "horizon": self.horizon} | counts)

    @property
    def networks(self) -> dict[str, tuple[Network, Network]]:
        """For each name, or "" for a plain number: those that judge familiarity, and forecast."""
        return {n: (t.familiarity.network, t.forecast.network) for n, t in self._tracks.items()}

    def save(self, path: PathLike) -> None:
        """Save all that has been learnt. A loaded copy goes on to the same results."""
        saving.save(path, self)

    @classmethod
    def load(
        cls, path: PathLike, *, backend: str = "numba", custom: Iterable[Callable] = ()
    ) -> Self:
        """Open a saved predictor."""
        return saving.load_as(cls, path, [cls, *custom], backend)

    def loaded_for(self, backend: str) -> None:
        self.backend = backend

    def _begin(self, names: list[str]) -> None:
        tracks = {name: Lookout.new(self.ahead, self.horizon) for name in names}
        tracks[names[0]].forecast.executor(self.backend)  # compile now, while Ctrl-C can stop it
        self._tracks = dict(tracks)

    @property
    def _bounded(self) -> set[str]:
        return {name for each in (self.low, self.high) if isinstance(each, dict) for name in each}

    def _limits(self, name: str) -> tuple[float, float]:
        low, high = (b.get(name) if isinstance(b, dict) else b for b in (self.low, self.high))
        return -math.inf if low is None else low, math.inf if high is None else high

    def _numbers(self, value: Any) -> dict[str, float]:
        named = isinstance(value, Mapping) or arrays.column_names(value)
        given = arrays.columns(value) if named else {_UNNAMED: value}
        numbers = {str(name): _number(name, each) for name, each in given.items()}
        if not named and math.isnan(numbers[_UNNAMED]):
            return {}
        if self._tracks and numbers.keys() - self._tracks.keys():
            wanted = "plain numbers" if _UNNAMED in self._tracks else f"dicts of {[*self._tracks]}"
            raise InvalidValueError(f"this predictor watches {wanted}, got {value!r:.80}")
        if not self._tracks and (absent := self._bounded - numbers.keys()):
            raise InvalidValueError(f"low or high names {min(absent)!r}, which the reading lacks")
        return numbers

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            return deepcopy(vars(self))

    def saved_fields(self) -> dict[str, Any]:
        names = "low", "high", "ahead", "seed", "horizon", "keep_alarms"
        settings = {name: getattr(self, name) for name in names}
        return settings | {"tracks": self._tracks, "seconds": self._seconds}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        tracks, seconds = fields.pop("tracks"), fields.pop("seconds")
        predictor = cls(**fields)
        predictor._restore(tracks, seconds)
        return predictor

    def _restore(self, tracks: dict[str, Forecasting], seconds: float) -> None:
        self._tracks = {
            name: checks.instance("a track", t, Forecasting) for name, t in tracks.items()
        }
        self._seconds = checks.real("the time", seconds)


def _reading(verdicts: dict[str, Verdict], expected: dict[str, float | None]) -> Reading:
    name = max(verdicts, key=lambda name: verdicts[name].surprise, default=_UNNAMED)
    surprise, reason = verdicts.get(name, Verdict(0.0))
    has_forecast = any(each is not None for each in expected.values())
    reading = Reading(surprise, expected.get(_UNNAMED, expected) if has_forecast else None)
    reading.reason = f"{name}: {reason}" if reason and len(verdicts) > 1 else reason
    return reading


def _checked(name: str, bound: Bound) -> float | dict[str, float] | None:
    if isinstance(bound, Mapping):
        return {str(key): checks.real(f"{name}[{key!r}]", each) for key, each in bound.items()}
    return None if bound is None else checks.real(name, bound)


def _number(name: str, value: Any) -> float:
    what = f"the reading {name!r}" if name else "a reading"
    if value is None or type(value).__name__ in ("NAType", "MaskedConstant"):
        return math.nan
    value = checks.scalar(what, value)
    value = float(value) if type(value).__name__ in ("bool", "Decimal") else value
    is_gap = isinstance(value, float) and math.isnan(value)
    return math.nan if is_gap else checks.real(what, value, -_LARGEST, _LARGEST)


def _seconds(time: Any) -> float | None:
    """On the wall's clock. A time that is missing is None."""
    if isinstance(time, np.datetime64):
        time = (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if time is None or (isinstance(time, float | datetime.date) and time != time):
        return None
    if isinstance(time, datetime.datetime):
        return (time.replace(tzinfo=None) - _EPOCH).total_seconds()
    if isinstance(time, datetime.date):
        return (time - _EPOCH.date()).total_seconds()
    if isinstance(time, str):
        raise InvalidTypeError(f"a time is a datetime or seconds since 1970, got the text {time!r}")
    return checks.real("the time", time)
