"""Plays frames to a NIR graph that snnTorch has imported. It runs in a Python of its own."""

import sys

import nir
import numpy as np
import torch
from snntorch.import_nir import import_from_nir

graph, given, fired = sys.argv[1:]
with np.load(given) as arrays:
    frames = np.zeros(arrays["shape"], np.uint8)
    frames[tuple(arrays["places"])] = 1
network, state, spikes = import_from_nir(nir.read(graph)), None, []
with torch.no_grad():
    for frame in frames:
        output, state = network(torch.from_numpy(frame).float(), state)
        spikes.append(output.numpy() > 0)
np.save(fired, np.nonzero(spikes))
