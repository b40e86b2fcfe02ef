"""What is particular to each encoder."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.signal import resample_poly
from sklearn.datasets import load_digits, load_sample_image
from support import FULL, event_bytes, tone

import nmem
from nmem import encoders
from nmem.errors import FileError, InvalidValueError


@given(st.floats(-5, 20))
def test_a_scalar_decodes_to_within_its_resolution(number):
    scalar = encoders.ScalarEncoder(FULL, low=-5, high=20)
    value, confidence = scalar.match(scalar.encode(number))
    assert value == pytest.approx(number, abs=2.5 / 75) and confidence == 1


def test_a_scalar_encodes_both_ends_fully_and_clips_only_when_asked():
    strict, clipping = encoders.ScalarEncoder(FULL), encoders.ScalarEncoder(FULL, clip=True)
    assert [strict.decode(strict.encode(end)) for end in (0, 1)] == [0, 1]
    assert clipping.encode(1.001) == strict.encode(1)
    for encoder, bad, cause in (
        (strict, 1.001, "clip=True"),
        (strict, -1e-9, "from 0"),
        (clipping, np.nan, "NaN"),
    ):
        with pytest.raises(InvalidValueError, match=cause):
            encoder.encode(bad)


def test_labels_decode_from_part_of_a_pattern_and_not_from_chance():
    names = nmem.LabelEncoder(FULL).fit(["cat", "dog", 1, "1"])
    cat = names.encode("cat")
    assert names.match(FULL.pattern(cat.channels[:30], cat.times[:30], partial=True)) == (
        "cat",
        0.4,
    )
    assert names.decode(names.encode(np.int64(1))) == 1 and names.decode(names.encode("1")) == "1"
    assert {names.decode(each) for each in FULL.random_patterns(50)} == {None}
    assert names.decode(nmem.Spikes([], [], 3200, 105)) is None


@pytest.mark.parametrize(("bad", "cause"), [([1, np.nan, 3], "NaN"), ([1, 2], "size 3, got 2")])
def test_a_bad_vector_names_its_fault(bad, cause):
    with pytest.raises(InvalidValueError, match=cause):
        nmem.CyclicNofMEncoder(FULL).fit(np.eye(3)).encode(bad)


def test_points_on_one_line_from_the_centre_differ():
    where = encoders.PointEncoder(FULL).fit(np.random.default_rng(0).uniform(0, [1, 500], (99, 2)))
    inner, near, outer = where.encode_many([[0.6, 300], [0.61, 305], [1.0, 500]])
    assert inner.overlap(near) > 0.8 and inner.overlap(outer) < 0.3


def test_a_word_sounds_the_same_at_any_rate_and_depth(tmp_path):
    word, ear = tone(220), encoders.AudioEncoder(FULL)
    ear.fit([(tone(pitch), 8000) for pitch in (150, 200, 300, 450)])
    soundfile.write(tmp_path / "phone.wav", word, 8000, "PCM_16")
    stereo = resample_poly(word, 441, 80)[:, None] * [0.5, 0.3]
    soundfile.write(tmp_path / "studio.wav", stereo, 44100, "FLOAT")
    assert ear.encode(tmp_path / "phone.wav").overlap(ear.encode(tmp_path / "studio.wav")) >= 0.9


def test_a_picture_looks_the_same_in_any_format(tmp_path):
    picture, eye = Image.fromarray(load_sample_image("china.jpg")), encoders.ImageEncoder(FULL)
    for mode, name in ("L", "grey.png"), ("RGBA", "alpha.png"), ("RGB", "lossy.jpg"):
        picture.convert(mode).save(tmp_path / name)
    picture.resize((200, 150)).save(tmp_path / "small.png")
    first, *others = eye.encode_many(tmp_path.iterdir())
    assert min(map(first.overlap, others)) >= 0.9


def test_an_n_mnist_file_equals_its_events_as_tonic_holds_them(tmp_path):
    rng, retina = np.random.default_rng(0), encoders.EventEncoder(FULL)
    events = np.zeros(500, [("x", "i2"), ("y", "i2"), ("t", "i8"), ("p", "?")])
    columns = [rng.integers(top, size=500) for top in (34, 20, 300_000, 2)]
    events["x"], events["y"], events["t"], events["p"] = columns
    (tmp_path / "digit.bin").write_bytes(event_bytes(*columns))
    assert retina.encode(tmp_path / "digit.bin") == retina.encode(events)


def test_nothing_at_all_gives_one_fixed_pattern():
    ear, eye = encoders.AudioEncoder(FULL, rate=8000), encoders.ImageEncoder(FULL)
    assert ear.encode(np.zeros(800)) == ear.encode([])
    assert eye.encode(np.zeros((5, 5))) == eye.encode(np.full((9, 4, 3), 255))
    assert len(encoders.EventEncoder(FULL).encode(dict.fromkeys("xytp", ()))) == 75
    assert encoders.TextEncoder(FULL).encode("") == encoders.TextEncoder(FULL).encode("  ")


@pytest.mark.parametrize(
    "kind", [encoders.AudioEncoder, encoders.ImageEncoder, encoders.EventEncoder]
)
def test_a_file_of_another_kind_is_named(kind, tmp_path):
    (tmp_path / "notes").write_text("not a recording.")
    with pytest.raises(FileError, match="notes"):
        kind(FULL).encode(tmp_path / "notes")


def test_swapping_two_fields_changes_a_record():
    fields = dict.fromkeys(("from", "to"), nmem.LabelEncoder(FULL))
    route = encoders.RecordEncoder(FULL, fields=fields)
    there, back, on = route.encode_many({"from": a, "to": b} for a, b in ("ab", "ba", "ac"))
    assert there.overlap(back) < 0.15 and 0.45 < there.overlap(on) < 0.6


def test_a_fitted_series_encoder_ignores_units():
    series = np.random.default_rng(0).normal(size=(200, 2)).cumsum(axis=0)
    plain, rescaled = (
        encoders.TimeSeriesEncoder(FULL).fit(np.split(each, 4)).encode_windows(each, 50, hop=25)
        for each in (series, series * [1, 1000])
    )
    assert len(plain) == 7 and min(map(nmem.Pattern.overlap, plain, rescaled)) > 0.98


def test_digits_are_named_whatever_the_order_of_teaching():
    images, labels = load_digits(return_X_y=True)
    train, test = np.split(np.random.default_rng(11).permutation(1400), [1000])
    eye, names, scores = (
        nmem.CyclicNofMEncoder(FULL).fit(images[train]),
        nmem.LabelEncoder(FULL),
        [],
    )
    for order in train, train[np.argsort(labels[train], kind="stable")]:
        memory = nmem.AssociativeMemory(FULL, FULL)
        memory.store_many(eye.encode_many(images[order]), names.encode_many(labels[order]))
        answers = memory.recall_many(eye.encode_many(images[test]), best_guess=True)
        scores.append(
            np.mean([names.decode(a) == label for a, label in zip(answers, labels[test])])
        )
    assert scores[0] >= 0.95 and scores[1] >= scores[0] - 0.02
