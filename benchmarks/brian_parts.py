"""The examples' own parts in Brian2's C++ mode. It runs in an environment of its own.

It is given an .npz file with a network, and prints the spikes and the median seconds as JSON.
"""

import json
import sys
import tempfile

import brian2 as b2
import numpy as np

NEURON = """
dv/dt = ((g_exc * (342 - v) + g_inh * (-143 - v)) / 30 - v / 4.8) / ms : 1 (unless refractory)
dg_exc/dt = -g_exc / (2.8 * ms) : 1
dg_inh/dt = -g_inh / (1.8 * ms) : 1
dtheta/dt = -theta / (20 * ms) : 1
v_thresh : 1 (constant)
"""
TIMES = "w : 1\ntrace : 1\nsent : second\nfired : second"
RULES = {
    "fixed": {"model": "w : 1", "on_pre": "g_exc += w"},
    "pairs": {
        "model": TIMES,
        "on_pre": "g_exc += w; w = clip(w - 0.003 * exp((fired - t) / (3 * ms)), 0, 1.5); sent = t",
        "on_post": "w = clip(w + 0.004 * exp((sent - t) / (3 * ms)), 0, 1.5); fired = t",
    },
    "reward": {
        "model": TIMES,
        "on_pre": "g_exc += w; trace -= 0.2 * exp((fired - t) / (10 * ms)); sent = t",
        "on_post": "trace += exp((sent - t) / (10 * ms)); fired = t",
    },
}
REWARDING = "w = clip(w + 0.15 * reward(t) * trace, 0, 2); trace *= exp(-35 / 150.0)"

given = np.load(sys.argv[1])
rule, weights, folder = str(given["rule"]), given["weights"], tempfile.TemporaryDirectory()
b2.set_device("cpp_standalone", directory=folder.name, with_output=False)
b2.prefs.devices.cpp_standalone.openmp_threads = int(given["threads"]) * int(given["threads"] > 1)
b2.defaultclock.dt = 0.1 * b2.ms

key = b2.SpikeGeneratorGroup(len(weights), given["channels"], given["times"] * b2.ms, when="start")
firing = {"threshold": "v >= v_thresh + theta", "reset": "v = 0; theta += 15"}
cells = b2.NeuronGroup(weights.shape[1], NEURON, method="euler", refractory=8 * b2.ms, **firing)
cells.v_thresh = given["thresholds"]
# As in nmem, a spike arrives before the step that it falls in.
synapses = b2.Synapses(key, cells, **RULES[rule])
synapses.connect()
synapses.w, synapses.pre.when = weights.ravel(), "before_groups"
if given["delays"].ndim:
    synapses.delay = given["delays"].ravel() * b2.ms
if rule != "fixed":
    synapses.sent = synapses.fired = -1000 * b2.second
if rule == "reward":  # each cycle's reward is applied as the next one begins
    reward = b2.TimedArray(np.append(0, given["rewards"]), 35 * b2.ms)
    synapses.run_regularly(REWARDING, dt=35 * b2.ms, when="start", order=-1)
inhibition = b2.Synapses(key, cells, on_pre=f"g_inh += {float(given['inhibition'])}")
inhibition.connect()
inhibition.pre.when = "before_groups"
spikes = b2.SpikeMonitor(cells)
b2.run(float(given["duration"]) * b2.ms)

fired = [*zip(np.rint(spikes.t / b2.defaultclock.dt).tolist(), spikes.i[:].tolist())]
seconds = []
for _ in range(3):
    b2.device.run(folder.name, with_output=False)
    seconds.append(float(open(f"{b2.device.results_dir}/last_run_info.txt").read().split()[0]))  # noqa: PTH123, SIM115
print(json.dumps({"spikes": fired, "seconds": np.median(seconds)}))
