"""Nodes that take patterns and spike trains from outside."""

from typing import ClassVar

import attrs

from nmem.core import checks
from nmem.core.codes import CyclicCode, Pattern, check_signal
from nmem.core.saveable import saveable
from nmem.core.spikes import Spikes


class Port:
    """A node that a run can feed. It also passes on whatever is connected to it."""

    code: CyclicCode
    takes_spikes: ClassVar[bool] = True  #: whether an edge may lead into it

    def to_signal(self, name: str, value: object) -> Pattern | Spikes:
        """What to play when a run feeds `value` to this node, which is called `name`."""
        return check_signal(f"the input for {name!r}", value, self.code)


@saveable
@attrs.frozen(eq=False)
class Input(Port):
    """Plays a pattern of `code` over and over, or a spike train as it is."""

    code: CyclicCode = checks.field(checks.instance, CyclicCode)


@saveable
@attrs.frozen(eq=False)
class Teacher(Port):
    """Fires neuron i of a population at once, unless it is refractory, when channel i spikes.

    The neuron counts as being taught for the next cycle and a quarter.
    """

    code: CyclicCode = checks.field(checks.instance, CyclicCode)
