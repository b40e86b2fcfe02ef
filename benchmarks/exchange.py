"""Memories exported to snnTorch, and the NIR paper's models imported."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import nir
import numpy as np
from sklearn.datasets import load_digits
from timing import show

import nmem
from nmem import convert
from nmem.encoders.reading.event_tables import read_events

KEYS_ASKED = 60


def _in_snntorch(memory: nmem.AssociativeMemory, keys: list[nmem.Pattern]) -> list[nmem.Spikes]:
    code, fired = memory.data_code, []
    with tempfile.TemporaryDirectory() as name:
        graph, frames, spikes = (Path(name, each) for each in ("m.nir", "in.npz", "out.npy"))
        nir.write(graph, convert.to_nir(memory), compression_opts=1)
        for first in range(0, len(keys), 75):
            counts = convert.to_frames(memory, keys[first : first + 75])
            np.savez(frames, shape=counts.shape, places=np.nonzero(counts))
            script = Path(__file__).with_name("snntorch_model.py")
            subprocess.run([args.snntorch, script, graph, frames, spikes], check=True)
            steps, asked, neurons = np.load(spikes)
            for own in (asked == each for each in range(counts.shape[1])):
                fired.append(
                    nmem.Spikes(neurons[own], steps[own] * code.dt, code.m, 3 * code.cycle)
                )
    return fired


def exported() -> None:
    code = nmem.CyclicCode()
    keys, values = code.random_patterns(1260, seed=11), code.random_patterns(1260, seed=12)
    memory = nmem.AssociativeMemory(code, code, seed=1)
    memory.store_many(keys, values)
    keys, values = keys[:: 1260 // KEYS_ASKED], values[:: 1260 // KEYS_ASKED]
    for name, answers in (
        ("nmem", memory.recall_many(keys)),
        ("snnTorch", _in_snntorch(memory, keys)),
    ):
        score = nmem.score(answers, values)
        show(f"1,260 pairs in {name}", f"{score.recall:.3f} / {score.precision:.3f}")

    digits, book = load_digits(), nmem.ValueMemory(seed=1)
    book.store_many(digits.images[:1347], digits.target[:1347])
    keys = book.encoder.encode_many(digits.images[1347:])
    ours = [each.scores.argmax() for each in book.memory.recall_many(keys)]
    theirs = [each.channels[0] if len(each) else -1 for each in _in_snntorch(book.memory, keys)]
    show(
        "digits with the same answer in snnTorch",
        f"{np.sum(np.equal(ours, theirs))} of {len(keys)}",
    )


def _frames(spikes: nmem.Spikes, steps: int) -> np.ndarray:
    frames = np.zeros((steps, spikes.size))
    frames[np.rint(spikes.times / 0.1).astype(int), spikes.channels] = 1
    return frames


def imported() -> None:
    folder = args.data / "nir"
    given, _, published = np.loadtxt(folder / "lif_exact.csv", delimiter=",").T
    network = convert.from_nir(folder / "lif_norse.nir")
    fired = network.lower().run({"input": convert.from_frames(given[:, None])})["output"]
    show("one neuron", f"exact: {np.array_equal(_frames(fired, len(given))[:, 0], published)}")

    letter = np.load(folder / "braille_input.npy")
    for name, subtract in ("noDelay_bias_zero", False), ("noDelay_noBias_subtract", True):
        network = convert.from_nir(folder / f"braille_{name}.nir", subtract=subtract)
        fired = network.lower().run({"input": convert.from_frames(letter)})["lif1_lif"]
        ours, theirs = (
            _frames(fired, len(letter)),
            np.load(folder / f"snntorch_activity_{name}.npy"),
        )
        rates = [each.sum(axis=0) / np.linalg.norm(each.sum(axis=0)) for each in (ours, theirs)]
        show(
            f"Braille, {name}", f"exact: {(ours == theirs).all()}; cosine {rates[0] @ rates[1]:.3f}"
        )

    sim = convert.from_nir(folder / "cnn_sinabs.nir").probe("output").lower()
    files, right = sorted((args.data / "n-mnist/test").rglob("*.bin")), 0
    for file in files:
        x, y, microseconds, on = (each.astype(int) for each in read_events(file)[0])
        channels, steps = (on * 34 + y) * 34 + x, microseconds // 1000
        sim.reset()
        fired = sim.run({"input": nmem.Spikes(channels, 0.1 * steps, 2 * 34 * 34, 35.0)})["output"]
        right += np.bincount(fired.channels, minlength=10).argmax() == int(file.parent.name)
    show("the convolutional network", f"{right} of {len(files)} recordings")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--snntorch", help="a Python that has snnTorch")
    args = parser.parse_args()
    if args.data:
        imported()
    if args.snntorch:
        exported()
