"""``nmem store``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from nmem.cli import options, sources
from nmem.cli.bundle import Bundle, plain_encoder
from nmem.cli.sources import SPIKES, TEXT, Reading, Source
from nmem.cli.terminal import progress, report, saving_first, tell, turn_with
from nmem.core.codes import CyclicCode
from nmem.encoders import Encoder, EventEncoder, MotionEncoder, ShapeEncoder, choosing, kinds
from nmem.encoders.kinds import Kind
from nmem.errors import FileError, InvalidValueError, StoreInterrupted
from nmem.memory import presets
from nmem.memory.associative import AssociativeMemory
from nmem.memory.longterm import LongTermMemory
from nmem.memory.values import USUAL_CAPACITY, long_term_parts, passes_for, teach, timed_memory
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
        str | None, _for_new("what a table's rows are: rows, vectors, text, images or series.")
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
            bundle, encoder = _opened(memory, seed, **asked), None
            found = bundle.read(source, how)
        else:
            timed = bool(shape or preset or horizon or data)
            if timed and (kind or capacity):
                raise InvalidValueError(
                    "--kind and --capacity are for the default memory, and cannot go with "
                    "--preset, --horizon, --data, --n, --m or --cycle"
                )
            layout = Layout(
                mixed=not timed, text=kind == "text", series=kinds.checked(kind) == "series"
            )
            found = sources.read(source, how, CyclicCode(**shape), 30, layout)
            if timed or found.kind == SPIKES:
                bundle, encoder = _timed(found, shape, preset, horizon, seed or 0, data is not None)
            else:
                bundle, encoder = _long_term(found, kinds.checked(kind), capacity, seed or 0)
        if found.kind != SPIKES and data is None and not found.labels:
            raise FileError(f"{source} has no {label!r} column (see --label)")
        _set_sensor(encoder or bundle.encoder, encoder is not None, width=width, height=height)
        cues = bundle.encoded(found, storing=True, unfitted=encoder)
        keys, values = [cue.signal for cue in cues], bundle.values(cues, data, how)
        chosen = {
            "preset": bundle.memory.preset,
            "encoder": bundle.encoder and type(bundle.encoder).__name__,
        }
        lines = [
            *found.summary(),
            ", ".join(f"{name} {each}" for name, each in chosen.items() if each),
        ]
        if dry_run:
            report(as_json, found.facts() | chosen, "\n".join(lines))
            return
        bundle.memory.store_many([], [], backend=backend)  # a bad backend is refused first
        for line in lines:
            tell(line)
        _learn(bundle, memory, keys, values, passes, backend)
    usage = bundle.memory.usage
    text = f"Stored {len(keys):,} pairs. {memory} holds {usage.pairs:,}: {usage.fullness:.0%} full."
    report(as_json, {"stored": len(keys), **usage._asdict(), "source": found.facts()}, text)


def _learn(
    bundle: Bundle, path: Path, keys: list, values: list, passes: int | None, backend: str
) -> None:
    memory = bundle.memory
    memory.backend, long_term = backend, isinstance(memory, LongTermMemory)
    passes = 1 if long_term else passes or passes_for(memory, len(keys))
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
            with saving_first(path):
                bundle.save(path)


def _long_term(
    found: Source, kind: Kind | None, capacity: int | None, seed: int
) -> tuple[Bundle, Encoder]:
    """Very many labels, of which none is repeated, name the items."""
    labels = found.labels or []
    if _MOST_CLASSES_OF_ONE < len(labels) == len(set(labels)):
        capacity = capacity or max(USUAL_CAPACITY, 2 * len(labels))
    known = {sources.TEXT: "text", sources.MIXED: "rows", sources.ROWS: None}
    chosen: Any = kind or known.get(found.kind, found.kind)
    encoder = kinds.encoder_for(found.values, chosen, bool(capacity), seed)
    if isinstance(encoder, ShapeEncoder):
        encoder.time_first, encoder.columns = False, None
    memory, lines = long_term_parts(encoder, capacity, seed)
    return Bundle(memory, labels=lines), encoder


def _timed(
    found: Source,
    shape: dict[str, Any],
    preset: str | None,
    horizon: int | None,
    seed: int,
    paired: bool,
) -> tuple[Bundle, Encoder | None]:
    """Examples of classes get a lasting memory, and anything else a short-term one."""
    code, labels = CyclicCode(**shape), found.labels or []
    few = len(labels) <= _MOST_TIMED_CLASSES_OF_ONE and found.kind != SPIKES
    classes = not paired and (few or len(set(labels)) < len(labels))
    encoder = None
    if found.kind != SPIKES and (preset not in (None, "lasting") or paired or found.kind == TEXT):
        encoder = plain_encoder(found, code, seed)
    elif found.kind != SPIKES:
        encoder = choosing.unfitted(code, found.values, "classify" if classes else "identify", seed)
    preset = preset or ("lasting" if classes and not horizon else "balanced")
    fading: dict[str, Any] = {} if horizon is None else {"horizon": horizon}
    if classes and preset == "lasting" and not fading:
        return Bundle(timed_memory(code, code, "classify", seed)), encoder
    return Bundle(AssociativeMemory(code, code, preset, seed, **fading)), encoder


def _opened(path: Path, seed: int | None, **asked: Any) -> Bundle:
    bundle = Bundle.open(path, seed)
    memory = bundle.memory
    has = {"preset": memory.preset, "horizon": getattr(memory.parameters.synapse, "horizon", None)}
    has["capacity"] = getattr(memory, "capacity", None)
    for name, value in asked.items():
        held = has[name] if name in has else getattr(memory.key_code, name)
        if value not in (None, held):
            raise InvalidValueError(f"{path} already exists with --{name} {held}, not {value}")
    return bundle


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
