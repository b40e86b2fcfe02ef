"""The network in which a target learns with its stock recurrent rule.

That rule sees no voltage and has no gate, so the neurons must fire for their teacher alone. These
do: the plastic synapses reach them through a conductance that reverses at rest. The rule never
lowers a weight, so each run can start from zero, and add what it has learnt to the host's synapses.
"""

import numpy as np

from nmem.backends.plan import Node, Projection
from nmem.backends.pynn.model import Group, Model, Recurrent, Synapses
from nmem.components.recurrent import RecurrentSynapse
from nmem.core import clock
from nmem.core.events import Events, merge
from nmem.core.guard import uninterrupted
from nmem.errors import BackendError

_TEACHER, _PLASTIC = 1.0, 0.01  # µS; the first lifts a neuron to twice its threshold in a step
_COARSE = 0.05  # a step, over the mean window


def model(
    node: Node, projection: Projection, key: Events, teacher: Events, delay: int, seed: int
) -> Model:
    rule, dt, neurons = projection.synapse, node.place.dt, np.arange(node.size)
    assert isinstance(rule, RecurrentSynapse)
    if projection.fanout is not None:
        raise BackendError(
            f"spinnaker teaches only all-to-all synapses, unlike {projection.name!r}"
        )
    if np.bincount(teacher.channels).max() < rule.pot_threshold:
        raise BackendError(
            f"spinnaker keeps no counts between runs, so each must teach {node.name!r} for at "
            f"least {rule.pot_threshold} cycles"
        )
    teacher = teacher.shifted(clock.nearest_step(rule.t_delay, dt))
    # The chip rounds a window down, so a pairing counts as if it were one step longer. Where that
    # matters, each step is played as two, and the teacher comes one of those early.
    slower = 2 if dt > _COARSE * rule.tau_pot else 1
    key = Events(slower * key.steps + delay + slower, key.channels)
    teacher = Events(slower * teacher.steps + 1, teacher.channels)
    # A synapse is brought up to date by its next pre spike, so every channel sends a last one.
    channels = np.arange(projection.channels)
    end = max(key.steps.max(initial=0), teacher.steps[-1] + delay) + 2
    key = merge([key, Events(end + channels, channels)])

    cell = {"cm": dt, "tau_m": 10 * dt, "tau_syn_E": dt / 5, "tau_syn_I": dt / 5, "tau_refrac": 0.0}
    cell |= {"v_rest": 0.0, "v_reset": 0.0, "v_thresh": 10.0, "e_rev_E": 100.0, "e_rev_I": 0.0}
    keys, teachers = f"{node.name}/key", f"{node.name}/teacher"
    groups = {
        keys: Group("SpikeSourceArray", projection.channels, spikes=key),
        teachers: Group("SpikeSourceArray", node.size, spikes=teacher),
        node.name: Group("IF_cond_exp", node.size, cell),
    }
    strong = np.full(node.size, _TEACHER)
    return Model(
        dt,
        int(key.steps[-1]) + delay + 2,
        seed,
        groups,
        [Synapses(teachers, node.name, False, delay, neurons, neurons, strong)],
        Recurrent(keys, node.name, delay, slower * rule.tau_pot, rule.pot_threshold, _PLASTIC),
    )


def keep(projection: Projection, potentiated: np.ndarray, pairs: int) -> None:
    """Add what a target has learnt to the host's synapses."""
    rule, store = projection.synapse, projection.matrix
    assert isinstance(rule, RecurrentSynapse) and store
    with uninterrupted():
        weights = store.arrays["values"][[*rule.initial()].index("w")]
        weights[potentiated] = rule.w_max
        store.potentiated[:] = np.count_nonzero(weights, axis=0)
        store.pairs, store.lessons = store.pairs + pairs, store.lessons + pairs
