"""Short sounds, such as spoken words."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nmem.core import arrays, checks, extras, limits
from nmem.core.saveable import saveable
from nmem.encoders.fittable.vector import CyclicNofMEncoder
from nmem.encoders.reading.resampling import contrast
from nmem.errors import FileError, InvalidValueError

_FRAME, _HOP, _PADDED = 0.025, 0.005, 0.064  # seconds
_LOWEST = 80.0  # Hz
_TRIM = 10**-2.5  # of the loudest frame's power
_FLOOR = 1e-5  # of the loudest band's power
_CEPSTRA = 13  # enough for the shape of a spectrum, and too few for its pitch
_LIFT = 0.8  # evens out the cepstra, of which the first would swamp the rest
_DWELL = 0.25  # a moment's share of the frames grows with this power of its loudness
_MOST_CHANNELS = 16
_BLOCK = 2**16  # samples


@saveable
@attrs.define(eq=False, slots=False, kw_only=True)
class AudioEncoder(CyclicNofMEncoder):
    """A sound file, a pair of samples and their rate in either order, or samples at `rate` Hz.

    Channels are mixed, quiet ends are trimmed, and what is left becomes `frames` mel cepstra, from
    `bands` bands up to `top` Hz. Loudness, length and sample rate are ignored. Silence gives one
    fixed pattern.
    """

    rate: float | None = checks.positive(None)
    bands: int = checks.field(checks.whole, _CEPSTRA, 128, default=24)
    frames: int = checks.field(checks.whole, 1, 1024, default=16)
    top: float = checks.field(checks.real, 2 * _LOWEST, 1e6, default=3700.0)

    def features(self, value: Any) -> np.ndarray:
        samples, rate = self._sound(value)
        if not len(samples) or np.ptp(samples) == 0:
            return np.zeros(self.frames * _CEPSTRA)
        power = self._mel_power((samples - samples.mean()) / np.ptp(samples), rate)
        loudness = power.sum(axis=1)
        loud = np.flatnonzero(loudness >= _TRIM * loudness.max())
        word = slice(loud[0], loud[-1] + 1)
        levels = np.log(power[word] + _FLOOR * power.max() + 1e-30)
        frames = self._framing(loudness[word] ** _DWELL + 1e-30) @ levels
        orders = np.arange(_CEPSTRA)
        waves = np.cos(np.pi * np.outer(np.arange(self.bands) + 0.5, orders) / self.bands)
        waves *= (1 + orders) ** _LIFT / np.linalg.norm(waves, axis=0)
        return contrast((frames - frames.mean()) @ waves)

    def _framing(self, dwell: np.ndarray) -> np.ndarray:
        """By (frame, moment): overlapping means, spaced evenly in `dwell` rather than in time."""
        places = (dwell.cumsum() - dwell / 2) / dwell.sum() * self.frames
        distances = (np.arange(self.frames)[:, None] + 0.5 - places) ** 2
        weights = dwell * np.exp((distances.min(axis=1, keepdims=True) - distances) / 2)
        return weights / weights.sum(axis=1, keepdims=True)

    def _sound(self, value: Any) -> tuple[np.ndarray, float]:
        if isinstance(value, str | os.PathLike):
            value = _read(Path(value))
        samples, rate = value, self.rate
        if isinstance(value, tuple) and len(value) == 2 and np.ndim(value[0]) != np.ndim(value[1]):
            rate, samples = sorted(value, key=np.ndim)
        if rate is None:
            raise InvalidValueError("give (samples, rate), or set the encoder's rate in Hz")
        samples = arrays.numbers("audio samples", arrays.in_order(samples))
        checks.whole("the number of samples in a sound", samples.size, 0, limits.MEDIA_VALUES)
        limits.require_memory("this sound", 40 * samples.size)
        samples = checks.finite_array("audio samples", samples)
        if samples.ndim == 2 and min(samples.shape) <= _MOST_CHANNELS:
            samples = (
                samples.mean(axis=int(np.argmin(samples.shape))) if samples.size else np.zeros(0)
            )
        if samples.ndim != 1:
            raise InvalidValueError(f"audio has shape (samples[, channels]), got {samples.shape}")
        return samples, checks.real("the sample rate", rate, 200, 1e7)

    def _mel_power(self, samples: np.ndarray, rate: float) -> np.ndarray:
        """Frames are cut in seconds and bands in Hz, so that no resampling is needed."""
        width, size = round(_FRAME * rate), round(_PADDED * rate)
        frames = sliding_window_view(np.pad(samples, width), width)
        starts = np.arange(0, len(frames), _HOP * rate).astype(int)
        mels = np.linspace(np.log1p(_LOWEST / 700), np.log1p(self.top / 700), self.bands + 2)
        edges, hertz = 700 * np.expm1(mels), np.fft.rfftfreq(size, 1 / rate)
        filters = np.array(
            [np.interp(hertz, edges[i : i + 3], [0, 1, 0]) for i in range(self.bands)]
        )
        blocks = np.array_split(starts, 1 + len(starts) // 512)
        spectra = (np.fft.rfft(frames[block] * np.hanning(width), size) for block in blocks)
        return np.concatenate([abs(spectrum) ** 2 @ filters.T for spectrum in spectra])


def _read(path: Path) -> tuple[np.ndarray, float]:
    soundfile = extras.require("soundfile", "audio")
    if path.suffix.lower() == ".raw":
        raise FileError(f"{path} has no header to give its rate and format; pass (samples, rate)")
    with path.open("rb") as file:
        try:
            with soundfile.SoundFile(file) as sound:
                return np.concatenate([*_blocks(sound, path)]), sound.samplerate
        except soundfile.LibsndfileError as error:
            raise FileError(f"{path} is not a readable recording: {error.error_string}") from None


def _blocks(sound: Any, path: Path) -> Iterator[np.ndarray]:
    """Some formats do not know their length, and soundfile would seek in them after each read."""
    sound.seekable, count = lambda: False, 0
    while True:
        block = sound.read(_BLOCK, always_2d=True)
        count = checks.whole(
            f"the number of samples in {path}", count + block.size, 0, limits.MEDIA_VALUES
        )
        limits.require_memory(f"reading {path}", 40 * count)
        yield block.mean(axis=1)
        if len(block) < _BLOCK:
            return
