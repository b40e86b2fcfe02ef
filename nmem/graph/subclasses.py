"""Pointing out what a subclass of a built-in part sets and nothing would read."""

import warnings

import attrs
import numpy as np

from nmem.components.graded import GradedSynapse
from nmem.components.neurons import LIFPopulation
from nmem.components.stdp import CyclicSTDPSynapse
from nmem.components.synapses import PooledInhibition, StaticSynapse
from nmem.core import parts
from nmem.errors import NmemWarning

_BUILT_IN = LIFPopulation, CyclicSTDPSynapse, GradedSynapse, StaticSynapse, PooledInhibition


def warn_of_unused(part: object) -> None:
    kind = type(part)
    for name in attrs.fields_dict(kind) if attrs.has(kind) else ():
        shadow = getattr(kind, name, None)
        if isinstance(shadow, int | float) and np.any(shadow != getattr(part, name)):
            _warn(
                f"{kind.__name__} sets {name} = {shadow}, but its constructor gave "
                f"{getattr(part, name)}; declare it with a type, under @attrs.frozen"
            )
    base = next((each for each in kind.__mro__[1:] if each in _BUILT_IN), None)
    if base and not parts.changes(part, base) and (unused := parts.additions(part, base)):
        _warn(
            f"{kind.__name__} adds {', '.join(unused)} but overrides no method of "
            f"{base.__name__}, so it runs as one; see NeuronModel and LearningRule"
        )


def _warn(message: str) -> None:
    warnings.warn(message, NmemWarning, stacklevel=2)
