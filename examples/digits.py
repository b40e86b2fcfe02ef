"""See 1,000 of scikit-learn's handwritten digits once each, and name the rest."""

import numpy as np
from common import arguments, panels, print_accuracy, save_picture
from sklearn.datasets import load_digits

import nmem

args, digits = arguments(__doc__), load_digits()
order = np.random.default_rng(args.seed).permutation(len(digits.images))
train, test = ((digits.images[part], digits.target[part]) for part in np.split(order, [1000]))

reader = nmem.ValueMemory(seed=args.seed)
reader.store_many(*train)
named = reader.recall_many(test[0])
print_accuracy(named, reader.encoder, train, test)

for row, (image, key, answer) in enumerate(panels(2, 3, size=(11, 5), width_ratios=[1, 2, 2])):
    image.imshow(test[0][row], cmap="gray_r")
    image.set(xticks=[], yticks=[])
    image.set_title("an unseen image", loc="left")
    cue = reader.encoder.encode(test[0][row])
    key.scatter(cue.times, cue.channels % (cue.code.m // len(cue)), s=4)
    key.set(xlabel="time (ms)", ylabel="channel within its group", yticks=range(0, 16, 5))
    key.set_title(f"its key: one spike in each of {len(cue)} groups", loc="left")
    fired = reader.memory.recall(cue).spikes
    digit = np.array(reader.decoder.labels)[fired.channels]
    answer.scatter(fired.times, digit, marker="|", s=120, c=np.where(digit == named[row], "r", "k"))
    answer.set(xlabel="time (ms)", ylabel="the neuron of each digit", yticks=range(10))
    answer.set(xlim=(0, fired.duration + 1), ylim=(-0.5, 9.5))
    answer.set_title(f"the first neuron to fire answers: {named[row]}", loc="left")
save_picture(args.out, "digits")
