"""Learnt state in the arrays that a rule declares."""

from typing import Any, Self

import numpy as np

from nmem.core import checks
from nmem.core.saveable import saveable
from nmem.learnt.store import Store


@saveable
class SynapseTable(Store):
    """Any rule's state. Planning checks the arrays against the rule."""

    def saved_fields(self) -> dict[str, Any]:
        shape = {"channels": self.channels, "arrays": self.arrays}
        return shape | {"potentiated": self.potentiated} | self.tally

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> Self:
        checks.indices("potentiated synapses", fields["potentiated"], fields["channels"] + 1)
        return cls(**fields)

    @classmethod
    def blank(cls, channels: int, neurons: int, arrays: dict[str, np.ndarray]) -> Self:
        return cls(channels, arrays, np.zeros(neurons, np.int64))
