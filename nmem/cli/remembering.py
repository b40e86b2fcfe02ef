"""``nmem recall`` and ``forget``."""

from copy import deepcopy
from pathlib import Path
from typing import Annotated, Any

import attrs
from typer import Exit, Option

from nmem.cli import cues, options
from nmem.cli.sources import Reading
from nmem.cli.terminal import progress, refuse_overwriting, report, saving_first, tell, turn_with
from nmem.encoders import LabelledLines
from nmem.memory.answer import FAMILIAR, Answer
from nmem.memory.opening import MemoryFile, known_labels
from nmem.memory.values import ValueMemory, chances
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
    threshold: Annotated[
        float | None, Option(min=0, max=1, help="The lowest confidence that gives a label.")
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
    file = MemoryFile.open(memory, seed)
    book, held = file.book, file.memory
    held.backend = backend
    if threshold is not None:
        book.threshold = threshold
    asked, given = _cues(
        book, source, Reading(Dialect(encoding, decimal, sheet), label, cycles=cycles)
    )
    best_guess = held.preset in ("lasting", "sleeping") if best_guess is None else best_guess
    with progress("recalling", len(asked)) as advance:
        keys = [cue.signal for cue in asked]
        answers = held.recall_many(keys, cycles, best_guess=best_guess, progress=advance)
    rows = [
        _row(cue.name, each, book, best_guess, chance)
        for cue, each, chance in zip(asked, answers, chances(book.encoder, given))
    ]
    if spikes:
        columns = "pattern", "channel", "time (ms)"
        table = (
            dict(zip(columns, (cue.name, *spike)))
            for cue, answer in zip(asked, answers)
            for spike in zip(answer.pattern.channels.tolist(), answer.pattern.times.tolist())
        )
        write_csv(spikes, table, columns)
    report(as_json, rows, to_csv(rows))
    if {cue.label for cue in asked} <= set(map(str, known_labels(book))):
        right = sum(str(row["label"]) == cue.label for row, cue in zip(rows, asked))
        tell(f"{right:,} of {len(asked):,} answers match the labels in {source}")


def _row(
    name: str, answer: Answer, book: ValueMemory, best_guess: bool, chance: float
) -> dict[str, Any]:
    if isinstance(book.decoder, LabelledLines) or book.threshold is not None:
        label, confidence = book.matched(answer, best_guess, chance)
    else:
        label, confidence = book.decoder.decode(answer), answer.confidence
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
        file, how = MemoryFile.open(memory, seed), Reading(Dialect(encoding, decimal, sheet), label)
        given, _ = _cues(file.book, source, how)
        values: list[Any] = [None] * len(given)
        if data is not None or (known_labels(file.book) and given[0].label is not None):
            # A copy of the decoder, so that no new label is saved.
            scratch = attrs.evolve(file.book, decoder=deepcopy(file.book.decoder))
            values = cues.values(scratch, given, data, how)
        absent = []
        with progress("forgetting", len(given)) as advance:
            for cue, value in zip(given, values):
                if not file.memory.forget(cue.signal, value, backend=backend):
                    absent.append(cue.name)
                advance(1)
        forgotten = len(given) - len(absent)
        if forgotten:
            with saving_first(memory):
                file.save()
    text = f"Forgot {forgotten:,} of {len(given):,} pairs."
    text += f" Not found: {', '.join(absent[:5])}{' …' * (len(absent) > 5)}" if absent else ""
    report(as_json, {"forgotten": forgotten, "not_found": absent}, text)
    if not forgotten:
        raise Exit(1)


def _cues(book: ValueMemory, path: Path, how: Reading) -> tuple[list[Cue], Any]:
    """With the values that they were encoded from."""
    source = cues.read(book, path, how)
    found = cues.encoded(book, source)
    for note in source.notes:
        tell(note)
    return found, source.values
