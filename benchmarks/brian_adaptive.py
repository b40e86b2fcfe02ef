"""The example's adaptive neuron in Brian2. It runs in an environment of its own.

It reads the conductance that arrives, by (step, excitatory or inhibitory, neuron), and prints the
step and neuron of each spike. Both are JSON.
"""

import json
import sys

import brian2 as b2
import numpy as np

MODEL = """
dv/dt = ((g_exc * (342 - v) + g_inh * (-143 - v)) / 30 - v / 4.8) / ms : 1 (unless refractory)
dg_exc/dt = -g_exc / (2.8 * ms) : 1
dg_inh/dt = -g_inh / (1.8 * ms) : 1
dtheta/dt = -theta / (20 * ms) : 1
"""

b2.prefs.codegen.target, b2.defaultclock.dt = "numpy", 0.1 * b2.ms
drive = np.array(json.load(sys.stdin))
excite, inhibit = (b2.TimedArray(drive[:, kind].copy(), b2.defaultclock.dt) for kind in (0, 1))
firing = {"threshold": "v >= 60 + theta", "reset": "v = 0; theta += 15", "refractory": 8 * b2.ms}
cells = b2.NeuronGroup(drive.shape[2], MODEL, method="euler", **firing)
cells.run_regularly("g_exc += excite(t, i); g_inh += inhibit(t, i)", when="start")
spikes = b2.SpikeMonitor(cells)
b2.run(len(drive) * b2.defaultclock.dt)
print(json.dumps([*zip(np.rint(spikes.t / b2.defaultclock.dt).tolist(), spikes.i[:].tolist())]))
