"""Fading, consolidation, continuous input, and encoders in which time carries meaning."""

import itertools

import numpy as np
import pytest
from support import CODE, FULL, holds, pairs, trained

import nmem
from nmem.encoders import SequenceEncoder, SpikeTrainEncoder


def familiar(memory, keys):
    return np.mean([answer.familiar for answer in memory.recall_many(keys)])


def test_old_pairs_fade_and_recurring_ones_last_until_they_are_forgotten(tmp_path):
    (keys, values), (often, theirs) = pairs(CODE, 3000), pairs(CODE, 5, seed=8)
    memory = nmem.AssociativeMemory(CODE, CODE, horizon=100)
    memory.store_many(often * 10, theirs * 10)
    memory.store_many(keys[:1550], values[:1550])
    memory.save(tmp_path / "stream.nmem")
    loaded = nmem.AssociativeMemory.load(tmp_path / "stream.nmem")
    for each in memory, loaded:
        each.store_many(keys[1550:], values[1550:])
    assert np.array_equal(memory.synapses(), loaded.synapses())
    assert holds(nmem.score(memory.recall_many(keys[-100:]), values[-100:]), 0.9)
    assert familiar(memory, keys[:-300]) <= 0.01
    assert holds(nmem.score(memory.recall_many(often), theirs), 0.9)
    assert 0 < memory.usage.lasting < memory.usage.fading and memory.usage.pairs < 150
    assert all(map(memory.forget, often, theirs)) and familiar(memory, often) == 0


def test_storing_a_pair_again_refreshes_it():
    (keys, values), memory = pairs(CODE, 80), nmem.AssociativeMemory(CODE, CODE, horizon=40)
    order = [*range(35), 0, *range(35, 70)]
    memory.store_many([keys[i] for i in order], [values[i] for i in order])
    assert [answer.familiar for answer in memory.recall_many(keys[:2])] == [True, False]


def test_pairs_fade_inside_a_running_network():
    (keys, values), memory = pairs(CODE, 40), nmem.AssociativeMemory(CODE, CODE, horizon=10)
    net = nmem.Network().add(memory=memory, teacher=nmem.Teacher(CODE)).connect("teacher", "memory")
    sim = net.lower()
    for index in [0, 1] * 8 + [*range(2, 40)]:
        sim.run({"memory": keys[index], "teacher": values[index]}, 30, record=False)
    assert familiar(memory, [keys[0], *keys[-10:]]) == 1 and familiar(memory, keys[2:25]) == 0


def stream_of(keys, onsets, duration):
    rng, trains = np.random.default_rng(0), [key.repeat(3) for key in keys]
    noise = round(0.25 * CODE.m * duration / 1000)
    channels = [rng.integers(CODE.m, size=noise), *(train.channels for train in trains)]
    times = [rng.uniform(0, duration, noise), *(t.times + at for t, at in zip(trains, onsets))]
    return nmem.Spikes(np.concatenate(channels), np.concatenate(times), CODE.m, duration)


def test_a_scan_finds_each_key_and_is_the_same_in_pieces():
    memory, keys, values = trained(CODE, 50)
    onsets, cuts = [201.3, 944.0, 1517.7], [0, 0.4, 36, 250.25, 251, 1000, 1990]
    stream = stream_of(keys[:3], onsets, 1990)
    answers = memory.scan(stream)
    heard = [(a.start, a.pattern) for a in answers if a.familiar]
    assert len(answers) == 57 and 6 <= len(heard) <= 12
    for start, pattern in heard:
        (item,) = [i for i, onset in enumerate(onsets) if -35 < start - onset < 110]
        assert pattern.overlap(values[item]) > 0.45

    def piece(start, stop):
        own = (stream.times >= start) & (stream.times < stop)
        return nmem.Spikes(stream.channels[own], stream.times[own] - start, CODE.m, stop - start)

    in_pieces = memory.scan(itertools.starmap(piece, itertools.pairwise(cuts)))
    assert [a.spikes for a in in_pieces] == [a.spikes for a in answers]


def test_a_recall_finds_a_key_that_starts_late(stored):
    memory, keys, values = stored
    assert memory.recall(stream_of(keys[:1], [612.5], 1000)).pattern.overlap(values[0]) > 0.9


def test_orders_are_told_apart_by_their_phases_alone():
    orders, names = list(itertools.permutations("abcd")), nmem.LabelEncoder(FULL)
    keys = SequenceEncoder(FULL).encode_many(orders)
    right = []
    for cues in keys, [FULL.pattern(key.channels, keys[0].times) for key in keys]:
        memory = nmem.AssociativeMemory(FULL, FULL, "lasting")
        memory.store_many(cues, names.encode_many(orders), passes=60)
        right.append(sum(names.decode(a) == o for a, o in zip(memory.recall_many(cues), orders)))
    assert right[0] == 24 and right[1] <= 1


@pytest.mark.parametrize("units", [20, 900])
def test_recordings_of_any_length_are_known_by_the_order_of_their_activity(units):
    rng = np.random.default_rng(units)
    peaks = {"forward": np.linspace(0.1, 0.9, units), "backward": np.linspace(0.9, 0.1, units)}
    peaks["mixed"] = rng.permutation(peaks["forward"])

    def recording(name):
        times = rng.normal(peaks[name][:, None], 0.05, (units, 6)).clip(0, 1)
        return list(times * rng.uniform(200, 5000))

    names, memory = [*peaks] * 6, nmem.ValueMemory()
    memory.encoder = SpikeTrainEncoder(FULL).fit(recordings := [*map(recording, names)])
    memory.store_many(recordings, names)
    assert memory.recall_many([*map(recording, names)]) == names
