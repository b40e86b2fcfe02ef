"""What the examples share: arguments, saving a picture, and naming things with a memory."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import nmem

Labelled = tuple[Sequence[Any], Sequence[Any]]

plt.switch_backend("agg")


def arguments(
    description: str | None, takes_folder: bool = False, **counts: int
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if takes_folder:
        parser.add_argument("folder", type=Path, help="holds train/ and test/")
    parser.add_argument("--out", type=Path, default=Path("out"), help="where the picture goes")
    for name, default in {"seed": 0, **counts}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    return parser.parse_args()


def files_in(folder: Path, suffix: str) -> list[Path]:
    files = sorted(folder.rglob(f"*{suffix}"))
    if not files:
        raise SystemExit(f"{folder} holds no {suffix} files; --help says where to get them")
    return files


def panels(*shape: int, size: tuple[float, float] = (12, 3.8), **options: Any) -> Any:
    return plt.subplots(*shape, figsize=size, layout="constrained", **options)[1]


def save_picture(folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    plt.savefig(folder / f"{name}.png", dpi=90)
    print(f"picture: {folder / name}.png")


def print_accuracy(named: Sequence[Any], encoder: Any, train: Labelled, test: Labelled) -> None:
    """Beside that of 1-nearest-neighbour, by Euclidean distance on the encoder's own features."""
    known, asked = (np.array([encoder.features(x) for x in part[0]]) for part in (train, test))
    nearest = ((known**2).sum(axis=1) - 2 * asked @ known.T).argmin(axis=1)
    ours = np.mean([guess == label for guess, label in zip(named, test[1])])
    theirs = np.mean(np.array(train[1])[nearest] == np.array(test[1]))
    print(f"{len(known):,} stored, {len(asked):,} tested")
    print(f"memory {ours:.1%}, 1-nearest-neighbour {theirs:.1%}")


def learn_and_name(encoder: nmem.CyclicNofMEncoder, train: Labelled, test: Labelled) -> Any:
    """One pass over `train`. Draws the first test item, and returns a panel left for it."""
    code, seed = encoder.code, encoder.seed
    names, memory = nmem.LabelEncoder(code, seed), nmem.AssociativeMemory(code, code, seed=seed)
    memory.store_many(encoder.fit(train[0]).encode_many(train[0]), names.encode_many(train[1]))
    keys = encoder.encode_many(test[0])
    answers = memory.recall_many(keys, best_guess=True)
    named = [names.decode(answer) for answer in answers]
    print_accuracy(named, encoder, train, test)

    item, key, recalled = panels(1, 3)
    nmem.plots.raster(keys[0], ax=key).set_title("key", loc="left")
    nmem.plots.raster(answers[0], names.encode(test[1][0]), recalled)
    recalled.set_title(f"named {named[0]}", loc="left")
    return item
