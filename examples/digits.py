"""Learn 1,000 of scikit-learn's handwritten digits through noise, and name the rest."""

import numpy as np
from common import arguments, panels, print_accuracy, save_picture
from sklearn.datasets import load_digits

import nmem

args = arguments(__doc__)
digits = load_digits()
order = np.random.default_rng(args.seed).permutation(len(digits.images))
train, test = ((digits.images[part], digits.target[part]) for part in np.split(order, [1000]))

code = nmem.CyclicCode()
eye = nmem.CyclicNofMEncoder(code, args.seed).fit(train[0])
names = nmem.LabelEncoder(code, args.seed)

net = nmem.Network(args.seed)
net.add(eye=eye, jitter=nmem.JitterStage(sd=0.5), noise=nmem.PoissonNoiseSource(code.m, rate=0.25))
net.add(memory=nmem.AssociativeMemory(code, code), teacher=nmem.Teacher(code))
net.connect("eye", "jitter")
net.connect(["jitter", "noise"], "memory")
net.connect("teacher", "memory")
net.probe("memory.key").probe("memory")

with net.lower("numba") as sim:
    lessons = [{"eye": image, "teacher": names.encode(label)} for image, label in zip(*train)]
    sim.run_many(lessons, cycles=30, record=False)
    results = sim.run_many([{"eye": image} for image in test[0]], cycles=3, learn=False)

named = [names.decode(result["memory"]) for result in results]
print_accuracy(named, eye, train, test)

image, key, recalled = panels(1, 3, width_ratios=[1, 2, 2])
image.imshow(test[0][0], cmap="gray_r")
image.set(title="an unseen image", xticks=[], yticks=[])
nmem.plots.raster(results[0]["memory.key"], ax=key).set_title("its key, with noise", loc="left")
nmem.plots.raster(results[0]["memory"], names.encode(test[1][0]), recalled)
recalled.set_title(f"named {named[0]}", loc="left")
save_picture(args.out, "digits")
