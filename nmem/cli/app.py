"""The commands, and how their failures are told."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import nmem
from nmem.cli import exporting, inspecting, measuring, remembering, storing, watching
from nmem.cli.terminal import tell
from nmem.errors import BackendError, MissingExtraError, NmemError

BAD_INPUT, UNAVAILABLE, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 done; 1 nothing to forget; 2 a mistake in the command or its files; "
    "3 a backend or extra is missing or failed; 130 interrupted.",
)
for command in (
    *(measuring.demo, storing.store, remembering.recall, remembering.forget, watching.watch),
    *(inspecting.info, inspecting.plot, measuring.capacity, measuring.reproduce),
    *(inspecting.deploy, exporting.export, inspecting.doctor),
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"nmem {nmem.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version)
    ] = False,
) -> None:
    """Spiking associative memory: store key → data pairs, and recall them from noisy cues."""


def _show_warning(message: Warning | str, *where: Any) -> None:
    tell(f"warning: {message}")


def _show_notice(record: logging.LogRecord) -> bool:
    tell(re.sub(r'kind="(\w+)"', r"--kind \1", record.getMessage()))
    return False


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    notices = logging.getLogger("nmem")
    notices.addFilter(_show_notice)
    try:
        with warnings.catch_warnings(action="default", category=nmem.errors.NmemWarning):
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            code = app(arguments, prog_name="nmem", standalone_mode=False) or 0
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except (BackendError, MissingExtraError) as error:
        problem, code = str(error), UNAVAILABLE
    except NmemError as error:
        problem, code = str(error), BAD_INPUT
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        problem, code = f"{where}{error.strerror or error}", BAD_INPUT
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer's usage errors have no public base
            raise
        problem, code = f"{error.format_message()} (see --help)", BAD_INPUT
    finally:
        notices.removeFilter(_show_notice)
    tell(f"error: {' '.join(problem.splitlines())}")
    return code
