"""One thread's structs and working space for some populations. It is kept from call to call."""

import ctypes
import weakref
from collections.abc import Sequence
from ctypes import addressof
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from nmem.backends.numba import layout
from nmem.backends.numba.addresses import Addresses
from nmem.backends.numba.parts.emitting import LANES
from nmem.backends.numba.parts.lowered import Fields
from nmem.backends.numba.population import Population
from nmem.backends.numba.visits import Visit
from nmem.components.rules import MOST_TIMERS, SpikeEvent
from nmem.core.clock import NEVER

# The cache of rows. Tiles narrow until it holds all that they need, except on a loop.
_ROW_FLOATS, _FEWEST_ROWS = 2**20, 128
_FIRST_ROOM = 1024  # of a pile

_ADDRESS, _PYTHON = ctypes.c_void_p, ctypes.pythonapi
_allocate = ctypes.PYFUNCTYPE(_ADDRESS, ctypes.c_size_t)(("PyMem_RawMalloc", _PYTHON))
_free = ctypes.PYFUNCTYPE(None, _ADDRESS)(("PyMem_RawFree", _PYTHON))

Feedback = tuple[int, ...]  # source, target, inlet, delay and offset


class Pile:
    """A list that compiled code can add to."""

    def __init__(self, item: Any) -> None:
        self.dtype, kind = np.dtype(item.in_c), item.by_name[f"{item.__name__}Pile"]
        items = _allocate(_FIRST_ROOM * self.dtype.itemsize)
        self._struct = kind.in_c(items, room=_FIRST_ROOM, item_bytes=self.dtype.itemsize)
        self.address = addressof(self._struct)
        weakref.finalize(self, lambda struct: _free(struct.items), self._struct).atexit = False

    def check(self) -> None:
        if self._struct.overflowed:
            raise MemoryError("there is no memory left for the spikes of this run")

    def taken(self) -> bytes:
        """The items, which this then no longer holds."""
        self.check()
        size, self._struct.count = self._struct.count * self.dtype.itemsize, 0
        return ctypes.string_at(self._struct.items, size)


def emptied(piles: list[Pile]) -> np.ndarray:
    return np.frombuffer(b"".join([pile.taken() for pile in piles]), piles[0].dtype)


def _fill(struct: Any, fields: Fields) -> None:
    for name, value in fields.items():
        setattr(struct, name, value)


def _without_notes(kind: Any, fields: Fields) -> Fields:
    return {name: value for name, value in fields.items() if name in kind.fields()}


class Workspace:
    """`posts` has a pile for each population, and `timers` one for each of their rules."""

    def __init__(self, populations: Sequence[Population], feedback: Sequence[Feedback]) -> None:
        self._populations, self._addresses, self._edges = populations, Addresses(), list[Any]()
        firsts = [0, *accumulate(len(each.inlets) for each in populations)]
        self._tiles, inlets = (
            (layout.Tile.in_c * len(populations))(),
            (layout.Inlet.in_c * firsts[-1])(),
        )
        self._inlets, place = [inlets[a:b] for a, b in pairwise(firsts)], populations[0].node.place
        lead = min(
            (delay for source, target, _, delay, _ in feedback if source >= target), default=0
        )
        self._job = layout.Job.in_c(
            addressof(self._tiles), len(populations), firsts[-1], place.period, place.dt, lead
        )
        self.address, self.moves = addressof(self._job), Pile(layout.Move)
        self.posts = [Pile(layout.Post) for _ in populations]
        self.timers = [{i: Pile(layout.Timers) for i in each.rules} for each in populations]
        self._untaught = [self._addresses.blank(p.node.size, np.int64, NEVER) for p in populations]
        self._rules: list[dict[int, Any]] = []
        for number, (population, tile) in enumerate(zip(populations, self._tiles)):
            size = population.node.size
            width = min(size + -size % LANES, layout.FAR_AHEAD if feedback else layout.TILE_LANES)
            _fill(tile, population.tile | self._tile_space(population, width))
            tile.job, tile.inlets = self.address, addressof(self._inlets[number][0])
            tile.posts, tile.moves = self.posts[number].address, self.moves.address
            for index, (fields, inlet) in enumerate(zip(population.inlets, self._inlets[number])):
                _fill(inlet, _without_notes(layout.Inlet, fields) | self._inlet_space(fields, size))
                inlet.tile, inlet.number = addressof(tile), firsts[number] + index
                own = [
                    (addressof(self._tiles[e[0]]), *e[3:])
                    for e in feedback
                    if e[1:3] == (number, index)
                ]
                self._edges.append((layout.Edge.in_c * len(own))(*own))
                inlet.edges, inlet.edge_count = addressof(self._edges[-1]), len(own)
            timers = self.timers[number].items()
            self._rules.append({i: self._rule(population, i, pile, width) for i, pile in timers})

    def prepare(self, job: Fields, visits: list[Visit]) -> None:
        _fill(self._job, job)
        for number, visit in enumerate(visits):
            tile, inlets, population = (
                self._tiles[number],
                self._inlets[number],
                self._populations[number],
            )
            tile.taught_until = self._untaught[number]
            _fill(tile, visit.tile)
            for index, fields in visit.inlets.items():
                _fill(inlets[index], fields)
            for index, rule in self._rules[number].items():
                _fill(rule, visit.rules.get(index, {}))
                inlets[index].rule = addressof(rule) if visit.rules else 0
                # Only the tuned rule keeps cached rows up to date as it learns.
                lasting = population.rules[index]["tuned"] or not visit.rules
                inlets[index].cached = population.inlets[index]["cached"] and lasting

    def _tile_space(self, population: Population, width: int) -> Fields:
        size, blank = population.node.size, self._addresses.blank
        rows = 1 + sum(each["channels"] for each in population.inlets if each.get("cached"))
        room = min(rows * width, max(_ROW_FLOATS, rows * LANES, _FEWEST_ROWS * width))
        state = blank(population.tile["state_rows"] * width, np.float64)
        return {
            "chosen": blank(size + 1, np.int64),
            "lane_of": blank(size, np.int64, -1),
            "counting": self._addresses.to_read(np.arange(size), np.int64),
            "marks": blank(size + LANES, np.float32),
            "singles": state,
            "doubles": state,
            "fired": blank(layout.LONGEST_STRIDE * (width // 64 + 1), np.int64),
            "waiting": blank(layout.MOST_WAITING, np.int64),
            "rows": blank(room, np.float32),
            "row_room": room,
            "next_serial": 1,
        }

    def _inlet_space(self, fields: Fields, size: int) -> Fields:
        blank = self._addresses.blank
        return {
            "row": blank(size + LANES, np.float32),
            "serials": blank(fields["channels"] if fields.get("cached") else 0, np.int64),
            "synapse": blank(fields.get("variables", 0) + MOST_TIMERS, np.float64),
        }

    def _rule(self, population: Population, index: int, timers: Pile, width: int) -> Any:
        fields, blank = population.rules[index], self._addresses.blank
        return layout.Rule.in_c(
            **_without_notes(layout.Rule, fields),
            pres=self._ring(population.inlets[index]["channels"]),
            posts=self._ring(width),
            timers=timers.address,
            buckets=blank(width * layout.BUCKETS if fields["timer_count"] else 0, np.int32),
            event=blank(len(SpikeEvent._fields), np.float64),
        )

    def _ring(self, size: int) -> int:
        spikes = np.zeros(size + 1, np.dtype(layout.Spike.in_c))
        spikes["step"], spikes["gap"], spikes["older"] = NEVER, np.nan, -1
        return self._addresses.to_write(spikes, spikes.dtype) + spikes.itemsize
