"""Every encoder class is found, and held to the contract."""

import attrs
import numpy as np
import pytest
from support import tone

import nmem
from nmem import encoders, spaces
from nmem.core.saveable import CLASSES
from nmem.errors import InvalidValueError

CODE, GRADED = nmem.CyclicCode(128, 2048), nmem.CyclicCode(1024, 8192)
rng = np.random.default_rng(0)


def noisy(keys, noise=0.05):
    return [*keys], [key + rng.normal(0, noise * np.std(key), np.shape(key)) for key in keys]


def recordings(shift):
    x, y, t, p = np.random.default_rng(1).integers([[8], [8], [10**5], [2]], size=(4, 400))
    return [{"x": x + at, "y": y + at + shift, "t": t, "p": p} for at in (0, 12, 24)]


VECTORS, POINTS = noisy(rng.normal(size=(3, 40))), noisy(rng.uniform(0, 1, (3, 4)), 0.01)
IMAGES = noisy([np.kron(each, np.ones((5, 5))) for each in rng.random((3, 4, 4))])
SERIES = noisy([np.sin(rate * np.arange(90.0)) for rate in (0.1, 0.5, 2)])
TEXTS = (
    ["a wet morning", "the dry evening", "foggy harbour"],
    ["a wet mornin", "the dry evenig", "fogy harbour"],
)
SOUNDS = ([(tone(pitch * off), 8000) for pitch in (150, 400, 900)] for off in (1, 1.01))
TRIALS = [
    [
        [[*(at + late + np.arange(5.0) * 3)] for at in order]
        for order in ([0, 30, 60], [60, 0, 30], [30, 60, 0])
    ]
    for late in (0, 0.5)
]
LABELS = ["cat", "Cat", 7], []
SYMBOLS = [*(boards := rng.integers(9, size=(3, 12)))], [*np.where(np.arange(12), boards, 9)]
RECORDS = [[{"eye": eye, "goal": goal} for eye, goal in zip(*both)] for both in zip(IMAGES, TEXTS)]
FIELDS = {"eye": encoders.ImageEncoder(CODE), "goal": encoders.SpellingEncoder(CODE)}

# For each class: an encoder or its options, keys, and a near key for each.
CASES = {
    "AudioEncoder": ({}, *SOUNDS),
    "CyclicNofMEncoder": ({}, *VECTORS),
    "EdgeEncoder": ({}, *IMAGES),
    "EmbeddingEncoder": ({"sized": True}, *VECTORS),
    "EventEncoder": ({}, recordings(0), recordings(1)),
    "ExactEncoder": ({"inner": encoders.ImageEncoder(CODE), "pictures": True}, *IMAGES),
    "FrameEncoder": ({}, *noisy(rng.random((3, 4, 12, 12)))),
    "GridEncoder": ({"faithful": True}, *POINTS),
    "ImageEncoder": ({}, *IMAGES),
    "LabelEncoder": ({}, *LABELS),
    "LabelledLines": ({}, *LABELS),
    "MotionEncoder": ({"code": GRADED}, recordings(0), recordings(1)),
    "NestedEncoder": (spaces.encoder_for({"eye": "images", "goal": "text"}).core, *RECORDS),
    "PhraseEncoder": ({}, *TEXTS),
    "PointEncoder": ({}, *POINTS),
    "RecordEncoder": ({"fields": FIELDS}, *RECORDS),
    "RowEncoder": ({}, *POINTS),
    "ScalarEncoder": ({}, [0.1, 0.5, 0.9], [0.11, 0.51, 0.89]),
    "SequenceEncoder": ({}, ["abcd", "efgh", "ijkl"], ["abcx", "efgx", "ijkx"]),
    "ShapeEncoder": ({"code": GRADED}, *SERIES),
    "SpellingEncoder": ({}, *TEXTS),
    "SpikeTrainEncoder": (
        {},
        [[[1, 2], [], [], [50]], [[], [1, 2], [50], []]],
        [[[1, 3], [], [], [50]], [[], [1, 3], [50], []]],
    ),
    "SymbolEncoder": ({}, *SYMBOLS),
    "TextEncoder": ({}, *TEXTS),
    "TimeSeriesEncoder": ({}, *SERIES),
    "TrialEncoder": ({"code": GRADED}, *TRIALS),
    "ValueEncoder": ({}, *LABELS),
}


@pytest.mark.parametrize(
    "name", [name for name, kind in CLASSES.items() if issubclass(kind, encoders.Encoder)]
)
def test_every_encoder_keeps_the_contract(name):
    given, keys, near = CASES[name]
    encoder = CLASSES[name](**{"code": CODE} | given) if isinstance(given, dict) else given
    encoders.check_encoder(encoder, keys, near)


def test_each_breach_is_named():
    @attrs.define(eq=False)
    class Careless(nmem.CyclicNofMEncoder):
        ignores = ()

        def features(self, value):
            return np.sign(value[:1])

    keys = [np.array([1.0, 2]), np.array([3.0, 1])]
    with pytest.raises(InvalidValueError, match="0 and 1 get one pattern.*scale.*no nearer"):
        encoders.check_encoder(Careless(CODE), keys, keys)
