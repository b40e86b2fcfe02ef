"""A teacher that teaches nothing. No target can force a neuron, so the host adds its spikes."""

import numpy as np

from nmem.backends.plan import Node
from nmem.backends.timing import cell_timing
from nmem.core.events import Events, merge


def with_forced(node: Node, own: Events, forced: Events) -> Events:
    """A population's own spikes and its teacher's, less any within a refractory time of another."""
    if not forced.size:
        return own
    steps, neurons = merge([own, forced])
    refractory = cell_timing(node).refractory
    free_at, kept = dict[int, int](), np.zeros(len(steps), bool)
    for index, (step, neuron) in enumerate(zip(steps.tolist(), neurons.tolist())):
        if step >= free_at.get(neuron, step):
            kept[index], free_at[neuron] = True, step + refractory
    return Events(steps[kept], neurons[kept])
