"""Spikes to and from Neo and PyNN, and models to and from NIR."""

from nmem.core.spike_lists import as_spikes as as_spikes
from nmem.core.spike_lists import from_neo, from_spike_times, to_neo, to_spike_times
from nmem.exchange.exporting import to_frames, to_nir
from nmem.exchange.importing import from_frames, from_nir

__all__ = [
    "from_frames",
    "from_neo",
    "from_nir",
    "from_spike_times",
    "to_frames",
    "to_neo",
    "to_nir",
    "to_spike_times",
]
