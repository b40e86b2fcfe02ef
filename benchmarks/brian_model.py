"""The memory in Brian2's C++ standalone mode. It runs in an environment of its own.

Usage: python brian_model.py JOB.npz RESULT.npz

Windows and accumulators are event-driven, as Brian2 is fastest that way. With learning off, the
synapses carry a weight and nothing else, and zero weights are left out. Building, and making the
synapses, are outside the measured time.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import brian2 as b2
import numpy as np

ON_PRE = """
paired = int(t < post_until) * int(kind == 0)
post_until = -1 * second
pre_until = t - tau_pot * log(rand())
dep = clip(dep - (t - counted) * decay, 0, inf) + paired
pot = clip(pot - (t - counted) * decay, 0, inf)
counted = t
full = paired * int(dep >= dep_threshold)
dep = dep * (1 - full)
kind += full * (2 * int(cause_post == 1) + 4 * int(cause_post == 2) + 5 * int(cause_post == 0))
"""
ON_POST = """
paired = int(t < pre_until) * int(kind == 0)
pre_until = -1 * second
post_until = t - tau_dep * log(rand())
pot = clip(pot - (t - counted) * decay, 0, inf) + paired
dep = clip(dep - (t - counted) * decay, 0, inf)
counted = t
full = paired * int(pot >= pot_threshold)
pot = pot * (1 - full)
kind += full * (1 * int(cause_post == 1) + 3 * int(cause_post == 2) + 5 * int(cause_post == 0))
"""
PLASTIC = """
kind : integer
pot : 1
dep : 1
counted : second
pre_until : second
post_until : second
"""


def neurons(cell: dict[str, Any], inhibited: bool, learning: bool) -> Any:
    """nmem's own update, which needs no exponential, written so that Euler's method gives it."""
    rising, dt = cell["tau_rise"] > 0, float(b2.defaultclock.dt / b2.ms)

    def loss(tau: str) -> float:
        return 1 - np.exp(-dt / cell[tau])

    def gain(tau: str) -> float:
        return cell[tau] * loss(tau) / cell["cm"]

    exc = f"{gain('tau_exc')} * g_exc" + (f" - {gain('tau_rise')} * g_rise" if rising else "")
    inh = f"{gain('tau_inh')} * g_inh * w_inh" if inhibited else "0"
    leak = dt / cell["tau_m"]
    model = f"""
    exc = {exc} : 1
    inh = {inh} : 1
    rate = exc + inh + {leak} : 1
    slope = exc * e_exc + inh * e_inh + {leak} * v_rest - rate * v : 1
    dv/dt = slope * (1 + rate * (rate * {1 / 6} - 0.5)) / dt : 1 (unless refractory)
    dg_exc/dt = -g_exc * {loss("tau_exc")} / dt : 1
    """
    model += f"dg_rise/dt = -g_rise * {loss('tau_rise')} / dt : 1\n" if rising else ""
    model += "g_inh : 1 (linked)\nw_inh : 1 (constant)\n" * inhibited
    model += "cause : integer\nteaching : integer\n" * learning
    return b2.NeuronGroup(
        cell["size"],
        model,
        threshold="v >= v_thresh" + " or teaching > 0" * learning,
        reset="v = v_reset" + "; cause = teaching; teaching = 0" * learning,
        refractory=cell["tau_refrac"] * b2.ms,
        method="euler",
        namespace=cell,
    )


def source(size: int, steps: np.ndarray, channels: np.ndarray) -> Any:
    return b2.SpikeGeneratorGroup(size, channels, steps * b2.defaultclock.dt, when="start")


def before_neurons(synapses: Any) -> Any:
    synapses.pre.when = "before_groups"
    return synapses


def plastic_synapses(keys: Any, cells: Any, rule: dict[str, Any], peak: float) -> Any:
    plain, high, low = (peak * weight for weight in rule["weights"][:3])
    weight = f"{plain} + {high - plain} * int(kind == 1) + {low - plain} * int(kind == 2)"
    constants = {name: rule[name] * b2.ms for name in ("tau_pot", "tau_dep")}
    constants |= {name: rule[name] for name in ("pot_threshold", "dep_threshold")}
    synapses = b2.Synapses(
        keys,
        cells,
        PLASTIC,
        on_pre=f"w = {weight}\ng_exc_post += w\ng_rise_post += w\n{ON_PRE}",
        on_post=ON_POST,
        delay={"post": rule["t_delay"] * b2.ms},
        namespace=constants | {"decay": rule["decay"] / b2.second},
    )
    synapses.connect()
    return before_neurons(synapses)


def last_run_time() -> float:
    return float(Path(b2.device.results_dir, "last_run_info.txt").read_text().split()[0])


def main(job_path: str, result_path: str) -> None:
    job = np.load(job_path)
    settings = json.loads(str(job["settings"]))
    cell, learning, inhibited = settings["cell"], "teacher_steps" in job, "w_inh" in job
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.prefs.core.default_float_dtype = np.float32
    b2.prefs.devices.cpp_standalone.openmp_threads = settings["threads"] * (settings["threads"] > 1)
    b2.BrianLogger.log_level_error()
    b2.defaultclock.dt = settings["dt"] * b2.ms
    b2.seed(settings["seed"])

    keys = source(settings["channels"], job["key_steps"], job["key_channels"])
    cells = neurons(cell, inhibited, learning)
    spikes = b2.SpikeMonitor(cells)
    network = b2.Network(keys, cells, spikes)
    if learning:
        synapses = plastic_synapses(keys, cells, settings["rule"], settings["peak"])
        teacher = source(cell["size"], job["teacher_steps"], job["teacher_channels"])
        near = f"int(v_thresh - v_post <= {settings['rule']['v_diff']})"
        awake = f"int(t - lastspike_post > {cell['tau_refrac'] - 0.05} * ms)"
        lesson = f"teaching_post = {awake} * (1 + {near})"
        lessons = b2.Synapses(teacher, cells, on_pre=lesson, namespace=cell)
        lessons.connect(j="i")
        network.add(teacher, before_neurons(lessons))
    else:
        deliver = "g_exc_post += w" + "; g_rise_post += w" * (cell["tau_rise"] > 0)
        synapses = before_neurons(b2.Synapses(keys, cells, "w : 1 (constant)", on_pre=deliver))
        pre, post = job["weights"].nonzero()
        synapses.connect(i=pre, j=post)
        synapses.w = job["weights"][pre, post] * settings["peak"]
    if inhibited:  # one trace for the whole population
        model = "dg/dt = -g / (tau_inh * ms) : 1"
        pool = b2.NeuronGroup(1, model, method="exact", namespace=cell, order=1)
        pooling = before_neurons(b2.Synapses(keys, pool, on_pre="g_post += 1"))
        pooling.connect()
        cells.g_inh, cells.w_inh = b2.linked_var(pool, "g"), job["w_inh"]
        network.add(pool, pooling)
    network.add(synapses)
    network.run(settings["steps"] * b2.defaultclock.dt, namespace={})

    with tempfile.TemporaryDirectory() as folder:
        b2.device.build(folder, with_output=False)
        times = [last_run_time()]
        for _ in range(settings["runs"] - 1):
            b2.device.run(with_output=False)
            times.append(last_run_time())
        np.savez(
            result_path,
            seconds=np.median(times),
            steps=np.rint(spikes.t[:] / b2.defaultclock.dt).astype(np.int64),
            neurons=spikes.i[:],
            states=np.bincount(synapses.kind[:], minlength=6) if learning else [],
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
