"""Conversions, plots and reprs."""

import matplotlib.pyplot as plt
import neo
import pytest
from support import TINY, noisy_network, pairs

import nmem
from nmem import convert, plots

SPIKES = nmem.Spikes([2, 0, 2], [5.0, 0.0, 3.1], size=4, duration=10.0)


def test_spikes_survive_neo_and_spike_time_lists():
    assert convert.from_neo(convert.to_neo(SPIKES)) == SPIKES
    assert convert.from_spike_times(convert.to_spike_times(SPIKES), 10.0) == SPIKES


def test_neo_units_and_start_times_are_honoured():
    train = neo.SpikeTrain([1.0031], units="s", t_start=1.0, t_stop=1.01)
    assert convert.from_neo([train]) == nmem.Spikes([0], [3.1], 1, 10.0)
    assert convert.from_spike_times([train], 1010.0).times == pytest.approx([1003.1])


def test_plots_draw_on_the_axes_that_they_are_given():
    (key,), (data,) = pairs(TINY, 1)
    net = noisy_network().probe("memory").probe("memory", "voltage", neurons=[0, 1])
    result = net.lower().run({"key": key, "teacher": data}, 5)
    figure, (raster, voltage, synapses, graph) = plt.subplots(4)
    assert plots.raster(result["memory"], data, raster) is raster
    assert [len(each.get_offsets()) for each in raster.collections] == [
        5 * 24,
        len(result["memory"]),
    ]
    assert plots.voltage(result, "memory", voltage) is voltage and len(voltage.lines) == 2
    assert plots.synapses(net["memory"], synapses) is synapses and synapses.images
    assert net.draw(graph) is graph and "noise\nPoissonNoiseSource" in [
        t.get_text() for t in graph.texts
    ]
    figure.canvas.draw()
    plt.close(figure)


def test_reprs_are_short_and_say_what_matters(stored):
    memory, keys, _ = stored
    assert repr(memory).startswith(
        "<AssociativeMemory: 50-of-1000 → 50-of-1000, balanced, 20 pairs"
    )
    assert repr(memory.recall(keys[0])).startswith("<Answer: familiar, confidence")
    assert "jitter, noise -> memory" in repr(noisy_network())
