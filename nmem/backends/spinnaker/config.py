"""The user's own sPyNNaker configuration, which is only ever read."""

import configparser
from pathlib import Path

from nmem.core import extras
from nmem.errors import BackendError

VIRTUAL = {".spynnaker.cfg": "[Machine]\nvirtual_board = True\nversion = 5\n"}

_WAYS_TO_A_BOARD = ("machinename", "spallocserver", "remotespinnakerurl")


def real_board() -> dict[str, str]:
    """Copies of the user's files, by name. Refuses unless they lead to a real board."""
    folders = extras.require("appdirs", "spinnaker")
    homes = Path(folders.site_config_dir()), Path(folders.user_config_dir()), Path.home()
    files = {".spynnaker.cfg": ""}
    for path in [*(home / ".spynnaker.cfg" for home in homes), Path("spynnaker.cfg")]:
        if path.is_file():
            files[path.name] = path.read_text(encoding="utf-8")
    machine: dict[str, str] = {}
    for name, text in files.items():
        parser = configparser.RawConfigParser()
        try:
            parser.read_string(text, name)
        except configparser.Error as error:
            raise BackendError(f"cannot read the sPyNNaker configuration: {error}") from None
        if parser.has_section("Machine"):
            machine |= {
                key.replace("_", ""): value.lower() for key, value in parser["Machine"].items()
            }
    instead = "use `nmem deploy --dry-run` to map without a board, or recall on pynn.nest"
    if machine.get("virtualboard") in ("true", "t", "yes", "y", "on", "1"):
        raise BackendError(
            f"sPyNNaker is set to a virtual board, which executes nothing; {instead}"
        )
    if all(machine.get(key, "none") in ("none", "") for key in _WAYS_TO_A_BOARD):
        raise BackendError(f"no SpiNNaker board is named in ~/.spynnaker.cfg; {instead}")
    return files
