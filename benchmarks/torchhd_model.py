"""A one-pass Torchhd classifier. It runs in an environment of its own, and prints JSON.

The argument is an .npz file of rows and labels. The encoding and the learning rule are chosen on a
held-out fifth of the training rows, of which at most 10,000 are used for that.
"""

import itertools
import json
import sys
import time
import warnings

import numpy as np
import torch
import torchhd

DIMENSIONS, CHUNK = 10_000, 2_000


def trained(rows, labels, sharpness, online):
    """`sharpness` scales the rows for a sinusoid encoding; 0 is a plain projection."""
    torch.manual_seed(0)
    kind = torchhd.embeddings.Sinusoid if sharpness else torchhd.embeddings.Projection
    embed, centre = kind(rows.shape[1], DIMENSIONS), rows.mean(dim=0)
    scale = (sharpness or 1) / (rows - centre).square().mean().sqrt()
    model = torchhd.models.Centroid(DIMENSIONS, int(labels.max()) + 1)
    batch = max(1, min(32, len(rows) // 200))

    def encode(some):
        return embed((some - centre) * scale)

    for some, names in zip(rows.split(CHUNK), labels.split(CHUNK)):
        for vectors, targets in zip(encode(some).split(batch), names.split(batch)):
            (model.add_online if online else model.add)(vectors, targets)
    return lambda asked: torch.cat([model(encode(x)).argmax(dim=1) for x in asked.split(CHUNK)])


def main(path):
    data = {name: torch.from_numpy(array) for name, array in np.load(path).items()}
    order = torch.randperm(len(data["rows"]), generator=torch.Generator().manual_seed(0))
    rows, labels = data["rows"].float()[order], data["labels"].long()[order]
    some = torch.arange(min(len(rows), 10_000))
    held, kept = some[: len(some) // 5], some[len(some) // 5 :]

    def merit(settings):
        return (trained(rows[kept], labels[kept], *settings)(rows[held]) == labels[held]).sum()

    best = max(itertools.product((0, 0.25, 0.5, 0.75, 1, 1.5, 2), (True, False)), key=merit)
    began = time.perf_counter()
    predict = trained(rows, labels, *best)
    fitted = time.perf_counter()
    named = predict(data["asked"].float())
    times = {"fit": fitted - began, "predict": time.perf_counter() - fitted}
    print(json.dumps({"named": named.tolist(), "settings": best, **times}))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The norm of a vector")  # a class that has no example yet
    with torch.no_grad():
        main(sys.argv[1])
