"""Running PyNN in a process of its own.

Simulators keep global state, print banners, and write to the home and working directories. Here
both are a temporary folder.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Callable, Generator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

from nmem.backends.pynn import worker
from nmem.core.guard import terminating_late
from nmem.errors import BackendError

T = TypeVar("T")

Progress = Callable[[float], object] | None

_LOG_LINES = 12
_SECONDS_TO_EXIT = 10.0


class Isolation:
    """A process in a fresh folder that holds `files`. It lives until :meth:`close`.

    On Ctrl-C or SIGTERM, a call is interrupted and has `grace` seconds to finish. The folder is
    kept if a call fails, or if ``NMEM_REPORTS`` names a place for it.
    """

    def __init__(self, name: str, files: dict[str, str], grace: float = 0) -> None:
        self._name, self._grace = name, grace
        self._child = _Child(files)
        self._end = weakref.finalize(self, self._child.end, max(grace, _SECONDS_TO_EXIT))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: Any) -> None:
        self.close()

    def close(self) -> None:
        self._end()

    def keep(self) -> Path:
        self._child.is_kept = True
        return self._child.folder

    def call(self, function: Callable[..., T], *args: Any, progress: Progress = None) -> T:
        """`progress` is given what the call passes to :func:`worker.report_progress`."""
        with terminating_late():
            try:
                outcome = self._child.outcome_of((function, args), progress)
            except BaseException:
                self._end.detach()
                self._child.end(self._grace)
                raise
        if isinstance(outcome, BackendError):
            outcome.args = (f"{self._name} failed: {outcome}. Its log is in {self.keep()}",)
            self.close()
            raise outcome
        return outcome

    def start(self, function: Callable[..., Generator[Any, Any, None]], *args: Any) -> None:
        """Run a generator there up to its first ``yield``. It is closed when the process ends."""
        self.call(worker.start, function, args)

    def send(self, message: Any, progress: Progress = None) -> Any:
        """What that generator yields next."""
        return self.call(worker.send, message, progress=progress)


class _Child:
    def __init__(self, files: dict[str, str]) -> None:
        if place := os.environ.get("NMEM_REPORTS") or None:
            Path(place).mkdir(parents=True, exist_ok=True)
        self.folder = Path(tempfile.mkdtemp(prefix="nmem-", dir=place)).resolve()
        self.is_kept = place is not None
        self._files, self._parent = files, os.getpid()
        for name, text in files.items():
            (self.folder / name).write_text(text, encoding="utf-8")
        with (self.folder / "log.txt").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", f"import {worker.__name__} as w; w.serve()", *files],
                cwd=self.folder,
                env=_environment(str(self.folder)),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,  # so that it hears of Ctrl-C once, and from this process
            )

    def outcome_of(self, job: tuple, progress: Progress) -> Any:
        jobs, replies = self._process.stdin, self._process.stdout
        assert jobs and replies
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            jobs.write(pickle.dumps(job))
            jobs.flush()
            while isinstance(reply := pickle.load(replies), worker.Share):
                if progress:
                    progress(reply.done)
            return reply
        return self._death()

    def _death(self) -> BackendError:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_TO_EXIT)
        error = BackendError(f"the simulator died, with exit code {self._process.returncode}")
        log = (self.folder / "log.txt").read_text(errors="replace").strip().splitlines()
        error.add_note("\n".join(log[-_LOG_LINES:]))
        return error

    def end(self, grace: float) -> None:
        """A second Ctrl-C cuts the grace short."""
        if os.getpid() != self._parent:  # a fork must leave it to the process that began it
            return
        child, family = self._process, list[psutil.Process]()
        assert child.stdin and child.stdout
        with suppress(psutil.NoSuchProcess):
            family = psutil.Process(child.pid).children(True) if child.poll() is None else []
        try:
            # On Windows, any signal would kill it before it could shut down.
            with suppress(OSError), child.stdin:
                child.stdin.write(pickle.dumps(None))
            with suppress(subprocess.TimeoutExpired):
                child.wait(grace)
        finally:
            for process in child, *family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            child.wait()
            child.stdout.close()
            worker.tidy(self.folder, self._files, self.is_kept)


def _environment(folder: str) -> dict[str, str]:
    # Threads that spin at each step would starve one another on a busy machine.
    environment = {"OMP_WAIT_POLICY": "passive", **os.environ}
    environment |= {"PYNEST_QUIET": "1", "MPLBACKEND": "agg"}
    environment |= dict.fromkeys(("HOME", "USERPROFILE", "TMPDIR"), folder)
    for name in "CONFIG_HOME", "CONFIG_DIRS", "CACHE_HOME":
        environment[f"XDG_{name}"] = f"{folder}/xdg"
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(each).resolve()) for each in sys.path)
    return environment
