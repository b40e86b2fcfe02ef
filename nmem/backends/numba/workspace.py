"""One thread's structs and working space for some populations. It is kept from call to call."""

import ctypes
import weakref
from ctypes import addressof
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from nmem.backends.numba import layout
from nmem.backends.numba.addresses import CACHE_LINE, Addresses, address_of, aligned
from nmem.backends.numba.layout import TILE_LANES
from nmem.backends.numba.parts.emitting import LANES
from nmem.backends.numba.parts.lowered import Fields
from nmem.backends.numba.population import Population
from nmem.backends.numba.visits import Visit
from nmem.backends.schedule import Edge
from nmem.components.rules import MOST_TIMERS, SpikeEvent
from nmem.core.clock import NEVER

# The cache of rows. Tiles narrow until it holds all that they need, except on a loop.
_ROW_FLOATS, _FEWEST_ROWS = 2**20, 128
_FIRST_ROOM, _MOST_KEPT = 256, 4096  # items in a pile, and between calls

_ADDRESS, _PYTHON, _typed = ctypes.c_void_p, ctypes.pythonapi, ctypes.PYFUNCTYPE
_resized = _typed(_ADDRESS, _ADDRESS, ctypes.c_size_t)(("PyMem_RawRealloc", _PYTHON))
_free = _typed(None, _ADDRESS)(("PyMem_RawFree", _PYTHON))
_bytes = _typed(ctypes.py_object, _ADDRESS, ctypes.c_size_t)(("PyBytes_FromStringAndSize", _PYTHON))


class Pile:
    """A list that compiled code can add to."""

    def __init__(self, item: Any) -> None:
        self.dtype, kind = np.dtype(item.in_c), item.by_name[f"{item.__name__}Pile"]
        items = _resized(None, _FIRST_ROOM * self.dtype.itemsize)
        self._struct = kind.in_c(items, room=_FIRST_ROOM, item_bytes=self.dtype.itemsize)
        self.address = addressof(self._struct)
        weakref.finalize(self, lambda struct: _free(struct.items), self._struct).atexit = False

    def check(self) -> None:
        if self._struct.overflowed:
            raise MemoryError("there is no memory left for the spikes of this run")

    def taken(self) -> bytes:
        """The items, which this then no longer holds."""
        self.check()
        struct, size = self._struct, self.dtype.itemsize
        copy, struct.count = _bytes(struct.items, struct.count * size), 0
        if struct.room > _MOST_KEPT:
            struct.items, struct.room = _resized(struct.items, _MOST_KEPT * size), _MOST_KEPT
        return copy


def emptied(piles: list[Pile]) -> np.ndarray:
    return np.frombuffer(b"".join([pile.taken() for pile in piles]), piles[0].dtype)


def _fill(struct: Any, fields: Fields) -> None:
    for name, value in fields.items():
        setattr(struct, name, value)


def _without_notes(kind: Any, fields: Fields) -> Fields:
    return {name: value for name, value in fields.items() if name in kind.fields()}


class Workspace:
    def __init__(self, populations: list[Population], feedback: list[Edge]) -> None:
        names, place = [each.node.name for each in populations], populations[0].node.place
        firsts = [0, *accumulate(len(each.inlets) for each in populations)]
        self._tiles = (layout.Tile.in_c * len(populations))()
        self._inlets = (layout.Inlet.in_c * firsts[-1])()
        self._job = job = layout.Job.in_c(addressof(self._tiles), len(populations), firsts[-1])
        backward = [e.delay for e in feedback if names.index(e.source) >= names.index(e.target)]
        job.period, job.dt, job.lead = place.period, place.dt, min(backward, default=0)
        self.address, tiles = addressof(job), dict(zip(names, self._tiles))
        for number, inlet in enumerate(self._inlets):
            inlet.number = number
        self.tiles = [
            _TileSpace(population, tiles, self._inlets[first:stop], feedback)
            for population, (first, stop) in zip(populations, pairwise(firsts))
        ]
        for tile in self._tiles:
            tile.job = self.address

    def prepare(self, job: Fields, visits: list[Visit], longest_train: int) -> list[Any]:
        """Returns the larger working space, which is to be held only until the call is done."""
        _fill(self._job, job)
        return [tile.prepare(visit, longest_train) for tile, visit in zip(self.tiles, visits)]


class _TileSpace:
    """`tiles` holds the struct of every population, by name."""

    def __init__(
        self, population: Population, tiles: dict, inlets: list, feedback: list[Edge]
    ) -> None:
        size, name, self._addresses = population.node.size, population.node.name, Addresses()
        self._population, self._tile, self._inlets = population, tiles[name], inlets
        self._edges: list[Any] = []
        whole = size + -size % LANES  # a population on a loop is one tile
        self._width = width = whole if feedback else min(whole, TILE_LANES)
        self.posts, self.moves = Pile(layout.Post), Pile(layout.Move)
        self.timers = {index: Pile(layout.Timers) for index in population.rules}
        tile, blank = self._tile, self._addresses.blank
        _fill(tile, population.tile)
        tile.posts, tile.moves = self.posts.address, self.moves.address
        tile.chosen, tile.lane_of = blank(size + 1, np.int64), blank(size, np.int64, -1)
        tile.counting = self._addresses.to_read(np.arange(size), np.int64)
        tile.marks, tile.next_serial = blank(size + LANES, np.float32), 1
        tile.singles = tile.doubles = blank(tile.state_rows * width, np.float64)
        tile.fired = blank(layout.LONGEST_STRIDE * (width // 64 + 1), np.int64)
        tile.inlets, tile.waiting = addressof(inlets[0]), blank(layout.MOST_WAITING, np.int64)
        self._untaught = blank(size, np.int64, NEVER)
        for index, (fields, inlet) in enumerate(zip(population.inlets, inlets)):
            _fill(inlet, _without_notes(layout.Inlet, fields))
            inlet.tile, inlet.row = addressof(tile), blank(size + LANES, np.float32)
            inlet.serials = blank(inlet.channels * inlet.cached, np.int64)
            inlet.synapse = blank(inlet.variables + MOST_TIMERS, np.float64)
            own = [each for each in feedback if each[1:3] == (name, (index + 1) % len(inlets))]
            edges = [(addressof(tiles[each.source]), each.delay, each.offset) for each in own]
            self._edges.append((layout.Edge.in_c * len(edges))(*edges))
            inlet.edges, inlet.edge_count = addressof(self._edges[-1]), len(edges)
        self._rules = {
            index: layout.Rule.in_c(
                **_without_notes(layout.Rule, fields),
                pres=self._ring(inlets[index].channels),
                posts=self._ring(width),
                timers=self.timers[index].address,
                event=blank(len(SpikeEvent._fields), np.float64),
            )
            for index, fields in population.rules.items()
        }

    def _ring(self, size: int) -> int:
        spikes = np.zeros(size + 1, np.dtype(layout.Spike.in_c))
        spikes["step"], spikes["gap"], spikes["older"] = NEVER, np.nan, -1
        return self._addresses.to_write(spikes, spikes.dtype) + spikes.itemsize

    def prepare(self, visit: Visit, longest_train: int) -> list[np.ndarray]:
        tile, population, width, held, rows = self._tile, self._population, self._width, [], 1
        tile.taught_until = self._untaught
        _fill(tile, visit.tile)
        for index, fields in visit.inlets.items():
            _fill(self._inlets[index], fields)
        for index, rule in self._rules.items():
            # Only the tuned rule keeps cached rows up to date as it learns.
            inlet, lasts = self._inlets[index], population.rules[index]["tuned"] or not visit.rules
            inlet.cached = lasts and population.inlets[index]["cached"]
            inlet.rule = addressof(rule) if visit.rules else 0
            if visit.rules:
                held.append(np.empty(width * layout.BUCKETS * bool(rule.timer_count), np.int32))
                _fill(rule, visit.rules[index] | {"buckets": address_of(held[-1])})
        for inlet in self._inlets:
            spiking = inlet.channels if inlet.edge_count else min(inlet.channels, longest_train)
            rows += inlet.cached * spiking
        tile.row_room = min(rows * width, max(_ROW_FLOATS, rows * LANES, _FEWEST_ROWS * width))
        held.append(np.empty(tile.row_room + CACHE_LINE, np.float32))
        tile.rows = aligned(address_of(held[-1]))
        return held
