"""Running PyNN in a process of its own.

Simulators keep global state, print banners, and write to the home and working directories. Here
both are a temporary folder.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from nmem.errors import BackendError

T = TypeVar("T")

_LOG_LINES = 12


def isolated(name: str, function: Callable[..., T], *args: Any, files: dict[str, str]) -> T:
    """``function(*args)``, run in a fresh folder that holds `files`."""
    with tempfile.TemporaryDirectory(prefix="nmem-") as temporary:
        folder = Path(temporary)
        for file, text in files.items():
            (folder / file).write_text(text, encoding="utf-8")
        (folder / "job").write_bytes(pickle.dumps((function, args)))
        environment = os.environ | {"PYNEST_QUIET": "1", "MPLBACKEND": "agg"}
        environment |= dict.fromkeys(("HOME", "USERPROFILE", "TMPDIR"), temporary)
        environment |= dict.fromkeys(("XDG_CONFIG_HOME", "XDG_CACHE_HOME"), f"{temporary}/xdg")
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(each).resolve()) for each in sys.path)
        finished = subprocess.run(
            [sys.executable, "-m", __name__],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        if finished.returncode or not (folder / "outcome").exists():
            log = finished.stdout.decode(errors="replace").strip().splitlines()[-_LOG_LINES:]
            cause = log[-1] if log else f"exit code {finished.returncode}"
            error = BackendError(f"{name} failed: {cause}")
            error.add_note("\n".join(log))
            raise error
        outcome = pickle.loads((folder / "outcome").read_bytes())
    if isinstance(outcome, BackendError):
        raise outcome
    return outcome


def _work() -> None:
    function, args = pickle.loads(Path("job").read_bytes())
    try:
        outcome = function(*args)
    except BackendError as error:
        outcome = error
    Path("outcome").write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _work()
