"""``nmem recall`` and ``forget``."""

from copy import deepcopy
from pathlib import Path
from typing import Annotated, Any

import attrs
from typer import Exit, Option

from nmem.cli import options
from nmem.cli.bundle import Bundle
from nmem.cli.sources import Reading
from nmem.cli.terminal import progress, refuse_overwriting, report, saving_first, tell, turn_with
from nmem.encoders import Decoder, LabelledLines
from nmem.memory.answer import FAMILIAR, Answer
from nmem.memory.values import chances, matched
from nmem.tables.grid import Dialect
from nmem.tables.spikes import Cue
from nmem.tables.writing import to_csv, write_csv


def recall(
    memory: options.MemoryFile,
    source: options.Source,
    best_guess: Annotated[
        bool | None,
        Option(
            help="Give the nearest match rather than nothing; by default, if MEMORY holds classes."
        ),
    ] = None,
    spikes: Annotated[
        Path | None, Option(help="Write the recalled patterns to this table.")
    ] = None,
    cycles: Annotated[int, Option(min=1, help="How long each key is played.")] = 3,
    label: options.Label = "label",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    backend: options.Backend = "numba",
    seed: options.NoSeed = None,
    as_json: options.Json = False,
) -> None:
    """Print, as CSV, what MEMORY recalls for each key in SOURCE.

    Example: nmem recall iris.nmem flowers.csv > answers.csv
    """
    refuse_overwriting(spikes, memory, source)
    bundle = Bundle.open(memory, seed)
    bundle.memory.backend = backend
    how = Reading(Dialect(encoding, decimal, sheet), label, cycles=cycles)
    cues, given = _cues(bundle, source, how)
    best_guess = (
        bundle.memory.preset in ("lasting", "sleeping") if best_guess is None else best_guess
    )
    with progress("recalling", len(cues)) as advance:
        keys = [cue.signal for cue in cues]
        answers = bundle.memory.recall_many(
            keys, cycles, backend=backend, best_guess=best_guess, progress=advance
        )
    rows = [
        _row(cue.name, each, bundle.labels, best_guess, chance)
        for cue, each, chance in zip(cues, answers, chances(bundle.encoder, given))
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
    if {cue.label for cue in cues} <= set(map(str, bundle.known_labels)):
        right = sum(str(row["label"]) == cue.label for row, cue in zip(rows, cues))
        tell(f"{right:,} of {len(cues):,} answers match the labels in {source}")


def _row(
    name: str, answer: Answer, labels: Decoder | None, best_guess: bool, chance: float
) -> dict[str, Any]:
    if isinstance(labels, LabelledLines):
        label, confidence = matched(labels, answer, best_guess, chance)
    else:
        label, confidence = labels.decode(answer) if labels else None, answer.confidence
    verdict = {"familiar": confidence >= FAMILIAR, "confidence": round(confidence, 3)}
    return {"item": name, "label": label} | verdict


def forget(
    memory: options.MemoryFile,
    source: options.Source,
    data: options.Data = None,
    label: options.Label = "label",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    backend: options.Backend = "numba",
    seed: options.NoSeed = None,
    as_json: options.Json = False,
) -> None:
    """Forget the pairs in SOURCE, as `store` would read them.

    A key with no label and no --data loses whatever it recalls.

    Example: nmem forget iris.nmem mistakes.csv
    """
    with turn_with(memory):
        bundle, how = Bundle.open(memory, seed), Reading(Dialect(encoding, decimal, sheet), label)
        cues, _ = _cues(bundle, source, how)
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
            with saving_first(memory):
                bundle.save(memory)
    text = f"Forgot {forgotten:,} of {len(cues):,} pairs."
    text += f" Not found: {', '.join(absent[:5])}{' …' * (len(absent) > 5)}" if absent else ""
    report(as_json, {"forgotten": forgotten, "not_found": absent}, text)
    if not forgotten:
        raise Exit(1)


def _cues(bundle: Bundle, path: Path, how: Reading) -> tuple[list[Cue], Any]:
    """With the values that they were encoded from."""
    source = bundle.read(path, how)
    cues = bundle.encoded(source)
    for note in source.notes:
        tell(note)
    return cues, source.values
