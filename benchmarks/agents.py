"""Learning curves of `nmem.Agent`, beside the same agent with no memory and a recurrent peer.

Each run is kept in the output folder, so a second call does only what is missing.
"""

import argparse
import json
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import nmem

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from tasks import live, task

TASKS = [
    "RepeatPreviousEasy",
    "RepeatPreviousMedium",
    "RepeatPreviousHard",
    "TMaze100",
    "PositionOnlyCartPoleEasy",
    "VelocityOnlyCartpoleEasy",
    "NoisyPositionOnlyCartPoleEasy",
    "MineSweeperEasy",
]
LEARNERS = {"agent": "nmem.Agent", "amnesic": "with no memory", "peer": "RecurrentPPO"}
FIRST_SEED = 20  # the setting was chosen on lower ones

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--peer", help="a Python with sb3-contrib and popgym")
parser.add_argument("--tasks", nargs="+", default=TASKS)
parser.add_argument("--learners", nargs="+", default=[*LEARNERS], choices=LEARNERS)
parser.add_argument("--seeds", type=int, default=5)
parser.add_argument("--control-seeds", type=int, default=1, help="for the other two learners")
parser.add_argument("--steps", type=int, default=30_000)
parser.add_argument("--workers", type=int)
parser.add_argument("--out", type=Path, default=Path("out/agents"))
args = parser.parse_args()


def run(name: str, learner: str, seed: int) -> None:
    path = args.out / f"{name}-{learner}-{args.steps}-{seed}.json"
    if path.exists() or (learner == "peer" and not args.peer):
        return
    if learner == "peer":
        script = Path(__file__).with_name("recurrent_peer.py")
        path.write_bytes(
            subprocess.check_output([args.peer, script, name, f"{seed}", f"{args.steps}"])
        )
        return
    env = task(name)
    agent = nmem.Agent(env.observation_space, env.action_space, seed, memory=learner == "agent")
    path.write_text(json.dumps(live(agent, env, args.steps, seed).tolist()))


def curve(episodes: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The mean return of the episodes that ended near each mark."""
    nearest = np.abs(episodes[:, :1] - marks).argmin(axis=1)
    return np.bincount(nearest, episodes[:, 1], len(marks)) / np.bincount(nearest).clip(1)


def report(name: str, ax: plt.Axes) -> None:
    marks = (np.arange(15) + 0.5) * args.steps / 15
    for number, (learner, label) in enumerate(LEARNERS.items()):
        paths = sorted(args.out.glob(f"{name}-{learner}-{args.steps}-*.json"))
        runs = [np.array(json.loads(path.read_text())) for path in paths]
        if not runs:
            continue
        tenths = np.array([[*map(np.mean, np.array_split(each[:, 1], 10))] for each in runs])
        fall = (np.maximum.accumulate(tenths, axis=1) - tenths).max()
        last = tenths[:, -1]
        print(f"{name}, {label}: {last.mean():.2f} {last.round(2)}; largest fall {fall:.2f}")
        curves = np.array([curve(each, marks) for each in runs])
        ax.plot(marks, curves.mean(axis=0), color=f"C{number}", label=label)
        ax.fill_between(marks, curves.min(axis=0), curves.max(axis=0), fc=f"C{number}", alpha=0.2)
    ax.set_title(name, fontsize=10)


if __name__ == "__main__":
    args.out.mkdir(parents=True, exist_ok=True)
    jobs = [
        (name, learner, FIRST_SEED + number)
        for number, name, learner in product(range(args.seeds), args.tasks, args.learners)
        if learner == "agent" or number < args.control_seeds
    ]
    with ProcessPoolExecutor(args.workers) as pool:
        list(pool.map(run, *zip(*jobs)))
    rows = -(-len(args.tasks) // 4)
    figure, axes = plt.subplots(rows, 4, figsize=(13, 3 * rows), sharey=True, layout="constrained")
    for name, ax in zip(args.tasks, axes.flat):
        report(name, ax)
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("steps")
    figure.supylabel("return")
    figure.savefig(args.out / "agents.png", dpi=90)
    print(f"picture: {args.out / 'agents.png'}")
