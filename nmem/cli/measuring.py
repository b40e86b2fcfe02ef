"""``nmem demo``, ``capacity`` and ``reproduce``."""

import time
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from nmem.cli import options
from nmem.cli.terminal import aligned, new_figure, progress, report, save_figure, tell
from nmem.core.codes import CyclicCode
from nmem.errors import InvalidValueError, MissingExtraError
from nmem.experiments import capacity as curves
from nmem.experiments import paper, paper_figures
from nmem.experiments.stress import Stress
from nmem.memory.associative import AssociativeMemory
from nmem.metrics import score
from nmem.tables.writing import write_csv

Pairs = Annotated[int, Option(min=1, help="How many random pairs to store.")]

_LOADS = (320, 640, 1260, 2000, 2600, 3200, 4000, 5000)  # for the default code


def demo(
    pairs: Pairs = 1260,
    preset: options.Preset = "balanced",
    backend: options.Backend = "numba",
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Store random 75-of-3,200 pairs in a full-size memory, recall them all, and score it."""
    code = CyclicCode()
    patterns = code.random_patterns(2 * pairs, seed)
    keys, values = patterns[::2], patterns[1::2]
    memory = AssociativeMemory(code, code, preset, seed, backend=backend)
    memory.store_many([], [])  # compiles before the clock starts
    began = time.perf_counter()
    with progress("storing  ", pairs) as advance:
        memory.store_many(keys, values, progress=advance)
    stored = time.perf_counter()
    with progress("recalling", pairs) as advance:
        answers = memory.recall_many(keys, progress=advance)
    seconds = {"store_seconds": stored - began, "recall_seconds": time.perf_counter() - stored}
    result = score(answers, values)
    text = (
        f"{pairs:,} pairs of the {code}, preset {preset}\n"
        f"recall {result.recall:.3f}, precision {result.precision:.3f} at ±2 ms\n"
        f"stored in {seconds['store_seconds']:.1f} s, recalled in {seconds['recall_seconds']:.1f} s"
    )
    facts = {"pairs": pairs, "recall": result.recall, "precision": result.precision}
    report(as_json, facts | seconds, text)


def _listed(option: str, text: str, kind: type) -> list[Any]:
    try:
        return [kind(each) for each in text.split(",") if each.strip()]
    except ValueError:
        raise InvalidValueError(f"--{option} takes numbers between commas, got {text!r}") from None


def capacity(
    preset: options.Preset = "balanced",
    n: Annotated[int, Option(help="Spikes in a pattern.")] = 75,
    m: Annotated[int, Option(help="Channels, and neurons.")] = 3200,
    cycle: Annotated[float, Option(help="The cycle in ms.")] = 35.0,
    loads: Annotated[
        str | None, Option(help="Numbers of clean pairs, such as 500,1000; by default, to suit.")
    ] = None,
    pairs: Annotated[
        int | None, Option(min=1, help="The load under noise, jitter and missing spikes.")
    ] = None,
    noise: Annotated[str, Option(help="Rates in Hz a channel; '' for none.")] = "0,0.25,0.5,1",
    jitter: Annotated[str, Option(help="Standard deviations in ms.")] = "0,0.5,1,1.5",
    missing: Annotated[str, Option(help="Shares of the key left out in recall.")] = "0,0.1,0.2,0.3",
    tolerance: Annotated[float, Option(min=0, help="For a hit, in ms.")] = 2.0,
    out: Annotated[Path, Option(help="The folder for capacity.csv and capacity.png.")] = Path(
        "out"
    ),
    backend: options.Backend = "numba",
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Measure recall, precision and bits a synapse against load, noise, jitter and missing spikes.

    A Willshaw matrix of the same size is shown beside it. That carries no timing.
    """
    code = CyclicCode(n, m, cycle)
    suited = [max(1, round(load * (m / n * 75 / 3200) ** 2 * min(1, n / 75))) for load in _LOADS]
    runs = [("pairs", suited if loads is None else _listed("loads", loads, int), Stress())]
    for name, text in ("noise", noise), ("jitter", jitter), ("missing", missing):
        levels = _listed(name, text, float)
        runs += [(name, [pairs or suited[2]], Stress(**{name: level})) for level in levels]
    if not (runs := [run for run in runs if run[1]]):
        raise InvalidValueError("there is nothing to measure: every list is empty")
    measure = partial(curves.measure, code, preset, seed=seed, tolerance=tolerance, backend=backend)
    records = []
    with progress("measuring", sum(len(set(run[1])) for run in runs)) as advance:
        for varied, sizes, stress in runs:
            for record in measure(sizes, stress):
                records.append({"varied": varied} | record)
                advance(1)
    note = "The Willshaw matrix carries no timing: it learns clean pairs, and names channels only."
    report(as_json, records, f"{code}, {preset}, ±{tolerance:g} ms\n{aligned(records)}\n{note}")
    out.mkdir(parents=True, exist_ok=True)
    write_csv(out / "capacity.csv", records)
    try:
        figure = new_figure(13, 6.5)
    except MissingExtraError as error:
        tell(f"wrote {out / 'capacity.csv'}, and no plot: {error}")
        return
    curves.draw(records, figure)
    figure.suptitle(f"{code}, preset {preset}, ±{tolerance:g} ms")
    save_figure(figure, out / "capacity.png")
    tell(f"wrote capacity.csv and capacity.png in {out}")


def reproduce(
    out: Annotated[Path, Option(help="The folder for figures and CSV files.")] = Path("out/paper"),
    trials: Annotated[int, Option(min=1, help="Runs of each one-neuron experiment.")] = 100,
    pairs: Pairs = 1260,
    backend: options.Backend = "numba",
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Redo the paper's experiments with its own parameters, and the full-size test it left out."""
    figures = {name: new_figure(8, 4.5) for name in paper_figures.FIGURES}
    out.mkdir(parents=True, exist_ok=True)
    experiments = [
        partial(paper.pattern_raster),
        partial(paper.soma_trace),
        partial(paper.single_association, trials=trials),
        partial(paper.many_associations, trials=trials),
        partial(paper.full_size, pairs=pairs),
    ]
    tables: paper.Tables = {}
    with progress("experiments", len(experiments)) as advance:
        for experiment in experiments:
            tables |= experiment(seed, backend)
            advance(1)
    for name, rows in tables.items():
        write_csv(out / f"{name}.csv", rows)
    for name, figure in figures.items():
        paper_figures.FIGURES[name](tables, figure.subplots())
        figure.legend(loc="outside right upper", frameon=False)
        save_figure(figure, out / f"{name}.png")
    headlines = {
        "convergence": [row for row in tables["convergence"] if row["repeats"] in (5, 10, 20, 30)],
        "recruitment": tables["recruitment"][-1:],
        "hits_against_load": [row for row in tables["hits_against_load"] if row["patterns"] == 30],
        "full_size": [row for row in tables["full_size"] if row["pairs"] == pairs],
    }
    report(
        as_json, headlines, "\n\n".join(f"{k}\n{aligned(rows)}" for k, rows in headlines.items())
    )
    tell(f"wrote {len(figures)} figures and their numbers in {out}")
