"""sb3-contrib's RecurrentPPO with its default settings. It prints its episodes as JSON.

Usage: python recurrent_peer.py TASK SEED STEPS
"""

import json
import sys
from itertools import accumulate
from pathlib import Path

import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.monitor import Monitor

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from tasks import task

torch.set_num_threads(1)
env, seed, steps = Monitor(task(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3])
RecurrentPPO("MlpLstmPolicy", env, seed=seed, device="cpu").learn(steps)
episodes = zip(accumulate(env.get_episode_lengths()), env.get_episode_rewards())
print(json.dumps([(end, float(total)) for end, total in episodes if end <= steps]))
