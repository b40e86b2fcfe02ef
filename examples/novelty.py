"""Watch a simulated machine whose sensors drift, and flag readings that the memory does not know.

A reading is stored unless it is well known. Old ones fade, so the normal follows the drift.
"""

import numpy as np
from common import arguments, panels, save_picture

import nmem

SENSORS, MODES, WARM_UP = 12, 3, 150


class PlaceEncoder(nmem.CyclicNofMEncoder):
    """Random waves across the sensors' space. Only near readings share spikes."""

    waves = np.random.default_rng(0).normal(0, 0.6, (SENSORS, 200))

    def features(self, value: np.ndarray) -> np.ndarray:
        return np.concatenate([np.cos(value @ self.waves), np.sin(value @ self.waves)])


args = arguments(__doc__, readings=3000)
rng, count = np.random.default_rng(args.seed), args.readings
modes = rng.normal(0, 1, (MODES, SENSORS))[np.arange(count) // 20 % MODES]
drift = rng.normal(0, 0.03, (count, SENSORS)).cumsum(axis=0)
faulty = (rng.random(count) < 0.01) & (np.arange(count) >= WARM_UP)
readings = modes + drift + rng.normal(0, 0.05, drift.shape)
readings[faulty] += rng.normal(0, 1, (faulty.sum(), SENSORS))

code = nmem.CyclicCode()
eye, moments = PlaceEncoder(code, args.seed), nmem.LabelEncoder(code, args.seed)
memory = nmem.AssociativeMemory(code, code, seed=args.seed, horizon=100)
confidence = np.zeros(count)
for moment, key in enumerate(eye.encode_many(readings)):
    confidence[moment] = memory.recall(key).confidence
    if confidence[moment] < 0.8:
        memory.store(key, moments.encode(moment))

watched = np.arange(count) >= WARM_UP
flagged = watched & (confidence < 0.1)
caught, false = (flagged & faulty).sum(), (flagged & ~faulty).sum()
print(
    f"{caught} of {faulty.sum()} faults flagged, and {false} of {(watched & ~faulty).sum()} others"
)
nearest = np.array(
    [
        np.linalg.norm(readings[t - 100 : t] - readings[t], axis=1).min()
        for t in np.flatnonzero(watched)
    ]
)
faults, others = nearest[faulty[watched]], nearest[~faulty[watched]]
print(
    f"distance to the nearest of the last 100 readings: at least {faults.min(initial=np.inf):.2f} "
    f"for faults, and at most {others.max():.2f} for others"
)

top, bottom = panels(2, 1, size=(11, 5), sharex=True)
top.plot(readings[:, :2], linewidth=0.6)
top.set(ylabel=f"2 of {SENSORS} sensors", xlim=(0, count))
bottom.plot(confidence, color="grey", linewidth=0.6, label="confidence")
bottom.plot(*np.nonzero(faulty), confidence[faulty], "o", color="crimson", label="a real fault")
bottom.axhline(0.1, color="black", linestyle=":", label="flagged below this")
bottom.set(xlabel="reading", ylabel="confidence")
bottom.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
save_picture(args.out, "novelty")
