import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nmem
from nmem.cli import cues
from nmem.cli.sources import Reading
from nmem.errors import FileError, NmemWarning
from nmem.tables.grid import Dialect
from nmem.tables.writing import guarded, to_csv, unguarded

CODE = nmem.CyclicCode(n=2, m=2000)
SPIKES = "pattern,channel,time\na,3,1.5\na,1200,20.2\nb,5,0.5\nb,7,34.9\n"
FEATURES = "length,width,label\n1.5,20,cat\n2.25,10,dog\n4,-3.5,cat\n"


def read(tmp_path, contents, **dialect):
    path = tmp_path / "table.csv"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    book = nmem.ValueMemory(memory=nmem.AssociativeMemory(CODE, CODE))
    source = cues.read(book, path, Reading(Dialect(**dialect), "label"))
    book.encoder = nmem.encoders.PointEncoder(CODE)
    return cues.encoded(book, source, storing=True, fit=True)


def reordered(text):
    return "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines())


VARIANTS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "legacy title": lambda text: f"Données été\n{text}".encode("cp1252"),
    "Windows lines": lambda text: text.replace("\n", "\r\n"),
    "old Mac lines": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "separator hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "upper-case header": lambda text: text.replace(text.split()[0], text.split()[0].upper()),
    "column order": reordered,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "title": lambda text: f"Run 4, left eye,,\n\n{text}",
    "spaces": lambda text: text.replace(",", " , "),
    "quotes": lambda text: '"' + text.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "trailing commas": lambda text: text.replace("\n", ",\n"),
}


@pytest.mark.parametrize("clean", [SPIKES, FEATURES], ids=["spikes", "features"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_as_the_clean_table_does(variant, clean, tmp_path):
    assert read(tmp_path, VARIANTS[variant](clean)) == read(tmp_path, clean)


@pytest.mark.parametrize(
    ("header", "time", "encoding"),
    [
        ("time", "20.2", "utf-8"),
        ("Time [ms]", "20.2", "utf-8"),
        ("time (s)", "0.0202", "utf-8"),
        ("time_us", "20200", "utf-8"),
        *(
            ("time (µs)", "20200", encoding)
            for encoding in ("utf-8", "cp1252", "cp437", "mac-roman")
        ),
    ],
)
def test_a_unit_in_the_header_is_honoured(header, time, encoding, tmp_path):
    (cue,) = read(tmp_path, f"pattern,channel,{header}\na,3,{time}\n".encode(encoding))
    assert (cue.signal.channels.tolist(), cue.signal.times.tolist()) == ([3], [20.2])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (SPIKES.replace("20.2", "soon"), "line 3: 'soon' under 'time' is not a finite number"),
        (SPIKES.replace("20.2", "nan"), "line 3: 'nan'"),
        (SPIKES.replace("20.2", ""), "line 3: the 'time' cell is empty"),
        (SPIKES.replace("20.2", "20,2"), "line 3: 4 cells.*decimal comma"),
        (SPIKES.replace("20.2", "50"), "line 3: 50 ms is past the cycle"),
        (SPIKES.replace("1200", "2000"), "line 3: channel 2000"),
        (SPIKES.replace("time", "time (h)"), "line 1: unknown time unit"),
        ("pattern,channel,time\na,1,0.02\n", "line 1.*may be seconds"),
        ("x;label\n1,234;a\n", "line 2: '1,234' could be a decimal or thousands"),
        ("x;label\n1,5;a\n2.5;b\n", "line 3.*decimal ','"),
        ("x,x,label\n1,2,a\n", "line 1: two columns"),
        ('x,label\n1,"a,c\n2,b\n', "line 2: a quoted cell"),
        ("x,label\n1,café\n".encode("cp1252"), "line 2.*--encoding cp1252"),
        ("x,notes,label\n1,checked,a\n", "line 1: column 'notes'.*--ignore"),
        ("1,2,3\n", "line 1: no header"),
        ("x,label\n", "line 1: there are no rows"),
        ("", "is empty"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_doubtful_table_names_the_cause_and_the_line(contents, message, tmp_path):
    with pytest.raises(FileError, match=message):
        read(tmp_path, contents)


def test_names_that_differ_only_in_case_are_pointed_out(tmp_path):
    with pytest.warns(NmemWarning, match="line 3: 'A' and 'a'"):
        assert len(read(tmp_path, SPIKES.replace("a,1200", "A,1200"))) == 3


def test_options_settle_what_is_in_doubt(tmp_path):
    assert read(tmp_path, "x,label\n1,кот\n".encode("cp1251"), encoding="cp1251")[0].label == "кот"
    (cue,) = read(tmp_path, "pattern;channel;time\na;1.200;1,200\n", decimal=",")
    assert np.array_equal([cue.signal.channels, cue.signal.times], [[1200], [1.2]])


@pytest.mark.parametrize("label", ["=1+1", "+44", "-x", "@sum", "007", "1e5", "3/4"])
def test_a_label_stays_text_in_a_spreadsheet(label):
    assert to_csv([{"label": label, "x": -1.5}]) == f"label,x\n'{label},-1.5\n"


@given(st.text("'=+0a1 .", max_size=5))
def test_a_guarded_label_reads_back_as_it_was(label):
    assert unguarded(guarded(label)) == label
