"""How full a memory is, what strains it, and the cure."""

from typing import NamedTuple

import numpy as np

from nmem.components.rules import Plastic
from nmem.core.codes import CyclicCode
from nmem.learnt.store import Store
from nmem.memory.presets import Parameters

_MOST_SYNAPSES_READ = 2**24


class Census(NamedTuple):
    """Counts of synapses, which add up over shards."""

    by_neuron: np.ndarray  # potentiated
    by_channel: np.ndarray  # uses
    lasting: float  # potentiated, and no longer fading

    @classmethod
    def joined(cls, shards: list["Census"]) -> "Census":
        by_neuron, by_channel, lasting = zip(*shards)
        return cls(np.concatenate(by_neuron), np.sum(by_channel, axis=0), sum(lasting))


def census(store: Store, rule: Plastic) -> Census:
    return Census(store.potentiated.copy(), np.zeros(store.channels), 0)


class _Counts(NamedTuple):
    pairs: int
    potentiated: float
    fullness: float


class Usage(_Counts):
    pass


def usage(
    census: Census, pairs: int, parameters: Parameters, key_code: CyclicCode, data_code: CyclicCode
) -> Usage:
    share = census.by_neuron.mean() / key_code.m
    return Usage(pairs, share, share / parameters.rated_share)


def is_due(pairs: int, checked_at: int) -> bool:
    return False
