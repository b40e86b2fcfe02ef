"""What an agent acts on: the present and the recalled past, as one pattern."""

from functools import cached_property

import attrs
import numpy as np

from nmem.acting.senses import LEVELS, Layout
from nmem.components.stages import Stage
from nmem.core import randomness
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes, trusted
from nmem.spaces.space import Space

LONGEST_LAG = 64
#: What the memory plays in each step, in order: the present, the first step, and the last 64.
LAGS = (0, None, *range(1, LONGEST_LAG + 1))
_PRESENT, _FIRST, _LAST = range(3)

_FEATURE_BITS = 11
FEATURES = 2**_FEATURE_BITS
STATE_CHANNELS = FEATURES + LONGEST_LAG + 2  # the features, each age, and one that always spikes

_MOST_PAIRED = 6  # symbols
_TILINGS, _OWN_TILINGS = 8, 4
# The narrowest fields of a reading, of its change and of its sum, in levels; tuned on CartPole.
_WIDTHS = np.array([[200], [20], [2000]])
_FIELDS_A_WIDTH = np.array([[1], [1], [2]])


@saveable
@attrs.frozen(eq=False, slots=False)
class Context(Stage):
    """Turns the memory's answers, which come `slot` ms apart, into one volley of spikes.

    It is ordinary numerical code, and holds nothing from one cycle to the next. In order, it has:

    - *features* of the present, which share channels by a hash. They are its symbols, alone and
      paired with those of the first and the last step, and overlapping fields of its readings, of
      their changes and of their recent sums;
    - the number of earlier steps that were recalled, and a channel that always spikes;
    - each symbol of each recalled step, on a channel for that symbol at that lag.
    """

    space: Space
    slot: float

    ignores_silence = True

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.space)

    @cached_property
    def _hashing(self) -> np.ndarray:
        """A row for each feature: a random multiplier for each of `_numbers` that it depends on."""
        symbols, places = self.layout.symbols, len(_WIDTHS) * self.layout.readings
        present, first, last = np.arange(3 * symbols).reshape(3, -1).tolist()
        cells = (3 * symbols + np.arange(_TILINGS * places)).reshape(_TILINGS, -1).tolist()
        features = [present, present + first, present + last] if symbols else []
        if symbols > 1:
            features += [[each] for each in present]
            features += [[a, b] for a in present[:_MOST_PAIRED] for b in first[:_MOST_PAIRED]]
        if places:
            features += [present + tiling[: -self.layout.readings] for tiling in cells]  # no sums
            features += [[cell] for tiling in cells[:_OWN_TILINGS] for cell in tiling]
        used = np.zeros((len(features), 3 * symbols + _TILINGS * places + 1), np.uint64)
        for row, columns in zip(used, features):
            row[[*columns, -1]] = 1
        multipliers = randomness.bits(randomness.stream(0, "features"), np.arange(used.size))
        return used * multipliers.reshape(used.shape)

    @cached_property
    def _shifts(self) -> np.ndarray:
        odd = 2 * np.arange(len(_WIDTHS) * self.layout.readings) + 1
        return np.arange(_TILINGS)[:, None] * odd / _TILINGS % 1

    @property
    def feature_count(self) -> int:
        """How many features spike in each step."""
        return len(self._hashing)

    def output_size(self, input_size: int) -> int:
        return STATE_CHANNELS + LONGEST_LAG * self.layout.symbol_channels

    def transform(self, spikes: Spikes, rng: np.random.Generator) -> Spikes | None:
        if not len(spikes):
            return None
        layout, neurons = self.layout, spikes.channels
        slots = np.minimum(spikes.times / self.slot + 0.01, len(LAGS) - 1).astype(np.int64)
        blocks = layout.block_of[neurons]
        steps = np.full((len(LAGS), len(layout.starts)), -1)
        steps[slots, blocks] = neurons - layout.starts[blocks]
        hashes = self._hashing @ self._numbers(steps).astype(np.uint64)
        features = np.unique(hashes >> np.uint64(64 - _FEATURE_BITS)).astype(np.int64)
        age = np.count_nonzero(steps[_LAST:, 0] >= 0)
        is_past = (slots >= _LAST) & (neurons < layout.symbol_channels)
        past = (slots[is_past] - _LAST) * layout.symbol_channels + neurons[is_past]
        constant = STATE_CHANNELS - 1
        channels = np.concatenate([features, [FEATURES + age, constant], STATE_CHANNELS + past])
        return trusted(channels, np.zeros(len(channels)), self.output_size(0), spikes.duration)

    def _numbers(self, steps: np.ndarray) -> np.ndarray:
        """The symbols of three steps, the field of each reading in each tiling, and a one."""
        layout = self.layout
        symbols = steps[[_PRESENT, _FIRST, _LAST], : layout.symbols].ravel()
        if not layout.readings:
            return np.append(symbols, 1)
        now = layout.readings_in(steps[[_PRESENT]])[0] - LEVELS / 2
        past = layout.readings_in(steps[_LAST:][steps[_LAST:, 0] >= 0]) - LEVELS / 2
        change = now - (past[0] if len(past) else now)
        places = np.arcsinh([now, change, past.sum(axis=0)] / _WIDTHS) * _FIELDS_A_WIDTH
        fields = np.floor(places.ravel() + self._shifts).astype(np.int64)
        return np.concatenate([symbols, fields.ravel(), [1]])
