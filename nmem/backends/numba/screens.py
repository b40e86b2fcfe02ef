"""Deciding when the ceilings of `screening` hold, and what they need."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nmem.backends.host import Output, Task
from nmem.backends.membrane import SCALE, is_plain_lif, membrane
from nmem.backends.numba import layout, screening
from nmem.backends.numba.addresses import address_of
from nmem.backends.numba.native import in_c
from nmem.backends.numba.parts import lowered, neuron_code, screen_code
from nmem.backends.numba.parts.lowered import Fields
from nmem.backends.numba.population import Population
from nmem.components.neurons import LIFPopulation
from nmem.core import parts
from nmem.core.codes import Pattern
from nmem.core.events import Events

_MOST_CEILINGS = 2**26


class Screen(NamedTuple):
    struct: Any
    ceilings: np.ndarray  # by (stretch, neuron): mV above rest
    eligible: np.ndarray | None
    of_tile: Fields

    def fields(self) -> Fields:
        """For a tile, which must not outlast this."""
        self.struct.ceilings = address_of(self.ceilings)
        self.struct.eligible = 0 if self.eligible is None else address_of(self.eligible)
        return self.of_tile | {"screen": ctypes.addressof(self.struct)}


Advance = Callable[[Task, Screen], list[Output]]


class Screens:
    def __init__(self, population: Population, wanted: bool) -> None:
        node, inlets = population.node, population.inlets
        own: Any = node.component
        self._population, self._node, self._fields = population, node, Fields()
        self._cell = cell = own.screening_bound() or own
        self._scaled: dict[float, tuple[np.float32, Fields]] = {}
        excitatory = [i for i, each in enumerate(node.projections) if not each.inhibitory]
        pooled = {
            index: node.pooled_weights(each.synapse)[0]  # type: ignore[arg-type]
            for index, each in enumerate(node.projections)
            if "pooled" in inlets[index]
        }
        if not (wanted and is_plain_lif(cell) and len(excitatory) == 1):
            return
        self._membrane = units = membrane(node, cell)
        table, inlet = pooled.get(min(pooled, default=-1), np.zeros(1)), inlets[excitatory[0]]
        self._least_from = np.minimum.accumulate(table[::-1])[::-1]  # at each load or a higher one
        if (
            inlet["cached"]
            and "heaviest" in inlet
            and cell.e_inh <= cell.v_rest < min(cell.e_exc, cell.v_thresh)
            and cell.tau_rise == 0 < units.decays[0] < 1
            and all(each.min() >= 0 for each in pooled.values())
        ):
            program = screen_code.program()
            self._fields = lowered.numbers(program, population.addresses) | {
                "find": in_c(screening.find_ceilings).address,
                "highest": program.compiled(screen_code.write)("highest"),
                "height": units.v_thresh - units.v_rest,
                "excitatory": excitatory[0],
                "heaviest": inlet["heaviest"],
                "pooled": min(pooled, default=-1),
                "leak": float(units.leak) / SCALE,
                "exc_decay": units.decays[0],
                "inh_decay": units.decays[1],
                "exc_gain": float(-units.v_rest * units.gains[0]) / SCALE,
                "inh_gain": float(units.gains[1]) / SCALE,
                "v_rest": units.v_rest,
                "e_inh": units.e_inh,
            }

    def fresh(self, task: Task) -> Screen | None:
        """A screen that finds the ceilings, for recalls from rest that record only spikes."""
        stretches, size = task.stretches, self._node.size
        plain = not (task.mode or len(task.watch) or stretches[0].state)
        if not (self._fields and plain) or len(stretches) * size > _MOST_CEILINGS:
            return None
        if any(isinstance(each.teacher, Pattern) or each.teacher.size for each in stretches):
            return None
        least = float(self._least_from.take(self._population.load().min(), mode="clip"))
        struct = layout.Screen.in_c(**self._fields, least_pooled=least)
        ceilings = np.empty((len(stretches), size), np.float32)
        return Screen(struct, ceilings, self._eligible(least), {})

    def _eligible(self, least_pooled: float) -> np.ndarray | None:
        """A neuron that was never taught may be inhibited more than it is excited."""
        cell, gains, projections = self._cell, self._membrane.gains, self._node.projections
        excitatory = self._fields["excitatory"]
        if (blank := self._population.inlets[excitatory].get("blank")) and least_pooled:
            ever_taught, weight = blank
            excitation = gains[0] * weight * (cell.e_exc - cell.v_rest)
            inhibition = gains[1] * least_pooled * (cell.v_rest - cell.e_inh)
            in_step = projections[excitatory].links == projections[self._fields["pooled"]].links
            if in_step and cell.tau_exc <= cell.tau_inh and 1.01 * excitation < inhibition:
                return (ever_taught > 0).astype(np.float32)
        return None

    def survey(self, task: Task, advance: Advance) -> "Survey | None":
        own, screen = self._node.component, self.fresh(task)
        if screen is None or own is not self._cell or parts.changes(own, LIFPopulation):
            return None  # a subclass may scale more than the threshold
        return Survey(advance, task, screen, self)

    def at_threshold(self, scale: float) -> tuple[np.float32, Fields]:
        """The height of a scaled threshold, and the neurons' numbers with it."""
        if scale not in self._scaled:
            units = membrane(self._node, self._cell.with_threshold(scale))
            program = neuron_code.program_of(units, self._node.place.dt, self._node.draw_keys())
            numbers = lowered.numbers(program, self._population.addresses)
            self._scaled[scale] = units.v_thresh - units.v_rest, numbers
        return self._scaled[scale]


class Survey:
    """Recalls whose ceilings are kept, since those hold at any threshold.

    Each replay lowers them further: a neuron that stays silent has not reached that threshold.
    """

    def __init__(self, advance: Advance, task: Task, screen: Screen, screens: Screens) -> None:
        self._advance, self._task, self._screen = advance, task, screen
        self._at_threshold = screens.at_threshold
        self._replayed: dict[float, dict[int, Events]] = {}
        self.spikes = [each.spikes for each in advance(task, screen)]
        screen.struct.find = 0

    def could_fire(self, indices: list[int], scale: float) -> np.ndarray:
        """For these stretches, the most neurons that can fire at this scale of threshold."""
        below = self._screen.ceilings[indices] < self._at_threshold(scale)[0]
        return below.shape[1] - np.bitwise_count(np.packbits(below, axis=1)).sum(axis=1)

    def replay(self, indices: list[int], scale: float) -> list[Events]:
        known, (height, numbers) = self._replayed.setdefault(scale, {}), self._at_threshold(scale)
        if new := [index for index in indices if index not in known]:
            task = self._task._replace(stretches=[self._task.stretches[index] for index in new])
            ceilings = self._screen.ceilings[new]
            screen = self._screen._replace(ceilings=ceilings, of_tile=numbers)
            screen.struct.height = height
            fired = [each.spikes for each in self._advance(task, screen)]
            known |= zip(new, fired)
            rows = np.arange(len(new)).repeat([each.size for each in fired])
            neurons = np.concatenate([each.channels for each in fired])
            theirs = ceilings[rows, neurons]
            np.minimum(ceilings, np.nextafter(height, -np.inf), out=ceilings)
            ceilings[rows, neurons] = theirs
            self._screen.ceilings[new] = ceilings
        return [known[index] for index in indices]
