"""``nmem store``."""

from pathlib import Path
from typing import Annotated, Any

import attrs
from typer import Option

from nmem.cli import cues, options, sources
from nmem.cli.sources import ROWS, SPIKES, TEXT, Reading, Source
from nmem.cli.terminal import progress, report, saving_first, tell, turn_with
from nmem.core.codes import CyclicCode
from nmem.encoders import Encoder, EventEncoder, MotionEncoder
from nmem.errors import FileError, InvalidValueError, StoreInterrupted
from nmem.memory import presets
from nmem.memory.associative import AssociativeMemory
from nmem.memory.choosing import USUAL_CAPACITY, long_term_parts, timed_memory
from nmem.memory.opening import MemoryFile
from nmem.memory.rehearsing import passes_for, teach
from nmem.spaces import encoder_for, senses
from nmem.spaces.choosing import Purpose, to_be_fitted
from nmem.spaces.space import Simple
from nmem.tables.features import Layout
from nmem.tables.grid import Dialect

# With more labels than these and none repeated, they name the items.
_MOST_CLASSES_OF_ONE, _MOST_TIMED_CLASSES_OF_ONE = 2000, 50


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
        str | None, _for_new(f"{', '.join(presets.NAMES)}; by default, to suit SOURCE.")
    ] = None,
    n: Annotated[int | None, _for_new("spikes in a pattern (75).")] = None,
    m: Annotated[int | None, _for_new("channels (3200).")] = None,
    cycle: Annotated[float | None, _for_new("the cycle in ms (35).")] = None,
    seed: Annotated[int | None, _for_new("seeds its encoders and its learning (0).")] = None,
    horizon: Annotated[int | None, _for_new("pairs fade after about this many more.")] = None,
    width: Annotated[int | None, _for_new("an event camera's width, if its files lack it.")] = None,
    height: Annotated[int | None, _for_new("its height.")] = None,
    passes: Annotated[
        int | None, Option(min=1, help="Times through SOURCE; by default, to suit its size.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    backend: options.Backend = "numba",
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only show what was understood of SOURCE.")
    ] = False,
    as_json: options.Json = False,
    kind: Annotated[
        str | None,
        _for_new("what a table's rows are: rows, vectors, symbols, text, images or series."),
    ] = None,
    capacity: Annotated[
        int | None, _for_new("identify up to this many items, each with a label of its own.")
    ] = None,
) -> None:
    """Learn the pairs in SOURCE, and create MEMORY if need be.

    A row of a feature table recalls its label. A file recalls the name of its sub-folder or, with
    none, its own name up to the first underscore. A spike pattern recalls its partner in --data,
    or its label, or its name.

    Example: nmem store iris.nmem iris.csv --label species
    """
    how = Reading(Dialect(encoding, decimal, sheet), label, tuple(ignore or ()))
    shape: dict[str, Any] = {
        name: value for name, value in {"n": n, "m": m, "cycle": cycle}.items() if value is not None
    }
    if not memory.parent.is_dir():
        raise FileError(f"cannot create {memory}: there is no folder {memory.parent}")
    with turn_with(None if dry_run else memory):
        if memory.exists():
            asked = {"preset": preset, "horizon": horizon, "capacity": capacity} | shape
            file = _opened(memory, seed, **asked)
            found = cues.read(file.book, source, how)
        else:
            timed = bool(shape or preset or horizon or data)
            if timed and (kind or capacity):
                raise InvalidValueError(
                    "--kind and --capacity are for the default memory, and cannot go with "
                    "--preset, --horizon, --data, --n, --m or --cycle"
                )
            kind = kind and senses.named(kind).name
            layout = Layout(mixed=not timed, text=kind == "text", series=kind == "series")
            found = sources.read(source, how, CyclicCode(**shape), 30, layout)
            if timed or found.kind == SPIKES:
                parts = _timed(found, shape, preset, horizon, seed or 0, data is not None)
            else:
                parts = _long_term(found, kind, capacity, seed or 0)
            file = MemoryFile(memory, parts)
        book, held = file.book, file.memory
        if found.kind != SPIKES and data is None and not found.labels:
            raise FileError(f"{source} has no {label!r} column (see --label)")
        is_new = not memory.exists() or book.encoder is None
        if book.encoder is None and found.kind != SPIKES:  # so far it has had only spike tables
            space = book.space = _space_of(found, found.sense)
            book.encoder = to_be_fitted(
                space, found.values, "identify", held.seed, held.key_code, True
            )
        _set_sensor(book.encoder, is_new, width=width, height=height)
        fit = is_new and not held.sleeps
        pairs = cues.encoded(book, found, storing=True, fit=fit)
        keys, values = [cue.signal for cue in pairs], cues.values(book, pairs, data, how)
        chosen = {
            "preset": held.preset,
            "encoder": book.encoder and type(book.encoder.core).__name__,
        }
        lines = [
            *found.summary(),
            ", ".join(f"{name} {each}" for name, each in chosen.items() if each),
        ]
        if dry_run:
            report(as_json, found.facts() | chosen, "\n".join(lines))
            return
        held.store_many([], [], backend=backend)  # a bad backend is refused first
        for line in lines:
            tell(line)
        _learn(file, keys, values, passes, backend)
    usage = held.usage
    text = f"Stored {len(keys):,} pairs. {memory} holds {usage.pairs:,}: {usage.fullness:.0%} full."
    report(as_json, {"stored": len(keys), **usage._asdict(), "source": found.facts()}, text)


def _learn(file: MemoryFile, keys: list, values: list, passes: int | None, backend: str) -> None:
    memory = file.memory
    memory.backend = backend
    passes = 1 if memory.sleeps else passes or passes_for(memory, len(keys))
    stored = 0
    try:
        with progress("storing", passes * len(keys)) as advance:
            teach(memory, keys, values, passes, advance)
            stored = len(keys)
    except KeyboardInterrupt as interruption:
        stored = getattr(interruption, "stored", stored)
        tell(str(StoreInterrupted(stored, len(keys))))
        raise
    finally:
        if stored:
            with saving_first(file.path):
                file.save()


def _space_of(found: Source, kind: str | None) -> Simple:
    """A table's reader gives each series by channel, and keeps the names of the columns apart."""
    space = Simple("series") if kind == "series" else senses.infer_from_batch(found.values, kind)
    assert isinstance(space, Simple)
    return attrs.evolve(space, columns=tuple(found.columns) if found.columns else None)


def _long_term(found: Source, kind: str | None, capacity: int | None, seed: int) -> dict[str, Any]:
    """Very many labels, of which none is repeated, name the items."""
    labels = found.labels or []
    if _MOST_CLASSES_OF_ONE < len(labels) == len(set(labels)):
        capacity = capacity or max(USUAL_CAPACITY, 2 * len(labels))
    space = _space_of(found, kind or (None if found.kind == ROWS else found.sense))
    encoder = encoder_for(space, "identify" if capacity else "classify", seed)
    memory, lines = long_term_parts(encoder, capacity, seed)
    return {"memory": memory, "encoder": encoder, "labels": lines, "space": space}


def _timed(
    found: Source,
    shape: dict[str, Any],
    preset: str | None,
    horizon: int | None,
    seed: int,
    paired: bool,
) -> dict[str, Any]:
    """Examples of classes get a lasting memory, and anything else a short-term one."""
    code, labels = CyclicCode(**shape), found.labels or []
    few = len(labels) <= _MOST_TIMED_CLASSES_OF_ONE and found.kind != SPIKES
    classes = not paired and (few or len(set(labels)) < len(labels))
    parts: dict[str, Any] = {}
    if found.kind != SPIKES:
        purpose: Purpose = "classify" if classes else "identify"
        plain = preset not in (None, "lasting") or paired or found.kind == TEXT
        space = parts["space"] = _space_of(found, found.sense)
        parts["encoder"] = to_be_fitted(space, found.values, purpose, seed, code, plain)
    preset = preset or ("lasting" if classes and not horizon else "balanced")
    fading: dict[str, Any] = {} if horizon is None else {"horizon": horizon}
    if classes and preset == "lasting" and not fading:
        return parts | {"memory": timed_memory(code, code, seed)}
    return parts | {"memory": AssociativeMemory(code, code, preset, seed, **fading)}


def _opened(path: Path, seed: int | None, **asked: Any) -> MemoryFile:
    file = MemoryFile.open(path, seed)
    memory = file.memory
    has = {"preset": memory.preset, "horizon": getattr(memory.parameters.synapse, "horizon", None)}
    has["capacity"] = getattr(memory, "capacity", None)
    for name, value in asked.items():
        held = has[name] if name in has else getattr(memory.key_code, name)
        if value not in (None, held):
            raise InvalidValueError(f"{path} already exists with --{name} {held}, not {value}")
    return file


def _set_sensor(encoder: Encoder | None, new: bool, **size: int | None) -> None:
    for name, value in size.items():
        if value is None:
            continue
        if not isinstance(encoder, EventEncoder | MotionEncoder):
            raise InvalidValueError(f"--{name} is for an event camera's files")
        if not new and value != getattr(encoder, name):
            raise InvalidValueError(
                f"the memory has --{name} {getattr(encoder, name)}, not {value}"
            )
        setattr(encoder, name, value)
