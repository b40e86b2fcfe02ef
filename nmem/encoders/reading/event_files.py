"""Event-camera files, recognised by their content."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nmem.core import checks, extras, limits
from nmem.errors import FileError, NmemError

_NMNIST_BYTES, _NMNIST_OVERFLOW, _NMNIST_TICK = 5, 240, 2**13
_HEADER = re.compile(rb"(?:%[\x20-\x7e\t\r]{3,}\n|%\s*\n)+")
_SENSORS = {
    b"gen4": (1280, 720),
    b"imx636": (1280, 720),
    b"gen3": (640, 480),
    b"genx320": (320, 320),
}
_OTHERS = {
    b"\x89HDF\r\n": "HDF5",
    b"#ROSBAG": "ROS bag",
    b"\x89MCAP": "MCAP",
    b"MATLAB": "MATLAB",
    b"\x93NUMPY": "NumPy's .npy",
    b"PK\x03\x04": "zip or NumPy's .npz",
}
_NO_SIZE = 2**14  # given to the reader when the file has none, so that it refuses no event


class Recording(NamedTuple):
    events: dict[str, np.ndarray]
    size: tuple[int, int] | None  # (width, height), if the file gives it


def format_of(path: Path) -> str | None:
    """faery's name for a file's format, if its first bytes show one."""
    with path.open("rb") as file:
        head = file.read(2**14)
    if head.startswith(b"#!AER-DAT"):
        version = head[9:12].decode("ascii", "replace").strip()
        return "aedat" if version.startswith("4") else f"AEDAT {version}"
    if head.startswith(b"Event Stream"):
        return "es"
    if not (header := _HEADER.match(head)):
        return None
    if named := re.search(rb"%\s*(?:format\s+evt|evt\s+)(\d)\.?(\d*)", header[0], re.IGNORECASE):
        version = f"{int(named[1])}.{int(named[2] or 0)}"
        return "evt" if version in ("2.0", "3.0") else f"EVT {version}"
    if re.search(rb"%\s*(evt|format\s+evt)", header[0], re.IGNORECASE):
        return "evt"
    return "dat" if head[header.end() : header.end() + 2] in (b"\0\x08", b"\x0c\x08") else None


def _other_format(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(2**10)
    named = re.search(rb"^%\s*format\s+(\w+)", head, re.MULTILINE) if head[:1] == b"%" else None
    other = named[1].decode() if named else None
    return next((name for start, name in _OTHERS.items() if head.startswith(start)), other)


def read(path: Path) -> Recording:
    size = checks.whole(f"the size of {path}", path.stat().st_size, 0, limits.MEDIA_VALUES)
    kind = format_of(path) or _other_format(path)
    if kind not in (None, "aedat", "es", "evt", "dat"):
        raise FileError(
            f"{path} is in the format {kind}, which is not supported; convert it to AEDAT 4, DAT, "
            "EVT2 or EVT3, or pass its x, y, t and p as arrays"
        )
    if kind is None and path.suffix.lower() in (".raw", ".dat", ".aedat", ".aedat4", ".es"):
        raise FileError(f"{path} has no header of AEDAT 4, DAT, EVT2 or EVT3")
    return _through_faery(path, kind) if kind else _nmnist(path, size)


def _through_faery(path: Path, kind: str) -> Recording:
    faery = extras.require("faery", "events")
    try:
        events, size = _dat(faery, path) if kind == "dat" else _stream(faery, path, kind)
    except (NmemError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic of its Rust core is no Exception
        raise FileError(f"{path} is a damaged {kind.upper()} file: {error}") from None
    columns = dict(zip("txyp", (events[name] for name in events.dtype.names or ())))
    return Recording(columns, _size_of_sensor_named_in(path) if _NO_SIZE in size else size)


def _stream(faery: Any, path: Path, kind: str) -> tuple[np.ndarray, Any]:
    stream = faery.events_stream_from_file(
        path, dimensions_fallback=(_NO_SIZE,) * 2, file_type=kind
    )
    return stream.to_array(), tuple(stream.dimensions())


def _dat(faery: Any, path: Path) -> tuple[np.ndarray, Any]:
    """faery's streams refuse the older of the two event types, which has the same layout."""
    with faery.dat.Decoder(path, (_NO_SIZE,) * 2, "dat2") as decoder:
        packets = list(decoder) or [np.zeros(0, faery.EVENTS_DTYPE)]
        return np.concatenate(packets), tuple(decoder.dimensions)


def _size_of_sensor_named_in(path: Path) -> tuple[int, int] | None:
    """Older Prophesee headers name the sensor, and do not give its size."""
    with path.open("rb") as file:
        plugin = re.search(rb"% plugin_name .*", file.read(2**12))
    return next((size for name, size in _SENSORS.items() if plugin and name in plugin[0]), None)


def _nmnist(path: Path, size: int) -> Recording:
    if size % _NMNIST_BYTES:
        raise FileError(
            f"{path} is truncated or not N-MNIST: {size} bytes is not five an event, and it has no "
            "header of AEDAT 4, DAT, EVT2 or EVT3"
        )
    x, y, high, middle, low = np.fromfile(path, np.uint8).reshape(-1, _NMNIST_BYTES).T.astype(int)
    overflow = y == _NMNIST_OVERFLOW
    t = ((high & 127) << 16 | middle << 8 | low) + _NMNIST_TICK * overflow.cumsum()
    events = {"x": x, "y": y, "t": t, "p": high >> 7}
    return Recording({name: column[~overflow] for name, column in events.items()}, None)
