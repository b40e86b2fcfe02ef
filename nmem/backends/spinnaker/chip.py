"""What a board's cores compute in each step, in their own integers. numba compiles this."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from nmem.backends.spinnaker.formats import BUFFER_TOP, FRACTION_BITS, WINDOWS
from nmem.core.randomness import INCREMENT, MULTIPLIERS

POSTS_KEPT = 15  # by each neuron, for its plastic synapses to read at their next pre spike
EXC, INH = 0, 1

# A row for each population. Parameters are s16.15, and the decays and gains are fractions of 2³².
POPULATION = np.dtype(
    [
        *((name, "i8") for name in ("first", "stop", "input_bits", "substeps", "refractory")),
        *((name, "i4") for name in ("v_rest", "v_reset", "v_thresh", "resistance", "v_kept")),
        ("reversal", "i4", 2),
        ("decay", "u4", 2),
        ("gain", "u4", 2),
        ("shift", "i8", 2),
        # The largest seen so far, before any clipping or wrapping.
        ("peak_input", "i8", 2),
        ("peak_conductance", "i8"),
        ("digits", "i8"),  # every binary digit that a sum has had
    ],
    align=True,
)


class Neurons(NamedTuple):
    v: np.ndarray
    synaptic: np.ndarray  # (EXC or INH, neuron)
    countdown: np.ndarray  # of the refractory period
    fired: np.ndarray
    buffers: np.ndarray  # (step, EXC or INH, neuron): a ring of input that is due


class Rows(NamedTuple):
    """Fixed synapses, by sender. Senders are numbered: every neuron, then every source."""

    starts: np.ndarray
    places: np.ndarray  # in one step's buffers
    delays: np.ndarray
    weights: np.ndarray


class PlasticRows(NamedTuple):
    """All-to-all inhibitory synapses under the recurrent rule, or none if `weights` is empty."""

    first_sender: int
    first_neuron: int
    neurons_per_core: int
    delay: int
    threshold: int
    w_max: int
    key: np.uint64
    windows: np.ndarray
    weights: np.ndarray  # (channel, neuron), as is the next
    counts: np.ndarray
    last_pre: np.ndarray
    last_post: np.ndarray
    posts: np.ndarray  # (neuron, POSTS_KEPT)


@njit(inline="always")
def _times(a: Any, b: Any) -> Any:
    """The product of two s16.15 numbers, rounded down and not yet cut to 32 bits."""
    return (np.int64(np.int32(a)) * np.int64(np.int32(b))) >> FRACTION_BITS


@njit(inline="always")
def _share(value: Any, fraction: int) -> Any:
    return (np.uint64(np.uint32(value)) * np.uint64(fraction)) >> np.uint64(32)


@njit
def _take_input(cells: np.void, synaptic: np.ndarray, due: np.ndarray, kind: int) -> None:
    shift, gain, peak = cells["shift"][kind], cells["gain"][kind], np.int32(0)
    for neuron in range(len(due)):
        peak = max(peak, due[neuron])
    if peak:
        cells["peak_input"][kind] = max(cells["peak_input"][kind], peak)
        for neuron in range(len(due)):
            synaptic[neuron] += _share(min(due[neuron], BUFFER_TOP) << shift, gain)
            due[neuron] = 0


@njit
def _integrate(
    cells: np.void, v: np.ndarray, exc: np.ndarray, inh: np.ndarray, countdown: np.ndarray
) -> bool:
    """The current at the start of the step is held over it. Returns whether any neuron fires."""
    bits, (e_exc, e_inh) = cells["input_bits"], cells["reversal"]
    v_rest, resistance, v_kept = cells["v_rest"], cells["resistance"], cells["v_kept"]
    v_thresh, (exc_kept, inh_kept) = cells["v_thresh"], cells["decay"]
    firing, conductance, digits = 0, cells["peak_conductance"], cells["digits"]
    for neuron in range(len(v)):
        before, g_exc, g_inh = v[neuron], exc[neuron] >> bits, inh[neuron] >> bits
        through_conductances = _times(g_exc, e_exc - before) + _times(g_inh, e_inh - before)
        current = through_conductances if bits else g_exc - g_inh
        way = _times(current, resistance) + v_rest - before
        free = np.int64(countdown[neuron] == 0)
        v[neuron] = before + free * (way - _times(v_kept, way))
        countdown[neuron] -= 1 - free
        firing |= v[neuron] >= v_thresh
        conductance = max(conductance, g_exc + g_inh)
        digits |= free * (abs(way) | abs(current)) | np.uint32(exc[neuron] | inh[neuron])
        exc[neuron], inh[neuron] = _share(exc[neuron], exc_kept), _share(inh[neuron], inh_kept)
    cells["peak_conductance"], cells["digits"] = conductance, digits
    return firing != 0


@njit
def _step(cells: np.void, neurons: Neurons, due: np.ndarray, fired: np.ndarray) -> int:
    """Writes the neurons that fire to `fired`, and returns their number."""
    first, stop, count = cells["first"], cells["stop"], 0
    v, countdown = neurons.v[first:stop], neurons.countdown[first:stop]
    exc, inh = neurons.synaptic[EXC, first:stop], neurons.synaptic[INH, first:stop]
    _take_input(cells, exc, due[EXC, first:stop], EXC)
    _take_input(cells, inh, due[INH, first:stop], INH)
    for _ in range(cells["substeps"]):
        if _integrate(cells, v, exc, inh, countdown):
            for neuron in range(len(v)):
                if v[neuron] >= cells["v_thresh"]:
                    v[neuron], countdown[neuron] = cells["v_reset"], cells["refractory"]
                    if not neurons.fired[first + neuron]:  # one spike a step, at most
                        neurons.fired[first + neuron], fired[count] = True, first + neuron
                        count += 1
    for index in range(count):
        neurons.fired[fired[index]] = False
    return count


@njit
def _window(plastic: PlasticRows, channel: int, core: int, step: int) -> int:
    """A core draws one window for each pre spike, which all of its neurons share."""
    state = plastic.key
    for counter in (channel, core, step):
        state += np.uint64(counter) * INCREMENT
        state = (state ^ (state >> np.uint64(30))) * MULTIPLIERS[0]
        state = (state ^ (state >> np.uint64(27))) * MULTIPLIERS[1]
    return plastic.windows[(state >> np.uint64(32)) % np.uint64(WINDOWS)]


@njit
def _pre_spike(plastic: PlasticRows, channel: int, step: int, buffers: np.ndarray) -> None:
    """Only now does a row learn of the post spikes since its previous pre spike."""
    weights = plastic.weights[channel]
    counts = plastic.counts[channel]
    opened = plastic.last_pre[channel]
    last_post = plastic.last_post
    for neuron in range(len(weights) if opened >= 0 else 0):
        if last_post[neuron] > opened:
            for post in plastic.posts[neuron]:
                if opened < post <= opened + plastic.windows[-1]:
                    window = _window(plastic, channel, neuron // plastic.neurons_per_core, opened)
                    counts[neuron] += post - opened < window
                    if counts[neuron] >= plastic.threshold:
                        weights[neuron], counts[neuron] = plastic.w_max, 0
    plastic.last_pre[channel] = step
    due = buffers[(step + plastic.delay) % len(buffers), INH, plastic.first_neuron :]
    for neuron in range(len(weights)):
        due[neuron] += weights[neuron]


@njit
def _send(sender: int, step: int, rows: Rows, plastic: PlasticRows, buffers: np.ndarray) -> None:
    ring, slots = buffers.reshape(len(buffers), -1), len(buffers)
    now = step % slots
    for synapse in range(rows.starts[sender], rows.starts[sender + 1]):
        slot = now + rows.delays[synapse]
        ring[slot - slots * (slot >= slots), rows.places[synapse]] += rows.weights[synapse]
    channels, neurons = plastic.weights.shape
    if 0 <= sender - plastic.first_neuron < neurons:
        posts = plastic.posts[sender - plastic.first_neuron]
        posts[posts.argmin()] = plastic.last_post[sender - plastic.first_neuron] = step
    if 0 <= sender - plastic.first_sender < channels:
        _pre_spike(plastic, sender - plastic.first_sender, step, buffers)


def advance(
    span: tuple[int, int],
    populations: np.ndarray,
    neurons: Neurons,
    rows: Rows,
    plastic: PlasticRows,
    sources: tuple[np.ndarray, np.ndarray],
    watch: np.ndarray,
    voltage: np.ndarray,
    spikes: np.ndarray,
) -> tuple[int, int]:
    """Run until `span` ends or `spikes` may overflow. Returns that step, and the spikes' number.

    `sources` and `spikes` hold a row of steps and a row of senders.
    """
    (source_steps, senders), buffers = sources, neurons.buffers
    step, count, waiting = span[0], 0, 0
    while step < span[1] and count + len(neurons.v) <= spikes.shape[1]:
        for column in range(len(watch)):
            voltage[step, column] = neurons.v[watch[column]]
        before = count
        for cells in populations:
            count += _step(cells, neurons, buffers[step % len(buffers)], spikes[1, count:])
        for index in range(before, count):
            spikes[0, index] = step
            _send(spikes[1, index], step, rows, plastic, buffers)
        while waiting < len(senders) and source_steps[waiting] == step:
            _send(senders[waiting], step, rows, plastic, buffers)
            waiting += 1
        step += 1
    return step, count
