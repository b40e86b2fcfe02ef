"""``nmem store``, ``recall`` and ``forget``."""

from copy import deepcopy
from pathlib import Path
from typing import Annotated, Any

import attrs
from typer import Exit, Option

from nmem.cli import options
from nmem.cli.bundle import Bundle, Reading
from nmem.cli.terminal import progress, refuse_overwriting, report, tell
from nmem.core.codes import CyclicCode
from nmem.errors import FileError, InvalidValueError, StoreInterrupted
from nmem.memory.associative import AssociativeMemory
from nmem.tables.grid import Dialect
from nmem.tables.writing import to_csv, write_csv


def _for_new(text: str) -> Any:
    return Option(help=f"For a new memory: {text}")


def store(
    memory: options.MemoryFile,
    source: options.Source,
    data: options.Data = None,
    label: options.Label = "label",
    ignore: Annotated[
        list[str] | None, Option(help="A column that is not a feature. May be repeated.")
    ] = None,
    preset: Annotated[
        str | None, _for_new("balanced (default), capacity, robust or paper.")
    ] = None,
    n: Annotated[int | None, _for_new("spikes in a pattern (75).")] = None,
    m: Annotated[int | None, _for_new("channels (3200).")] = None,
    cycle: Annotated[float | None, _for_new("the cycle in ms (35).")] = None,
    seed: Annotated[int | None, _for_new("seeds its encoders and its learning (0).")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    backend: options.Backend = "numba",
    as_json: options.Json = False,
) -> None:
    """Learn the pairs in SOURCE, and create MEMORY if need be.

    A row of a feature table recalls its label. A file recalls the name of its sub-folder or, with
    none, its own name up to the first underscore. A spike pattern recalls its partner in --data,
    or its label, or its name.

    Example: nmem store iris.nmem iris.csv --label species
    """
    bundle = _open_or_create(memory, preset, seed, n=n, m=m, cycle=cycle)
    how = Reading(Dialect(encoding, decimal), label, tuple(ignore or ()))
    cues = bundle.cues(source, how, may_fit=True)
    if bundle.columns and data is None and cues[0].label is None:
        raise FileError(f"{source} has no {label!r} column (see --label)")
    keys, values = [cue.signal for cue in cues], bundle.values(cues, data, how)
    try:
        with progress("storing", len(keys)) as advance:
            bundle.memory.store_many(keys, values, backend=backend, progress=advance)
    except StoreInterrupted as interruption:
        if interruption.stored:
            bundle.save(memory)
        tell(str(interruption))
        raise
    bundle.save(memory)
    usage = bundle.memory.usage
    text = f"Stored {len(keys):,} pairs. {memory} holds {usage.pairs:,}: {usage.fullness:.0%} full."
    report(as_json, {"stored": len(keys), **usage._asdict()}, text)


def _open_or_create(path: Path, preset: str | None, seed: int | None, **shape: Any) -> Bundle:
    given = {name: value for name, value in shape.items() if value is not None}
    if not path.exists():
        if not path.parent.is_dir():
            raise FileError(f"cannot create {path}: there is no folder {path.parent}")
        code = CyclicCode(**given)
        return Bundle(AssociativeMemory(code, code, preset or "balanced", seed or 0))
    bundle = Bundle.open(path, seed)
    for name, value in (given | {"preset": preset}).items():
        has = bundle.memory.preset if name == "preset" else getattr(bundle.memory.key_code, name)
        if value not in (None, has):
            raise InvalidValueError(f"{path} already exists with --{name} {has}, not {value}")
    return bundle


def recall(
    memory: options.MemoryFile,
    source: options.Source,
    best_guess: Annotated[
        bool, Option("--best-guess", help="Give the nearest match rather than nothing.")
    ] = False,
    spikes: Annotated[
        Path | None, Option(help="Write the recalled patterns to this table.")
    ] = None,
    cycles: Annotated[int, Option(min=1, help="How long each key is played.")] = 3,
    label: options.Label = "label",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    backend: options.Backend = "numba",
    seed: options.NoSeed = None,
    as_json: options.Json = False,
) -> None:
    """Print, as CSV, what MEMORY recalls for each key in SOURCE.

    Example: nmem recall iris.nmem flowers.csv > answers.csv
    """
    refuse_overwriting(spikes, memory, source)
    bundle = Bundle.open(memory, seed)
    cues = bundle.cues(source, Reading(Dialect(encoding, decimal), label, cycles=cycles))
    with progress("recalling", len(cues)) as advance:
        keys = [cue.signal for cue in cues]
        answers = bundle.memory.recall_many(
            keys, cycles, backend=backend, best_guess=best_guess, progress=advance
        )
    rows = [
        {
            "item": cue.name,
            "label": bundle.labels.decode(answer) if bundle.labels else None,
            "familiar": answer.familiar,
            "confidence": round(answer.confidence, 3),
        }
        for cue, answer in zip(cues, answers)
    ]
    if spikes:
        columns = "pattern", "channel", "time (ms)"
        table = (
            dict(zip(columns, (cue.name, *spike)))
            for cue, answer in zip(cues, answers)
            for spike in zip(answer.pattern.channels.tolist(), answer.pattern.times.tolist())
        )
        write_csv(spikes, table, columns)
    report(as_json, rows, to_csv(rows))
    if bundle.labels and all(cue.label in bundle.labels.labels for cue in cues):
        right = sum(row["label"] == cue.label for row, cue in zip(rows, cues))
        tell(f"{right:,} of {len(cues):,} answers match the labels in {source}")


def forget(
    memory: options.MemoryFile,
    source: options.Source,
    data: options.Data = None,
    label: options.Label = "label",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    backend: options.Backend = "numba",
    seed: options.NoSeed = None,
    as_json: options.Json = False,
) -> None:
    """Forget the pairs in SOURCE, as `store` would read them.

    A key with no label and no --data loses whatever it recalls.

    Example: nmem forget iris.nmem mistakes.csv
    """
    bundle, how = Bundle.open(memory, seed), Reading(Dialect(encoding, decimal), label)
    cues = bundle.cues(source, how)
    paired = data is not None or (bundle.labels is not None and cues[0].label is not None)
    known = attrs.evolve(bundle, labels=deepcopy(bundle.labels))  # no new label is to be saved
    values = known.values(cues, data, how) if paired else [None] * len(cues)
    absent = []
    with progress("forgetting", len(cues)) as advance:
        for cue, value in zip(cues, values):
            if not bundle.memory.forget(cue.signal, value, backend=backend):
                absent.append(cue.name)
            advance(1)
    forgotten = len(cues) - len(absent)
    if forgotten:
        bundle.save(memory)
    text = f"Forgot {forgotten:,} of {len(cues):,} pairs."
    text += f" Not found: {', '.join(absent[:5])}{' …' * (len(absent) > 5)}" if absent else ""
    report(as_json, {"forgotten": forgotten, "not_found": absent}, text)
    if not forgotten:
        raise Exit(1)
