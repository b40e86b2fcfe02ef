"""Running PyNN in a process of its own.

Simulators keep global state, print banners, and write to the home and working directories. Here
both are a temporary folder.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

from nmem.core.guard import terminating_late
from nmem.errors import BackendError

T = TypeVar("T")

Progress = Callable[[float], object] | None

_LOG_LINES, _LOOK_SECONDS = 12, 0.3


class Isolation:
    """A fresh folder that holds `files`, and one call in it.

    On Ctrl-C or SIGTERM, the call is interrupted and has `grace` seconds to finish. The folder is
    kept if the call fails, or if ``NMEM_REPORTS`` names a place for it.
    """

    def __init__(self, name: str, files: dict[str, str], grace: float = 0) -> None:
        self._name, self._files, self._grace = name, files, grace
        self._signals = terminating_late()

    def __enter__(self) -> Self:
        if place := os.environ.get("NMEM_REPORTS") or None:
            Path(place).mkdir(parents=True, exist_ok=True)
        self._folder = Path(tempfile.mkdtemp(prefix="nmem-", dir=place)).resolve()
        self._kept = place is not None
        self._signals.__enter__()
        return self

    def __exit__(self, *details: Any) -> None:
        for name in (
            "job",
            "outcome",
            "progress",
            *self._files,
        ):  # a configuration may hold a password
            (self._folder / name).unlink(missing_ok=True)
        if not self._kept:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._signals.__exit__(*details)

    def keep(self) -> Path:
        self._kept = True
        return self._folder

    def call(self, function: Callable[..., T], *args: Any, progress: Progress = None) -> T:
        """`progress` is given what the call passes to :func:`report_progress`."""
        folder = self._folder
        for name, text in self._files.items():
            (folder / name).write_text(text, encoding="utf-8")
        (folder / "job").write_bytes(pickle.dumps((function, args)))
        code = self._wait_for_child(progress)
        if (folder / "outcome").exists():
            outcome = pickle.loads((folder / "outcome").read_bytes())
        else:
            log = (folder / "log.txt").read_text(errors="replace").strip().splitlines()
            outcome = BackendError(f"it ended with exit code {code}")
            outcome.add_note("\n".join(log[-_LOG_LINES:]))
        if isinstance(outcome, BackendError):
            outcome.args = (f"{self._name} failed: {outcome}. Its log is in {self.keep()}",)
            raise outcome
        return outcome

    def _wait_for_child(self, progress: Progress) -> int:
        folder = str(self._folder)
        # Threads that spin at each step would starve one another on a busy machine.
        environment = {"OMP_WAIT_POLICY": "passive", **os.environ}
        environment |= {"PYNEST_QUIET": "1", "MPLBACKEND": "agg"}
        environment |= dict.fromkeys(("HOME", "USERPROFILE", "TMPDIR"), folder)
        for name in "CONFIG_HOME", "CONFIG_DIRS", "CACHE_HOME":
            environment[f"XDG_{name}"] = f"{folder}/xdg"
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(each).resolve()) for each in sys.path)
        with (
            (self._folder / "log.txt").open("wb") as log,
            subprocess.Popen(
                [sys.executable, "-m", __name__],
                cwd=folder,
                env=environment,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # so that it hears of Ctrl-C once, and from this process
            ) as child,
        ):
            try:
                while progress and child.poll() is None:
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(_LOOK_SECONDS)
                    with suppress(OSError, ValueError):  # not written yet, or being written
                        progress(float((self._folder / "progress").read_text(encoding="ascii")))
                return child.wait()
            except BaseException:
                self._stop(child)
                raise

    def _stop(self, child: subprocess.Popen) -> None:
        """A second Ctrl-C cuts the grace short."""
        family = []
        with suppress(psutil.NoSuchProcess):
            family = psutil.Process(child.pid).children(recursive=True)
        try:
            assert child.stdin
            child.stdin.close()  # on Windows, any signal would kill it before it could shut down
            with suppress(subprocess.TimeoutExpired):
                child.wait(self._grace)
        finally:
            for process in child, *family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            child.wait()


def report_progress(share: float) -> None:
    Path("progress").write_text(str(share), encoding="ascii")


def _interrupt_once(number: int, frame: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _stop_with_parent() -> None:
    os.read(0, 1)  # returns when the parent closes the pipe, or has gone
    if hasattr(signal, "pthread_kill"):  # which also ends a wait
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        signal.raise_signal(signal.SIGTERM)


def _work() -> None:
    signal.signal(signal.SIGTERM, _interrupt_once)
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    function, args = pickle.loads(Path("job").read_bytes())
    try:
        outcome = function(*args)
    except Exception as error:
        kind = "" if isinstance(error, BackendError) else f"{type(error).__name__}: "
        outcome = BackendError(f"{kind}{error}".rstrip(". \n"))
        outcome.add_note("".join(traceback.format_exc(-_LOG_LINES)))
        traceback.print_exc()
    Path("outcome").write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _work()
