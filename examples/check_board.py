"""Check a SpiNNaker board against numba, on a small memory and then a full-size one.

The board is the one named in your own ~/.spynnaker.cfg. Try `--backend pynn.nest` without one.
"""

import argparse

import nmem

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--backend", default="spinnaker")
parser.add_argument("--small", action="store_true", help="leave out the full-size memory")
args = parser.parse_args()

sizes = [(nmem.CyclicCode(n=40, m=500), 20), (nmem.CyclicCode(), 1260)]
for code, pairs in sizes[:1] if args.small else sizes:
    keys, values = code.random_patterns(pairs, seed=1), code.random_patterns(pairs, seed=2)
    memory = nmem.AssociativeMemory(code, code)
    memory.store_many(keys, values)
    try:
        host, target = (
            nmem.score(memory.recall_many(keys[:20], backend=backend), values[:20])
            for backend in ("numba", args.backend)
        )
    except nmem.errors.NmemError as error:
        raise SystemExit(str(error)) from None
    print(f"{code}: numba {host}, {args.backend} {target}")
    if max(abs(host.recall - target.recall), abs(host.precision - target.precision)) > 0.03:
        raise SystemExit("they differ by more than 0.03")
print("they agree")
