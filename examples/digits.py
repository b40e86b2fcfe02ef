"""See 1,000 of scikit-learn's handwritten digits once each, and name the rest."""

import numpy as np
from common import arguments, panels, print_accuracy, save_picture
from sklearn.datasets import load_digits

import nmem

args, digits = arguments(__doc__), load_digits()
order = np.random.default_rng(args.seed).permutation(len(digits.images))
train, test = ((digits.images[part], digits.target[part]) for part in np.split(order, [1000]))

reader = nmem.ValueMemory(seed=args.seed)
reader.store_many(*train, passes=1)
named = reader.recall_many(test[0])
print_accuracy(named, reader.encoder, train, test)

for row, (image, key, answer) in enumerate(panels(2, 3, size=(11, 5), width_ratios=[1, 2, 2])):
    image.imshow(test[0][row], cmap="gray_r")
    image.set(xticks=[], yticks=[])
    image.set_title("an unseen image", loc="left")
    cue = reader.encoder.encode(test[0][row])
    nmem.plots.raster(cue, ax=key).set_title("its key: 75 spikes a cycle", loc="left")
    heard = reader.memory.recall(cue).pattern
    for digit in range(10):  # a band for the 75 neurons of each digit
        taught = reader.decoder.encode(digit)
        _, ranks, fired = np.intersect1d(taught.channels, heard.channels, return_indices=True)
        height = digit - 0.4 + 0.8 * np.arange(len(taught)) / len(taught)
        answer.axhspan(digit - 0.5, digit + 0.5, color="0.94" if digit % 2 else "white", zorder=0)
        answer.scatter(taught.times, height, s=2, color="0.7", linewidths=0)
        answer.scatter(heard.times[fired], height[ranks], s=7, color="crimson", linewidths=0)
    answer.set(xlabel="time (ms)", ylabel="the neurons of each digit", yticks=range(10))
    answer.set(xlim=(0, cue.code.cycle), ylim=(-0.5, 9.5))
    answer.set_title(f"the answer, in red: {named[row]}", loc="left")
save_picture(args.out, "digits")
