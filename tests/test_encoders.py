"""Properties that every encoder has."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FULL, python, tone

import nmem
from nmem import encoders


def vector(rng, distance, size=40):
    start, away = rng.normal(size=(2, size))
    return np.cos(distance * np.pi / 2) * start + np.sin(distance * np.pi / 2) * away


def text(rng, distance):
    start, away = rng.choice(list("abcdefghijklmnopqrstuvwxyz "), (2, 80))
    cut = round(80 * distance)
    return "".join([*away[:cut], *start[cut:]])


def events(rng, distance):
    x, y = (rng.normal(8, 2, (2, 600)) + 14 * distance).clip(0, 33).astype(int)
    return {
        "x": x,
        "y": y,
        "t": np.sort(rng.integers(10**5, size=600)),
        "p": rng.integers(2, size=600),
    }


def record_encoder(code, seed):
    fields = {
        "where": nmem.CyclicNofMEncoder(code, seed),
        "level": encoders.ScalarEncoder(code, seed),
    }
    return encoders.RecordEncoder(code, seed, fields=fields)


# How to make each encoder, and a value at a distance from 0 to 1 from a random start.
CASES = {
    "vector": (nmem.CyclicNofMEncoder, vector),
    "point": (encoders.PointEncoder, lambda rng, d: rng.uniform(-0.2, 0, 3) + d),
    "label": (nmem.LabelEncoder, lambda rng, d: f"{rng.integers(99)}{'x' * (d > 0)}"),
    "text": (encoders.TextEncoder, text),
    "scalar": (encoders.ScalarEncoder, lambda rng, d: rng.uniform(0, 0.8) + 0.1 * d),
    "periodic": (
        lambda code, seed: encoders.ScalarEncoder(code, seed, high=360, periodic=True),
        lambda rng, d: rng.uniform(330, 360) + 36 * d,
    ),
    "image": (encoders.ImageEncoder, lambda rng, d: vector(rng, d, 600).reshape(20, 30)),
    "audio": (encoders.AudioEncoder, lambda rng, d: (tone(rng.uniform(200, 300) * (1 + d)), 8000)),
    "events": (encoders.EventEncoder, events),
    "series": (encoders.TimeSeriesEncoder, lambda rng, d: vector(rng, d, 150).reshape(50, 3)),
    "record": (record_encoder, lambda rng, d: {"where": vector(rng, d), "level": 0.5 + 0.1 * d}),
}
every_encoder = pytest.mark.parametrize("kind", CASES)


def value(kind, seed, distance=0.0):
    return CASES[kind][1](np.random.default_rng(seed), distance)


@every_encoder
@given(n=st.integers(2, 30), spare=st.integers(40, 200), seed=st.integers(0, 2**32))
def test_a_pattern_has_n_distinct_channels(kind, n, spare, seed):
    code = nmem.CyclicCode(n, n + spare)
    pattern = CASES[kind][0](code, seed).encode(value(kind, seed))
    assert len(set(pattern.channels)) == n
    assert pattern == code.pattern(pattern.channels, pattern.times)


@every_encoder
def test_overlap_falls_as_values_move_apart(kind):
    encoder = CASES[kind][0](FULL, 0)

    @given(seed=st.integers(0, 2**32))
    def check(seed):
        start, *others = encoder.encode_many(value(kind, seed, d) for d in (0, 0, 0.1, 0.9))
        same, near, far = map(start.overlap, others)
        assert same == 1 and far < 0.4
        assert near > far or kind == "label"

    check()


@every_encoder
def test_batches_saved_copies_and_nodes_give_the_same_patterns(kind, tmp_path):
    values = [value(kind, seed) for seed in range(4)]
    encoder = CASES[kind][0](FULL, 5).fit(values)
    patterns = encoder.encode_many(values)
    encoder.save(tmp_path / "encoder.nmem")
    loaded = type(encoder).load(tmp_path / "encoder.nmem")
    assert [loaded.encode(each) for each in values] == patterns
    played = nmem.Network().add(sense=encoder).lower().run({"sense": values[0]}, 2)["sense"]
    assert played == patterns[0].repeat(2)
    assert CASES[kind][0](FULL, 6).fit(values).encode(values[0]) != patterns[0]


def test_another_process_gives_the_same_patterns(tmp_path):
    jobs = [(make(FULL, 5), value(kind, 1)) for kind, (make, _) in CASES.items()]
    (tmp_path / "jobs").write_bytes(pickle.dumps(jobs))
    program = """import pickle, sys
print([(p.channels.tolist(), p.times.tolist())
       for p in (encoder.encode(x) for encoder, x in pickle.load(open(sys.argv[1], "rb")))])"""
    patterns = [encoder.encode(each) for encoder, each in jobs]
    expected = str([(each.channels.tolist(), each.times.tolist()) for each in patterns])
    assert python("-c", program, tmp_path / "jobs").stdout.strip() == expected
