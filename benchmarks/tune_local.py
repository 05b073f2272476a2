"""Tune the `local` policy for rate by coordinate search, on seeds apart from the published ones.

python benchmarks/tune_local.py [ENV_ID]
"""

import sys
from functools import cache
from typing import Any

import mmw_gym
from mmw_gym.policies import make_policy

TUNING_SEED, EPISODES = 1, 500
GRID: dict[str, list[Any]] = {
    "refresh_slots": [40, 20, 30, 60, 100, 200],
    "drop_db": [6, 3, 4.5, 9, 200],
    "floor_db": [8, 3, 5.5, 11, 14],
    "step": [1, 2],
    "corners": [False, True],
    "repeats": [1, 2, 4],
}


@cache
def rate_ratio(env: str, **options: Any) -> float:
    policy = make_policy("local", **options)
    report = mmw_gym.evaluate(policy, env, episodes=EPISODES, seed=TUNING_SEED, jobs=-1)
    print(f"{report.to_dict()['rate_ratio']:.4f} {options}", flush=True)
    return report.to_dict()["rate_ratio"]


def main(env: str = "MmwTrack-v0") -> None:
    best, previous = {name: values[0] for name, values in GRID.items()}, None
    while best != previous:
        previous = best
        for name, values in GRID.items():
            trials = [best | {name: value} for value in values]
            best = max(trials, key=lambda options: rate_ratio(env, **options))
    print("best:", best)


if __name__ == "__main__":
    main(*sys.argv[1:])
