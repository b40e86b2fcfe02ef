"""The lines of a pipe, read by a thread so that whoever waits for them is never stuck."""

import codecs
import io
import threading
from collections.abc import Iterator
from pathlib import Path
from queue import Empty, Queue
from typing import Any

from nmem.errors import FileError
from nmem.tables import decoding

_QUIET_SECONDS = 0.25
_MOST_WAITING, _LONGEST_LINE = 1024, 2**20


def lines_of(name: Path, pipe: Any, encoding: str | None) -> Iterator[str | None]:
    """Each line as it comes, and None whenever the pipe has been quiet for a moment."""
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise FileError(f"{name}: unknown encoding {encoding!r}") from None
    waiting: Queue[str | Exception] = Queue(_MOST_WAITING)
    threading.Thread(target=_read, args=(pipe, encoding, waiting), daemon=True).start()
    while True:
        try:
            line = waiting.get(timeout=_QUIET_SECONDS)
        except Empty:
            yield None
            continue
        if isinstance(line, Exception):
            raise line
        if not line:
            return
        yield line.lstrip("\ufeff").replace("\0", "")


def _read(pipe: Any, encoding: str | None, waiting: Queue) -> None:
    """It has its own buffer, since Python cannot exit while a thread holds standard input's."""
    try:
        buffered = io.BufferedReader(getattr(pipe, "raw", pipe))
        known = decoding.declared(buffered.peek(4)) or encoding or "utf-8"
        text = io.TextIOWrapper(buffered, known, "replace")
        while line := text.readline(_LONGEST_LINE):
            waiting.put(line)
        waiting.put("")
    except Exception as error:
        waiting.put(error)
