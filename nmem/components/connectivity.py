"""Which channels reach which neurons, apart from what the synapses there do."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from nmem.core import arrays, checks, limits, randomness
from nmem.core.saveable import Saveable, saveable
from nmem.errors import InvalidValueError

_DRAWS_AT_ONCE = 2**20


class Fanout(NamedTuple):
    """Sparse synapses, in order of channel and then neuron."""

    starts: np.ndarray  #: channel c has the synapses from ``starts[c]`` up to ``starts[c + 1]``
    neurons: np.ndarray  #: of each synapse
    scales: np.ndarray | None = None  #: what each fixed weight is multiplied by

    @property
    def channels(self) -> np.ndarray:
        """The channel of each synapse."""
        return np.arange(len(self.starts) - 1).repeat(np.diff(self.starts))

    def row(self, channel: int) -> slice:
        """The synapses of one channel."""
        return slice(self.starts[channel], self.starts[channel + 1])


class Connectivity:
    """Base of connection patterns. A subclass defines :meth:`fanout`."""

    def fanout(self, channels: int, neurons: int) -> Fanout | None:
        """The synapses, or None for all to all. It must give the same ones every time."""
        raise NotImplementedError(f"{type(self).__name__} must define fanout()")


@saveable
@attrs.frozen
class AllToAll(Connectivity):
    """Every channel reaches every neuron."""

    def fanout(self, channels: int, neurons: int) -> None:
        return None


@saveable
@attrs.frozen
class OneToOne(Connectivity):
    """Channel i reaches neuron i alone."""

    def fanout(self, channels: int, neurons: int) -> Fanout:
        if channels != neurons:
            raise InvalidValueError(f"it carries {channels} channels where {neurons} are expected")
        return Fanout(np.arange(channels + 1), np.arange(neurons, dtype=np.int32))


@saveable
@attrs.frozen
class RandomConnectivity(Connectivity):
    """Each channel reaches each neuron with `probability`.

    The draw depends only on `seed` and the two sizes, so a trained network keeps its synapses
    wherever it is used. Give each edge a seed of its own if they are to differ.
    """

    probability: float = checks.non_negative(high=1)
    seed: int = checks.field(checks.whole, default=0)

    def fanout(self, channels: int, neurons: int) -> Fanout:
        key, total = randomness.stream(self.seed, "connectivity"), channels * neurons
        limits.require_memory("these synapses", 12 * total * self.probability)
        counts, found = np.zeros(channels, np.int64), [np.zeros(0, np.int32)]
        at_once, last = min(_DRAWS_AT_ONCE, total), -1
        while self.probability and last < total:
            # The gaps between synapses are geometric, so no draw is spent on an absent one.
            draws = randomness.uniform(key, len(found), np.arange(at_once))
            with np.errstate(divide="ignore"):
                gaps = np.minimum(np.log(draws) / np.log1p(-self.probability), total)
            places = last + (1 + np.floor(gaps)).cumsum()
            rows, columns = np.divmod(places[places < total].astype(np.int64), neurons)
            counts += np.bincount(rows, minlength=channels)
            found.append(columns.astype(np.int32))
            last = places[-1]
        return Fanout(np.concatenate([[0], counts.cumsum()]), np.concatenate(found))


@saveable
class SparseConnectivity(Connectivity, Saveable):
    """The entries of `matrix` that are not zero, by (channel, neuron).

    `matrix` is a SciPy sparse matrix or any array. Its entries multiply a fixed weight, so under
    ``StaticSynapse(1.0)`` they are the weights (µS). Plastic synapses take only their places.
    """

    def __init__(self, matrix: Any) -> None:
        name = "SparseConnectivity.matrix"
        if arrays.is_sparse(matrix):
            entries = matrix.tocsr(copy=True).tocoo()
            entries.sum_duplicates()
            self._keep(matrix.shape, entries.row, entries.col, entries.data)
        else:
            dense = checks.finite_array(name, matrix, ndim=2)
            rows, columns = dense.nonzero()
            self._keep(dense.shape, rows, columns, dense[rows, columns])

    def _keep(self, shape: tuple[int, ...], rows: Any, columns: Any, values: Any) -> None:
        name = "SparseConnectivity.matrix"
        values = checks.finite_array(name, values, ndim=1)
        checks.real(f"{name} (conductances; see inhibitory=True)", values.min(initial=0), 0)
        kept = np.flatnonzero(values)
        rows, columns = (checks.indices(name, *each)[kept] for each in zip((rows, columns), shape))
        order = np.lexsort((columns, rows))
        starts = rows[order].searchsorted(np.arange(shape[0] + 1))
        scales = values[kept][order].astype(np.float32)
        self.shape, self._fanout = shape, Fanout(starts, columns[order].astype(np.int32), scales)

    def fanout(self, channels: int, neurons: int) -> Fanout:
        if self.shape != (channels, neurons):
            raise InvalidValueError(f"its matrix has shape {self.shape}, not {(channels, neurons)}")
        return self._fanout

    def saved_fields(self) -> dict[str, Any]:
        kept = self._fanout
        places = {"rows": kept.channels, "columns": kept.neurons}
        return {"shape": self.shape, **places, "values": kept.scales}

    @classmethod
    def from_saved_fields(cls, fields: dict[str, Any]) -> "SparseConnectivity":
        connectivity = cls.__new__(cls)
        connectivity._keep(**fields)
        return connectivity

    def __repr__(self) -> str:
        return f"<SparseConnectivity: {len(self._fanout.neurons):,} of {self.shape}>"
