"""How full a memory is, what strains it, and the cure."""

from typing import Any, NamedTuple, Self

import numpy as np

from nmem.components.rules import Plastic
from nmem.components.stdp import CyclicSTDPSynapse
from nmem.core.codes import CyclicCode
from nmem.learnt.matrix import STATE_MASK, SynapseMatrix
from nmem.learnt.store import Store, SynapseState
from nmem.memory.presets import Parameters

_GROWTH_BETWEEN_LOOKS = 1.15
_FEWEST_PAIRS = 100  # among fewer, chance alone makes keys alike and neurons uneven
_CROWDED = 1.2  # times the rated load

# Recall breaks down about here: the excess overlap of keys, times their neurons' load to a power.
# Fitted on digits and clothes, under shared labels and under values of their own.
_TOO_ALIKE, _LOAD_POWER = 0.17, 1.5
_STRICTER_FOR_OWN_VALUES = 6  # like keys help each other only if they share a value


class Census(NamedTuple):
    """Counts of synapses, which add up over shards."""

    by_neuron: np.ndarray  # potentiated
    by_channel: np.ndarray  # uses, under cyclic STDP
    lasting: int  # potentiated, and no longer fading

    @classmethod
    def joined(cls, shards: list["Census"]) -> "Census":
        by_neuron, by_channel, lasting = zip(*shards)
        return cls(np.concatenate(by_neuron), np.sum(by_channel, axis=0), sum(lasting))


def census(store: Store, rule: Plastic) -> Census:
    by_channel, lasting = np.zeros(store.channels), 0
    if isinstance(store, SynapseMatrix) and isinstance(rule, CyclicSTDPSynapse):
        for rows in store.row_blocks():
            uses = store.uses(np.arange(store.channels)[rows])
            if rule.horizon:
                potentiated = store.packed[rows] & STATE_MASK == int(SynapseState.POTENTIATED)
                lasting += int(np.count_nonzero(potentiated & (uses >= rule.consolidation)))
                uses = np.minimum(uses, rule.consolidation)  # the rest are of pairs that have faded
            by_channel[rows] = uses.sum(axis=1, dtype=np.uint32)
    return Census(store.potentiated.copy(), by_channel, lasting)


def is_due(pairs: int, looked_at: int) -> bool:
    """Whether the number of pairs has changed enough to be worth reading every synapse again."""
    fewer, more = sorted((pairs, looked_at))
    return more >= _FEWEST_PAIRS and more >= _GROWTH_BETWEEN_LOOKS * fewer


class _Counts(NamedTuple):
    pairs: int
    potentiated: float
    fullness: float


class Usage(_Counts):
    """How full a memory is. It unpacks as ``(pairs, potentiated, fullness)``.

    :ivar pairs: stored, and not forgotten or faded.
    :ivar potentiated: the share of synapses.
    :ivar fullness: that share over the preset's rating, or `crowding` or `likeness` if either is
        past 1 and larger. Recall degrades past 1.
    :ivar crowding: the load of the neurons that are in use, where 1 is their limit.
    :ivar likeness: how alike the stored keys are, where 1 is the limit at this load.
    :ivar lasting: the share of synapses that are potentiated and will not fade.
    :ivar fading: the share that are potentiated and will, unless they are used again.
    :ivar advice: what is wrong and how to cure it, or None.
    """

    crowding: float = 0.0
    likeness: float = 0.0
    lasting: float = 0.0
    fading: float = 0.0
    advice: str | None = None

    def with_details(self, **details: Any) -> Self:
        vars(self).update(details)
        return self

    def __repr__(self) -> str:
        shown = {name: value for name, value in vars(self).items() if name != "advice"}
        figures = (f"{k}={v:.3g}" for k, v in (self._asdict() | shown).items() if k != "pairs")
        return f"Usage(pairs={self.pairs}, {', '.join(figures)})"


def usage(
    counts: Census, pairs: int, parameters: Parameters, key_code: CyclicCode, data_code: CyclicCode
) -> Usage:
    loads, synapses = counts.by_neuron / key_code.m, key_code.m * data_code.m
    share = int(counts.by_neuron.sum()) / synapses
    horizon = getattr(parameters.synapse, "horizon", None)
    lasting = counts.lasting / synapses if horizon else share
    if horizon and share > lasting:  # each lasting pair has about as many synapses as a fading one
        pairs = min(pairs, round(horizon * share / (share - lasting)))
    crowding = likeness = 0.0
    if pairs >= _FEWEST_PAIRS and share and counts.by_channel.any():
        one_lesson = loads.sum() / (pairs * data_code.n)
        load = max(0.0, loads @ loads / loads.sum() - one_lesson) / parameters.rated_share
        shares = counts.by_channel / counts.by_channel.sum()
        excess = key_code.m * (shares @ shares) - key_code.m / key_code.n / pairs - 1
        crowding, likeness = load / _CROWDED, max(0.0, excess) * load**_LOAD_POWER / _TOO_ALIKE
    shared = (
        np.count_nonzero(loads) < len(loads) / 2 or crowding > 2 * share / parameters.rated_share
    )
    likeness *= 1 if shared else _STRICTER_FOR_OWN_VALUES
    fullness = max([share / parameters.rated_share, *(x for x in (crowding, likeness) if x > 1)])
    advice = _advice(pairs, fullness, crowding, likeness, bool(shared))
    return Usage(pairs, share, float(fullness)).with_details(
        crowding=float(crowding),
        likeness=float(likeness),
        lasting=lasting,
        fading=share - lasting,
        advice=advice,
    )


def _advice(
    pairs: int, fullness: float, crowding: float, likeness: float, shared: bool
) -> str | None:
    if fullness <= 1:
        return None
    if shared and max(crowding, likeness) > 1:
        return (
            f"{pairs:,} pairs are crowding the neurons of a few values, which will answer for "
            "other keys too. To learn classes, use nmem.ValueMemory or "
            'nmem.estimators.MemoryClassifier, or preset="lasting"'
        )
    if likeness > 1:
        return (
            f"the keys of these {pairs:,} pairs are too alike: each will recall others' data, and "
            "unseen keys will seem familiar. Take an EpisodicMemory, or whiten them with "
            'nmem.encoders.auto(code, samples, purpose="identify")'
        )
    return (
        f"the memory is past its rated load, with {pairs:,} pairs: recall will degrade. Forget "
        "some, set a horizon, or use a larger code or the capacity or lasting preset"
    )
