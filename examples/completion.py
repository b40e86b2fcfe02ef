"""Auto-association: complete a pattern from half of its spikes."""

import numpy as np
from common import arguments, panels, save_picture

import nmem

args = arguments(__doc__)
code, rng = nmem.CyclicCode(), np.random.default_rng(args.seed)
patterns = code.random_patterns(200, args.seed)
memory = nmem.AssociativeMemory(code, code, seed=args.seed)
memory.store_many(patterns, patterns)


def half_of(pattern: nmem.Pattern) -> nmem.Pattern:
    kept = rng.permutation(code.n)[: code.n // 2]
    return code.pattern(pattern.channels[kept], pattern.times[kept], partial=True)


halves = [half_of(pattern) for pattern in patterns]
first = memory.recall_many(halves, best_guess=True)
second = memory.recall_many([answer.pattern for answer in first], best_guess=True)
for name, answers in ("one pass", first), ("two passes", second):
    result = nmem.score(answers, patterns)
    print(f"{name}: recall {result.recall:.2f}, precision {result.precision:.2f}")

stages = {"cue": halves[0], "one pass": first[0].pattern, "two passes": second[0].pattern}
for panel, (name, pattern) in zip(panels(1, 3), stages.items()):
    nmem.plots.raster(pattern, patterns[0], panel).set_title(name, loc="left")
save_picture(args.out, "completion")
