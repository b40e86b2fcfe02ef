"""Replay a 50-item sequence from its first item, round a loop with a clean-up stage."""

from common import arguments, panels, save_picture

import nmem

args = arguments(__doc__)
code, items = nmem.CyclicCode(), range(50)
names = nmem.LabelEncoder(code, args.seed)
memory = nmem.AssociativeMemory(code, code, seed=args.seed)
memory.store_many(names.encode_many(items[:-1]), names.encode_many(items[1:]))

net = nmem.Network(args.seed).add(cue=names, memory=memory, clean=nmem.CleanUpStage(names))
net.connect("cue", "memory").connect("memory", "clean")
# The stage answers a cycle late and this edge adds another, so each item lasts two cycles.
net.connect("clean", "memory", delay=code.cycle)

replayed = [items[0]]
with net.lower() as sim:
    for item in items[1:]:
        cue = {"cue": items[0]} if item == items[1] else None
        replayed.append(names.decode(sim.run(cue, cycles=2, learn=False)["memory"]))
print(f"{sum(a == b for a, b in zip(replayed, items))} of {len(items)} items in their place")

graph, replay = panels(1, 2, width_ratios=[3, 2])
net.draw(graph)
replay.plot([2 * code.cycle * step for step in items], replayed, ".")
replay.set(xlabel="time (ms)", ylabel="item recalled")
save_picture(args.out, "sequence")
