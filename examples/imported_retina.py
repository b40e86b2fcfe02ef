"""A trained network from another framework turns event-camera recordings into keys for a memory.

The network is the convolutional one of the NIR paper (Pedersen et al., 2024). It was trained on
these same ten classes, so this shows how parts fit together, and not learning from scratch. The
memory learns from five recordings of each digit.

Put paper/02_cnn/cnn_sinabs.nir, from github.com/neuromorphs/NIR, in FOLDER/nir/. Get N-MNIST
(Orchard, Jayawant, Cohen and Thakor, 2015) from garrickorchard.com/datasets/n-mnist, and put some
recordings in FOLDER/n-mnist/train/<digit>/ and FOLDER/n-mnist/test/<digit>/.
"""

from pathlib import Path

import numpy as np
from common import arguments, files_in, panels, save_picture

import nmem

SIDE, HIDDEN = 34, "retina.10"  # the last layer before the network's own answer


def as_spikes(file: Path) -> nmem.Spikes:
    """Each millisecond of the recording is one step, so that all of it fits in a cycle."""
    x, y, high, middle, low = np.fromfile(file, np.uint8).reshape(-1, 5).T.astype(int)
    steps = ((high & 0x7F) << 16 | middle << 8 | low) // 1000
    channels = ((high >> 7) * SIDE + y) * SIDE + x
    return nmem.Spikes(channels, 0.1 * steps.clip(max=349), 2 * SIDE**2, 35.0)


args = arguments(__doc__, takes_folder=True, shots=5)
train, test = (files_in(args.folder / "n-mnist" / part, ".bin") for part in ("train", "test"))
digits = sorted({file.parent for file in train})
lessons = [file for digit in digits for file in files_in(digit, ".bin")[: args.shots]]

retina = nmem.convert.from_nir(files_in(args.folder / "nir", "cnn_sinabs.nir")[0])
keys, lines = nmem.CyclicCode(n=64, m=retina["10"].size), nmem.CyclicCode(n=1, m=len(digits))
book = nmem.ValueMemory(memory=nmem.LongTermMemory(keys, lines))
net = nmem.Network().add(retina=retina, book=book).connect(HIDDEN, "book.key")
sim = net.probe(HIDDEN).probe("retina").probe("book").lower()

# The recording plays in the first cycle, and the memory hears the layer's spikes in the second.
sim.run_many([{"retina": as_spikes(file), "book.value": file.parent.name} for file in lessons], 2)
results = sim.run_many([{"retina": as_spikes(file)} for file in test], 2, learn=False)

truth = np.array([file.parent.name for file in test])
own = [str(np.bincount(each["retina"].channels, minlength=1).argmax()) for each in results]
alone = nmem.ValueMemory(seed=args.seed, threshold=0)
alone.store_many(lessons, [file.parent.name for file in lessons])
print(f"{len(lessons)} recordings stored, {len(test)} tested")
print(f"memory behind the network: {np.mean(truth == [r.value('book') for r in results]):.0%}")
print(f"the network's own output: {np.mean(truth == own):.0%}")
print(f"memory behind nmem's own encoder: {np.mean(truth == alone.recall_many(test)):.0%}")

events, hidden = panels(1, 2)
nmem.plots.raster(as_spikes(test[0]), ax=events).set_title("a recording", loc="left")
nmem.plots.raster(results[0][HIDDEN], ax=hidden).set_title("its key", loc="left")
save_picture(args.out, "imported_retina")
