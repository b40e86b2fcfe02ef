"""Check recall and learning on a SpiNNaker board, and write one report to send in.

The board is the one named in your own ~/.spynnaker.cfg. The full-size checks keep it for about five
hours; `--small` takes a few minutes. Without a board, `--backend spinnaker.emulated` runs its
binaries on emulated cores, in one smaller check of each kind, and `spinnaker.model` is quicker.
"""

import argparse
import json
import platform
import time
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import nmem

ASKED, LARGEST_GAP = 20, 0.03


def recalling(code: nmem.CyclicCode, keys: list, values: list, backend: str) -> list[nmem.Answer]:
    memory = nmem.AssociativeMemory(code, code)
    memory.store_many(keys, values)
    return memory.recall_many(keys[:ASKED], backend=backend)


def learning(code: nmem.CyclicCode, keys: list, values: list, backend: str) -> list[nmem.Answer]:
    """Recalled on the host, so that a fault here is one of learning or of reading weights back."""
    memory = nmem.AssociativeMemory(code, code, "onchip")
    memory.store_many(keys, values, backend=backend)
    return memory.recall_many(keys[:ASKED])


def outcome(check: Any, code: nmem.CyclicCode, pairs: int, backend: str) -> dict[str, Any]:
    keys, values = code.random_patterns(pairs, seed=1), code.random_patterns(pairs, seed=2)
    began, found = time.perf_counter(), {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = nmem.score(check(code, keys, values, backend), values[:ASKED])
            found = {"recall": round(result.recall, 3), "precision": round(result.precision, 3)}
        except nmem.errors.NmemError as error:
            found = {"error": str(error), "details": getattr(error, "__notes__", [])}
    said = [str(each.message) for each in caught if each.category is nmem.errors.NmemWarning]
    return found | {"warnings": said, "seconds": round(time.perf_counter() - began, 1)}


def compared(check: Any, code: nmem.CyclicCode, pairs: int, backend: str) -> dict[str, Any]:
    host, target = (outcome(check, code, pairs, on) for on in ("numba", backend))
    agrees = "error" not in target and all(
        abs(host[name] - target[name]) <= LARGEST_GAP for name in ("recall", "precision")
    )
    title = f"{check.__name__}, {pairs:,} pairs of the {code}"
    print(f"{title}\n  numba: {host}\n  {backend}: {target}", flush=True)
    return {"check": title, "agrees": agrees, "host": host, "target": target}


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--backend", default="spinnaker")
parser.add_argument("--small", action="store_true", help="leave out the full-size memories")
parser.add_argument("--report", type=Path, default=Path("board_report.json"))
args = parser.parse_args()

installed = {each.name: each.version for each in metadata.distributions()}
report: dict[str, Any] = {"backend": args.backend, "python": platform.python_version()}
report |= {"nmem": nmem.__version__, "sPyNNaker": installed.get("sPyNNaker"), "checks": []}
checks = [recalling, learning] if args.backend.startswith("spinnaker") else [recalling]
sizes = [(nmem.CyclicCode(m=800), 20), (nmem.CyclicCode(), 1260)]
if args.backend == "spinnaker.emulated":
    sizes = [(nmem.CyclicCode(m=256), 3)]
for code, pairs in sizes[:1] if args.small else sizes:
    for check in checks:
        report["checks"].append(compared(check, code, pairs, args.backend))
        args.report.write_text(json.dumps(report, indent=2))
print(f"report: {args.report}. An error in it may name your board or your folders.")
if not all(each["agrees"] for each in report["checks"]):
    raise SystemExit(f"a check failed, or differs from numba by more than {LARGEST_GAP}")
print("they agree")
