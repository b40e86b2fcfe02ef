"""Nodes that take patterns and spike trains from outside."""

from typing import ClassVar

import attrs
import numpy as np

from nmem.core import checks
from nmem.core.codes import CyclicCode, Pattern, check_signal, from_phases
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes


class Port:
    """A node that a run can feed. It also passes on whatever is connected to it."""

    code: CyclicCode
    takes_spikes: ClassVar[bool] = True  #: whether an edge may lead into it

    @property
    def grows(self) -> bool:
        """Whether its code gains channels as it is fed. Whatever it teaches then grows with it."""
        return False

    def to_signal(self, name: str, value: object) -> Pattern | Spikes:
        """What to play when a run feeds `value` to this node, which is called `name`."""
        return check_signal(f"the input for {name!r}", value, self.code)


@saveable
@attrs.frozen(eq=False)
class Input(Port):
    """Plays a pattern of `code` over and over, or a spike train as it is.

    It can also be fed True or False, for a spike on its first channel in each cycle or for none.
    """

    code: CyclicCode = checks.field(checks.instance, CyclicCode)

    def to_signal(self, name: str, value: object) -> Pattern | Spikes:
        if isinstance(value, bool | np.bool_):
            return from_phases(self.code, *np.zeros((2, int(value)), np.int64))
        return super().to_signal(name, value)


@saveable
@attrs.frozen(eq=False)
class Teacher(Port):
    """Fires neuron i of a population at once, unless it is refractory, when channel i spikes.

    The neuron counts as being taught for the next cycle and a quarter.
    """

    code: CyclicCode = checks.field(checks.instance, CyclicCode)
