"""Your own encoder and your own stage, as nodes of a network."""

import attrs
import numpy as np
from common import arguments, panels, save_picture

import nmem


class ColourEncoder(nmem.CyclicNofMEncoder):
    """Colours such as "#ff8000". Similar colours share spikes."""

    def features(self, value: str) -> np.ndarray:
        return np.frombuffer(bytes.fromhex(value.removeprefix("#")), np.uint8) - 127.5


@attrs.frozen
class Dropout(nmem.Stage):
    """Loses each spike with some chance."""

    chance: float

    def transform(self, spikes: nmem.Spikes, rng: np.random.Generator) -> nmem.Spikes:
        kept = rng.random(len(spikes)) >= self.chance
        return nmem.Spikes(spikes.channels[kept], spikes.times[kept], spikes.size, spikes.duration)


args, code = arguments(__doc__), nmem.CyclicCode()
names = nmem.LabelEncoder(code, args.seed)
net = nmem.Network(args.seed).add(eye=ColourEncoder(code, args.seed), lossy=Dropout(0.1))
net.add(memory=nmem.AssociativeMemory(code, code), teacher=nmem.Teacher(code))
net.connect("eye", "lossy").connect("lossy", "memory").connect("teacher", "memory")

with net.lower() as sim:
    for name, colour in {"red": "#ff0000", "green": "#00ff00", "blue": "#0000ff"}.items():
        sim.run({"eye": colour, "teacher": names.encode(name)}, cycles=30)
    for colour in "#f01008", "#10e818", "#0810f8":
        sim.reset()
        recalled = sim.run({"eye": colour}, cycles=3, learn=False)["memory"]
        print(colour, "is", names.decode(recalled))

graph, raster = panels(1, 2, width_ratios=[3, 2])
net.draw(graph)
nmem.plots.raster(recalled, names.encode("blue"), raster)
save_picture(args.out, "own_parts")
