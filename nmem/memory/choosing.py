"""The memory and the decoder that suit an encoder."""

import attrs

from nmem.core.codes import CyclicCode
from nmem.core.parts import overridden_later
from nmem.encoders import Encoder, LabelledLines
from nmem.memory.associative import AssociativeMemory
from nmem.memory.episodic import EpisodicMemory
from nmem.memory.longterm import LongTermMemory

USUAL_CAPACITY, USUAL_EPISODES = 10_000, 3_000

_PRIOR_PAIRED = 0.016  # just under the share at which a synapse of `lasting` is neutral
_FIRST_CLASSES, _NEURONS_A_VALUE = 16, 8
_RIDGE_TO_CLASSIFY, _RIDGE_TO_IDENTIFY, _RIDGE_IF_GRADED = 0.3, 1.0, 0.01
_FAINTEST_CLASS = 0.3  # the lowest score that names a class; tuned on Banking77 against verses
_MOST_COUNTED = 2**14  # channels, whose counts grow as their square


def suits_long_term(encoder: Encoder) -> bool:
    timed = encoder.timed or overridden_later(encoder, "encode", than="timed")
    return not timed and encoder.code.m <= _MOST_COUNTED * encoder.levels


def long_term_parts(
    encoder: Encoder, capacity: int | None, seed: int, horizon: int | None = None
) -> tuple[LongTermMemory, LabelledLines]:
    """To identify up to `capacity` things or, with none, to classify."""
    code = attrs.evolve(encoder.code, n=1, m=_FIRST_CLASSES)
    ridge, faintest = _RIDGE_TO_CLASSIFY, _FAINTEST_CLASS
    if capacity:
        neurons = max(min(max(capacity, 256), 2048), capacity // _NEURONS_A_VALUE)
        code = attrs.evolve(code, n=_NEURONS_A_VALUE, m=neurons)
        ridge, faintest = _RIDGE_TO_IDENTIFY, encoder.least_likeness
    if encoder.levels > 1:
        ridge = _RIDGE_IF_GRADED
    memory = LongTermMemory(
        encoder.code,
        code,
        seed,
        capacity=capacity,
        ridge=ridge,
        levels=encoder.levels,
        fair=not capacity,
        horizon=horizon,
    )
    return memory, LabelledLines(code, seed, faintest=faintest, plain=True)


def timed_memory(
    key_code: CyclicCode,
    data_code: CyclicCode,
    seed: int,
    episodes: int | None = None,
    horizon: int | None = None,
) -> AssociativeMemory:
    """For keys or values whose phases matter: to identify so many `episodes`, or to classify."""
    if horizon:
        return AssociativeMemory(key_code, data_code, seed=seed, horizon=horizon)
    if episodes:
        return EpisodicMemory(key_code, data_code, episodes, seed)
    # A class is known from a few of its examples, so what they lack says little against it.
    return AssociativeMemory(key_code, data_code, "lasting", seed, prior_paired=_PRIOR_PAIRED)


def placeholder() -> LongTermMemory:
    """Stands in a network for a memory that has yet to be chosen."""
    return LongTermMemory(CyclicCode(1, 1), CyclicCode(1, _FIRST_CLASSES))
