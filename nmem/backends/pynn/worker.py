"""The far side of an `Isolation`: it takes pickled calls from its input, and answers each."""

import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO, NamedTuple

from nmem.errors import BackendError

_TRACEBACK_LINES = 12

_replies: list[BinaryIO] = []
_generators: list[Generator] = []


class Share(NamedTuple):
    done: float


def report_progress(share: float) -> None:
    _reply(Share(share))


def start(function: Callable[..., Generator], args: tuple) -> None:
    _generators.append(function(*args))
    next(_generators[0])


def send(message: Any) -> Any:
    return _generators[0].send(message)


def tidy(folder: Path, files: Iterable[str], is_kept: bool) -> None:
    for name in files:  # a configuration may hold a password
        (folder / name).unlink(missing_ok=True)
    if not is_kept:
        shutil.rmtree(folder, ignore_errors=True)


def _reply(message: Any) -> None:
    _replies[0].write(pickle.dumps(message))
    _replies[0].flush()


def _interrupt_once(number: int, frame: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _listen(pipe: BinaryIO, jobs: SimpleQueue, orphaned: threading.Event) -> None:
    """A job of None asks this process to end. So does the pipe's end, when the parent has gone."""
    try:
        while (job := pickle.load(pipe)) is not None:
            jobs.put(job)
    except (EOFError, pickle.UnpicklingError):
        orphaned.set()
    finally:
        if hasattr(signal, "pthread_kill"):  # which also ends a wait
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        else:
            signal.raise_signal(signal.SIGTERM)
        jobs.put(None)


def _outcome(function: Callable, args: tuple) -> Any:
    try:
        return function(*args)
    except Exception as error:
        kind = "" if isinstance(error, BackendError) else f"{type(error).__name__}: "
        failure = BackendError(f"{kind}{error}".rstrip(". \n"))
        failure.add_note("".join(traceback.format_exc(-_TRACEBACK_LINES)))
        traceback.print_exc()
        return failure


def serve() -> None:
    _replies.append(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # whatever a simulator prints goes to the log
    folder, jobs, orphaned = Path.cwd(), SimpleQueue[Any](), threading.Event()
    signal.signal(signal.SIGTERM, _interrupt_once)
    listening = os.fdopen(os.dup(0), "rb"), jobs, orphaned
    with suppress(KeyboardInterrupt, BrokenPipeError):
        threading.Thread(target=_listen, args=listening, daemon=True).start()
        while job := jobs.get():
            _reply(_outcome(*job))
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    for generator in _generators:
        generator.close()
    if orphaned.is_set():
        tidy(folder, sys.argv[1:], is_kept=bool(os.environ.get("NMEM_REPORTS")))
