"""Tables, folders and recordings as tools write them, and what ``nmem store`` says of them."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import faery
import numpy as np
import pandas as pd
import polars as pl
import pytest
import soundfile
from PIL import Image
from support import CODE, event_bytes, tone

import nmem
from nmem.cli import main, sources
from nmem.encoders import AudioEncoder, EventEncoder, ImageEncoder
from nmem.errors import FileError
from nmem.tables.features import Layout
from nmem.tables.grid import Dialect

TABLE = pd.DataFrame({"length": [1.4, 1.5, 5.9], "width": [0.2, 0.3, 2.1], "label": [*"aab"]})
CSV = TABLE.to_csv(index=False)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name):
    return sources.read(Path(name), sources.Reading(Dialect(), "label"), CODE, 30, Layout())


def text(content):
    return lambda name: Path(name).write_text(content)


@pytest.mark.parametrize(
    ("name", "write", "note"),
    [
        ("t.csv", TABLE.to_csv, "numbers the rows"),
        ("t.csv", TABLE.reset_index().to_csv, "'index'"),
        ("t.csv", lambda name: TABLE.to_csv(name, sep=";", decimal=",", index=False), ""),
        ("t.csv", pl.DataFrame(TABLE.to_dict("list")).write_csv, ""),
        ("t.csv", TABLE.assign(name="").to_csv, "empty"),
        ("t.csv.gz", lambda name: Path(name).write_bytes(gzip.compress(CSV.encode())), ""),
        ("t.xlsx", lambda name: TABLE.to_excel(name, index=False), ""),
        ("t.xlsx", lambda name: TABLE.to_excel(name, startrow=2, startcol=1), "numbers the rows"),
        ("t.csv", text(CSV + "8.8,2.6,Total\n"), "summary row"),
        ("t.csv", text(CSV.replace("label\n", "label\ncm,cm,\n")), "row of units"),
        (
            "t.txt",
            text('"length" "width" "label"\n"1" 1.4 .2 "a"\n"2" 1.5 .3 "a"\n"3" 5.9 2.1 "b"'),
            "rows",
        ),
    ],
)
def test_a_table_gives_its_own_values_and_says_what_it_left_out(name, write, note):
    write(name)
    found = read(name)
    assert (found.columns, found.labels) == (["length", "width"], [*"aab"])
    assert found.values.tolist() == TABLE[found.columns].to_numpy().tolist()
    assert note in " ".join(found.notes)


@pytest.mark.parametrize(
    "layout", ["{}/0.png", "train/{}/0.png", "data/train/{}/0.png", "{}_0.png", "train/{}.0.png"]
)
def test_a_folder_gives_its_classes_and_a_dry_run_stores_nothing(layout, capsys):
    for label in "cat", "dog":
        (path := Path("set", layout.format(label))).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.random.default_rng(0).integers(255, size=(9, 9), dtype="u1")).save(path)
    Path("set/notes.txt").touch()
    assert main(["store", "m.nmem", "set", "--dry-run", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["labels"] == {"cat": 1, "dog": 1} and "notes.txt" in facts["notes"][0]
    assert not Path("m.nmem").exists()


def camera_events():
    rng, events = np.random.default_rng(0), np.zeros(2000, faery.EVENTS_DTYPE)
    events["t"], events["on"] = np.arange(2000) * 50, rng.random(2000) < np.linspace(0, 1, 2000)
    events["x"], events["y"] = rng.integers(150, size=2000), np.arange(2000) // 10
    return events


def key_of(events, polarity):
    fields = {name: events[name] for name in "xyt"} | {"p": polarity}
    return EventEncoder(CODE, width=320, height=240).encode(fields)


@pytest.mark.parametrize(
    ("suffix", "version"), [("aedat4", None), ("dat", "dat2"), ("raw", "evt2"), ("raw", "evt3")]
)
def test_a_cameras_file_is_known_by_its_content_and_gives_its_size(suffix, version):
    events = camera_events()
    faery.events_stream_from_array(events, (320, 240)).to_file(f"e.{suffix}", version=version)
    path = Path(f"e.{suffix}").rename("recording.bin")
    assert EventEncoder(CODE).encode(path) == key_of(events, events["on"])


def test_a_dat_file_of_the_older_event_type_is_read():
    events = camera_events()
    words = events["x"] | events["y"].astype("u4") << 14 | events["on"].astype("u4") << 28
    body = np.column_stack([events["t"], words]).astype("<u4").tobytes()
    Path("e.dat").write_bytes(b"% Version 2\n% Height 240\n% Width 320\n\0\x08" + body)
    assert EventEncoder(CODE).encode("e.dat") == key_of(events, events["on"])


def test_every_polarity_convention_gives_one_key():
    on = (events := camera_events())["on"]
    ways = on.astype("u1"), np.where(on, 1, -1), np.where(on, 1.0, 0.0), np.where(on, 255, 0)
    assert {key_of(events, way) for way in ways} == {key_of(events, on)}
    assert EventEncoder(CODE, width=320, height=240).encode(events) == key_of(events, on)


def test_overflow_markers_advance_the_clock():
    x, t, p = np.arange(30), np.arange(30) % 10 * 800, np.zeros(30, int)
    y = np.where(x % 10 == 9, 240, x)
    Path("e.bin").write_bytes(event_bytes(x, y, t, p))
    real = {"x": x, "y": y, "t": t + x // 10 * 2**13, "p": p}
    expected = EventEncoder(CODE).encode({name: each[y < 240] for name, each in real.items()})
    assert EventEncoder(CODE).encode("e.bin") == expected


@pytest.mark.parametrize("subtype", ["GSM610", "G721_32", "ULAW"])
def test_a_telephones_sound_is_read(subtype):
    soundfile.write("s.wav", tone(200), 8000, subtype)
    ear = AudioEncoder(CODE)
    assert ear.encode("s.wav").overlap(ear.encode((tone(200), 8000))) > 0.25


def test_a_flac_stream_of_unknown_length_is_read():
    soundfile.write("s.flac", tone(200), 8000)
    content = bytearray(Path("s.flac").read_bytes())
    content[22:26] = bytes(4)  # the count of samples
    Path("stream.flac").write_bytes(content)
    assert AudioEncoder(CODE).encode("stream.flac") == AudioEncoder(CODE).encode("s.flac")


@pytest.mark.parametrize(
    ("encoder", "name", "content"),
    [
        (AudioEncoder, "s.raw", bytes(999)),
        (ImageEncoder, "i.ppm", b"P6\n9 x\n255\n"),
        (EventEncoder, "e.aedat4", b"#!AER-DAT4.0\r\n" + bytes(9)),
    ],
)
def test_a_damaged_file_is_named(encoder, name, content):
    Path(name).write_bytes(content)
    with pytest.raises(FileError, match=name):
        encoder(CODE).encode(name)


def test_a_transparent_colour_counts_at_sixteen_bits_as_at_eight():
    levels = np.random.default_rng(0).integers(4, size=(16, 16))
    Image.fromarray((levels * 85).astype("u1")).save("8.png", transparency=85)
    Image.fromarray((levels * 85 * 257).astype("u2")).save("16.png", transparency=85 * 257)
    assert ImageEncoder(CODE).encode("16.png").overlap(ImageEncoder(CODE).encode("8.png")) > 0.95


def test_a_save_clears_away_what_a_killed_one_left():
    program = "import os, nmem; os.replace = lambda *_: os._exit(1); nmem.save('m.nmem', [1])"
    subprocess.run([sys.executable, "-c", program], check=False)
    assert len(list(Path().glob(".*.tmp"))) == 1
    nmem.save("m.nmem", [2])
    assert [path.name for path in Path().iterdir()] == ["m.nmem"]
