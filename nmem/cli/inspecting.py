"""``nmem info``, ``plot``, ``deploy`` and ``doctor``."""

import math
from pathlib import Path
from typing import Annotated, Any, cast

import attrs
from typer import Argument, Option

from nmem import plots
from nmem.backends import registry
from nmem.cli import cues, options
from nmem.cli.sources import Reading
from nmem.cli.terminal import (
    aligned,
    new_figure,
    refuse_overwriting,
    report,
    save_figure,
    share_done,
    some,
    tell,
)
from nmem.core import extras
from nmem.core.codes import Pattern
from nmem.errors import InvalidValueError, NmemError
from nmem.files import saving
from nmem.graph.network import Network
from nmem.memory.opening import MemoryFile, holds_memory, known_labels
from nmem.tables.grid import Dialect
from nmem.tables.spikes import Cue

_EXTRAS = {"plot": "matplotlib", "image": "PIL", "audio": "soundfile", "neo": "neo", "nir": "nir"}
_EXTRAS |= {"dask": "distributed", "sklearn": "sklearn", "events": "faery", "excel": "openpyxl"}


def info(memory: options.MemoryFile, as_json: options.Json = False) -> None:
    """Describe a saved memory, network or encoder."""
    item = saving.load(memory)
    if not holds_memory(item):
        report(as_json, {"kind": type(item).__name__, "summary": repr(item)}, repr(item))
        return
    file = MemoryFile(memory, item)
    book, held, labels = file.book, file.memory, known_labels(file.book)
    facts = {
        "kind": type(held).__name__,
        "key_code": attrs.asdict(held.key_code),
        "data_code": attrs.asdict(held.data_code),
        "preset": held.preset,
        "seed": held.seed,
        **(usage := held.usage)._asdict(),
        **vars(usage),
        "encoder": type(book.encoder.core).__name__ if book.encoder else None,
        "space": book.space and repr(book.space),
        "columns": cues.columns(book) or None,
        "labels": labels,
    }
    lines = held.facts() | {
        "encoder": facts["encoder"],
        "space": facts["space"],
        "columns": some(cues.columns(book)),
        "labels": some(labels),
    }
    report(as_json, facts, "\n".join(f"{name:8} {text}" for name, text in lines.items() if text))


def plot(
    memory: options.MemoryFile,
    source: Annotated[
        Path | None, Argument(metavar="[SOURCE]", help="Keys, as `recall` takes them.")
    ] = None,
    out: Annotated[Path, Option("--out", "-o", help="A .png, .pdf or .svg file.")] = Path(
        "nmem.png"
    ),
    item: Annotated[str | None, Option(help="The key to show; by default, the first.")] = None,
    data: options.Data = None,
    label: options.Label = "label",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    backend: options.Backend = "numba",
    seed: options.NoSeed = None,
    as_json: options.Json = False,
) -> None:
    """Draw a memory's synapses, a network's graph or, given SOURCE, a key and what it recalls.

    Example: nmem plot iris.nmem flowers.csv --item 3 --out recall.png
    """
    refuse_overwriting(out, memory, source, data)
    figure = new_figure(11, 4.5)
    if source is not None:
        how = Reading(Dialect(encoding, decimal), label, cycles=3)
        _plot_recall(figure, MemoryFile.open(memory, seed), source, item, data, how, backend)
    elif isinstance(subject := _memory_or_network(memory), Network):
        plots.graph(subject, figure.subplots())
    else:
        plots.synapses(subject, figure.subplots())
    save_figure(figure, out)
    report(as_json, {"picture": str(out)}, f"Wrote {out}")


def _plot_recall(
    figure: Any,
    file: MemoryFile,
    source: Path,
    item: str | None,
    data: Path | None,
    how: Reading,
    backend: str,
) -> None:
    cue = next((each for each in _cues(file, source, how) if item in (None, each.name)), None)
    if cue is None:
        raise InvalidValueError(f"{source} has no item {item!r}")
    answer = file.memory.recall(cue.signal, backend=backend)
    known = (cue.label or cue.name) in map(str, known_labels(file.book))
    taught = cues.values(file.book, [cue], data, how)[0] if data or known else None
    left, right = figure.subplots(1, 2)
    plots.raster(cue.signal, ax=left).set_title(f"key {cue.name}", loc="left", parse_math=False)
    timed = isinstance(taught, Pattern) and file.memory.timed
    plots.raster(answer, cast(Pattern, taught) if timed else None, right)
    right.set_title(f"confidence {answer.confidence:.2f}", loc="left")


def _cues(file: MemoryFile, source: Path, how: Reading) -> list[Cue]:
    return cues.encoded(file.book, cues.read(file.book, source, how))


def _memory_or_network(path: Path) -> Any:
    item = saving.load(path)
    return item if isinstance(item, Network) else MemoryFile(path, item).memory


def deploy(
    memory: options.MemoryFile,
    source: Annotated[
        Path | None,
        Argument(metavar="[SOURCE]", help="Keys to try, as `recall` takes them; or random pairs."),
    ] = None,
    pairs: Annotated[
        int | None, Option(min=1, help="For an onchip memory, the lessons to map (20) or run (2).")
    ] = None,
    label: options.Label = "label",
    dry_run: Annotated[
        bool, Option("--dry-run", help="Map on sPyNNaker's virtual board, which runs nothing.")
    ] = False,
    as_json: options.Json = False,
    backend: Annotated[
        str | None, Option(help="spinnaker.emulated, to run the board's binaries with no board.")
    ] = None,
) -> None:
    """Report how a saved memory or network fits on SpiNNaker, and the recall to expect there.

    Example: nmem deploy iris.nmem --backend spinnaker.emulated
    """
    if (dry_run, backend) not in ((True, None), (False, "spinnaker.emulated")):
        raise InvalidValueError(
            "pass either --dry-run or --backend spinnaker.emulated; to run on a real board, use "
            "nmem recall --backend spinnaker"
        )
    from nmem import deploy as deployment

    subject = _memory_or_network(memory)
    extras.require_installed("spynnaker", "spinnaker" if dry_run else "emulator")
    keys, how = None, Reading(Dialect(), label, cycles=3)
    lessons: dict[str, Any] = {"pairs": pairs} if pairs else {}
    if source is not None:
        keys = [cue.signal for cue in _cues(MemoryFile.open(memory), source, how)]
    if dry_run:
        tell("mapping on the virtual board; a full-size memory takes about half a minute")
        mapping = deployment.dry_run(subject, keys, **lessons)
    else:
        tell("running on emulated cores; each key takes some seconds, and the bar is for each run")
        with share_done("emulating") as show:
            mapping = deployment.emulate(subject, keys, progress=show, **lessons)
    # JSON has no infinity, which is the headroom of a population with no input.
    facts = attrs.asdict(mapping, value_serializer=lambda _, __, v: None if v == math.inf else v)
    report(as_json, {"executed": not dry_run, **facts}, str(mapping))


def doctor(as_json: options.Json = False) -> None:
    """Say which backends and extras are usable here, and what the others lack."""
    from nmem.backends.spinnaker import config

    needs = {"reference": [], "spinnaker.model": [], "numba": [("numba", None)]} | {
        "pynn.nest": [("pyNN", "nest"), ("nest", "nest")],
        "spinnaker --dry-run": [("spynnaker", "spinnaker")],
        "spinnaker.emulated": [("spynnaker", "emulator"), ("unicorn", "emulator")],
        "spinnaker": [("spynnaker", "spinnaker")],
    }
    needs |= {name: [] for name in registry.plugins()}
    needs |= {f"[{extra}]": [(package, extra)] for extra, package in _EXTRAS.items()}
    rows = []
    for name, packages in needs.items():
        try:
            for package, extra in packages:
                extras.require_installed(package, extra)
            if name == "spinnaker":
                config.real_board()
            elif name == "numba" or name in registry.plugins():
                registry.get(name)
            lacks = ""
        except (NmemError, ImportError) as error:
            lacks = str(error)
        rows.append({"name": name, "usable": not lacks, "missing": lacks})
    report(
        as_json, rows, aligned([row | {"usable": "yes" if row["usable"] else "no"} for row in rows])
    )
