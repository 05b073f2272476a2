"""What `ppo-assisted` does differently from `adaptive`, by the situation at the start of a slot.

python benchmarks/assisted_habits.py [EPISODES]
"""

import sys
from collections import defaultdict
from typing import Any

import gymnasium as gym
import numpy as np
from tqdm import trange

from mmw_gym import rl
from mmw_gym.policies import make_policy
from mmw_gym.rl._assisted import HEAD, OTHERS_EFFORT, SCAN_EFFORT, SERVING_EFFORT

FIRST_SEED = 10**9
AS_ADAPTIVE = np.array([SERVING_EFFORT.index(1), OTHERS_EFFORT.index(1), SCAN_EFFORT.index(1), 0])
SITUATIONS = ("No path held", "Under 15 dB", "15 to 22 dB", "Over 22 dB")


def situation(features: np.ndarray) -> str:
    held, level = features[HEAD : HEAD + 2]
    return SITUATIONS[1 + int(level > 0) + int(level > 0.7) if held else 0]


def habits(choose: Any, episodes: int) -> dict[str, np.ndarray]:
    """For each situation: a row a slot of the three efforts, reacquisition and pilots."""
    env, rows = rl.assisted(gym.make("MmwTrack-v0")), defaultdict(list)
    for episode in trange(episodes, leave=False):
        (features, _), truncated = env.reset(seed=FIRST_SEED + episode), False
        while not truncated:
            serving, others, scan, sweep = action = choose(features)
            where = situation(features)
            features, _, _, truncated, info = env.step(action)
            efforts = SERVING_EFFORT[serving], OTHERS_EFFORT[others], SCAN_EFFORT[scan]
            rows[where].append([*efforts, sweep, info["pilots"]])
    return {name: np.array(values) for name, values in rows.items()}


def main(episodes: int = 100) -> None:
    agent: Any = make_policy("ppo-assisted")
    learnt, fixed = habits(agent.predict, episodes), habits(lambda _: AS_ADAPTIVE, episodes)
    print("| Strongest path | Slots | Median efforts | Reacquires | Pilots | `adaptive`'s pilots |")
    print("|---" * 6 + "|")
    for name in SITUATIONS:
        rows = learnt[name]
        efforts = ", ".join(f"{effort:g}" for effort in np.median(rows[:, :3], axis=0))
        print(
            f"| {name} | {len(rows) / 200 / episodes:.0%} | {efforts} | {rows[:, 3].mean():.0%} "
            f"| {rows[:, 4].mean():.0f} | {fixed[name][:, 4].mean():.0f} |"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
