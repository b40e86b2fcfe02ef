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
answers = memory.recall_many(halves, best_guess=True)
result = nmem.score(answers, patterns)
print(f"from half of each pattern: recall {result.recall:.2f}, precision {result.precision:.2f}")

cue, completed = panels(1, 2)
nmem.plots.raster(halves[0], ax=cue).set_title("half of a pattern", loc="left")
nmem.plots.raster(answers[0].pattern, patterns[0], completed).set_title("completed", loc="left")
save_picture(args.out, "completion")
