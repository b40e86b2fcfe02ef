"""The user's own sPyNNaker configuration, which is only ever read."""

import configparser
import io
import math
from contextlib import suppress
from pathlib import Path

from nmem.core import extras
from nmem.errors import BackendError

VIRTUAL = {".spynnaker.cfg": "[Machine]\nvirtual_board = True\nversion = 5\n"}

_WAYS_TO_A_BOARD = ("machinename", "spallocserver", "remotespinnakerurl")


class _Settings(configparser.RawConfigParser):
    def optionxform(self, optionstr: str) -> str:
        return optionstr.lower().replace("_", "")

    def machine(self, key: str) -> str | None:
        value = self.get("Machine", key, fallback="")
        return None if value.lower() in ("", "none") else value

    def add(self, path: Path) -> None:
        try:
            self.read_string(path.read_text(encoding="utf-8"), str(path))
        except (configparser.Error, OSError, UnicodeError) as error:
            raise BackendError(f"cannot read the sPyNNaker configuration: {error}") from None


def _settings() -> _Settings:
    """As sPyNNaker reads them: one user's file, then the local one, each with its machine file."""
    folders = extras.require("appdirs", "spinnaker")
    homes = Path(folders.site_config_dir()), Path(folders.user_config_dir()), Path.home()
    found = [path for home in dict.fromkeys(homes) if (path := home / ".spynnaker.cfg").is_file()]
    if len(found) > 1:
        raise BackendError(
            f"sPyNNaker takes one configuration, and finds {found[0]} and {found[1]}"
        )
    settings = _Settings()
    for path in filter(Path.is_file, [*found, Path("spynnaker.cfg")]):
        settings.add(path)
        if machine_file := settings.machine("machinespecfile"):
            settings.add(Path(machine_file))
            settings.remove_option("Machine", "machinespecfile")
    return settings


def real_board() -> dict[str, str]:
    """The user's settings as one file, by name. Refuses unless they lead to a real board."""
    settings, text = _settings(), io.StringIO()
    instead = (
        "use spinnaker.emulated, spinnaker.model or `nmem deploy --dry-run`, which need no board"
    )
    if (settings.machine("virtualboard") or "").lower() in ("true", "t", "yes", "y", "on", "1"):
        raise BackendError(
            f"sPyNNaker is set to a virtual board, which executes nothing; {instead}"
        )
    if not any(map(settings.machine, _WAYS_TO_A_BOARD)):
        raise BackendError(f"no SpiNNaker board is named in ~/.spynnaker.cfg; {instead}")
    settings.write(text)
    return {".spynnaker.cfg": text.getvalue()}


def time_scale(needed: int) -> int:
    """The slower of this and the user's own."""
    with suppress(BackendError):  # a dry run does without, and a real one has refused it already
        if factor := _settings().machine("timescalefactor"):
            return max(needed, _whole(factor))
    return needed


def _whole(factor: str) -> int:
    try:
        return math.ceil(float(factor))
    except (ValueError, OverflowError):
        return 1
