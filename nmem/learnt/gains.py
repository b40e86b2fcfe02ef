"""Each neuron's gain, which turns the sum of a key's shares into a score."""

import numpy as np

from nmem.learnt.counts import Counts

# Tuned on Banking77, with 20 intents of three examples beside 40 whole ones.
_COMMON = 300  # lessons, past which a neuron needs little help
_FOR_RARITY = 0.3
_LEAST_OWN = 0.1  # of the mean, so that a neuron with next to no shares has a finite gain


def of(store: Counts, fair: bool) -> np.ndarray:
    """On average, stored keys then give their own neurons a score of 1.

    Ridge regression shrinks a class that has few examples. A `fair` gain undoes that, by dividing
    by the mean score of the neuron's own keys. It also favours the neuron for its rarity, as few
    examples cover little of a class. Both effects wane as its lessons grow in number.
    """
    own, taught = (store.arrays[name][0] / store.weight for name in ("own", "taught"))
    gains = np.ones(len(own))
    if own.sum() <= 0 or taught.sum() <= 0:
        return gains
    if fair:
        lessons = taught.clip(1)
        shrinkage = (own / taught.clip(1e-30) / (own.sum() / taught.sum())).clip(_LEAST_OWN)
        rarity = _COMMON / (_COMMON + lessons)
        gains = (1 - rarity) ** -_FOR_RARITY * shrinkage**-rarity
    gains *= taught.clip(1e-6, 1)  # what has faded stays so
    return gains * taught.sum() / (gains @ own.clip(0))
