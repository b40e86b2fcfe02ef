"""Hear a digit and recall what it looks like, through two chained memories.

Get the Free Spoken Digit Dataset from github.com/Jakobovski/free-spoken-digit-dataset, and share
its recordings, named digit_speaker_take.wav, between FOLDER/train and FOLDER/test.
"""

import numpy as np
from common import arguments, files_in, panels, save_picture
from sklearn.datasets import load_digits

import nmem

args = arguments(__doc__, takes_folder=True)
train, test = (files_in(args.folder / part, ".wav") for part in ("train", "test"))
code = nmem.CyclicCode()
ear = nmem.encoders.AudioEncoder(code, args.seed).fit(train)
names = nmem.LabelEncoder(code, args.seed)

# A picture is one spike for each of 64 pixels, on the channel of its grey level.
canvas, pictures = nmem.CyclicCode(n=64, m=64 * 17), load_digits().data[:10]
phases = np.linspace(0, canvas.cycle, 64, endpoint=False)
drawings = [canvas.pattern(17 * np.arange(64) + picture, phases) for picture in pictures]


def painted(spikes: nmem.Spikes) -> np.ndarray:
    pixels, levels = np.divmod(spikes.channels[spikes.times >= 2 * canvas.cycle], 17)
    return np.bincount(pixels, levels, 64) / np.bincount(pixels, minlength=64).clip(1)


hear = nmem.AssociativeMemory(code, code, seed=args.seed)
hear.store_many(ear.encode_many(train), names.encode_many(int(file.name[0]) for file in train))
see = nmem.AssociativeMemory(code, canvas, seed=args.seed)
see.store_many(names.encode_many(range(10)), drawings)

net = nmem.Network(args.seed).add(ear=ear, hear=hear, clean=nmem.CleanUpStage(names), see=see)
net.connect("ear", "hear").connect("hear", "clean").connect("clean", "see").probe("see")
with net.lower() as sim:
    results = sim.run_many([{"ear": file} for file in test], cycles=3, learn=False)

seen = {file: painted(result["see"]) for file, result in zip(test, results)}
closest = {
    file: (pictures @ image / np.linalg.norm(pictures, axis=1)) for file, image in seen.items()
}
right = sum(seen[file].any() and closest[file].argmax() == int(file.name[0]) for file in test)
print(f"{right} of {len(test)} recordings recall the right picture")

shown = sorted({file.name[0]: file for file in reversed(test)}.values())
for panel, file in zip(panels(1, len(shown), size=(12, 1.7), squeeze=False)[0], shown):
    panel.imshow(seen[file].reshape(8, 8), cmap="gray_r", vmin=0, vmax=16)
    panel.set(title=f"heard {file.name[0]}", xticks=[], yticks=[])
save_picture(args.out, "hear_and_see")
net.save(args.out / "hear_and_see.nmem")  # for nmem deploy --dry-run
