"""The paper's EKF and change detector: one episode in a plain Gymnasium loop, then its scores.

With flags, such as `--snr-db 10` or `--help`, this is `mmw-gym evaluate ekf`.
"""

import subprocess
import sys

import gymnasium as gym
import numpy as np

import mmw_gym
from mmw_gym.policies import make_policy


def main() -> None:
    env = gym.make("MmwTrack-v0")
    policy = make_policy("ekf", false_alarm_rate=0.1)

    observation, info = env.reset(seed=0)
    policy.reset(env.get_wrapper_attr("radio"), np.random.default_rng(0))
    total, alarms, truncated = 0.0, 0, False
    while not truncated:  # a step is one sounding round, and a slot may hold several
        observation, reward, _, truncated, info = env.step(policy.act(observation))
        total += float(reward)
        alarms += info["alarm"]
    print(f"One episode: {total / info['slot']:.2f} bit/symbol, {alarms} alarms\n")

    print(mmw_gym.evaluate(policy, "MmwTrack-v0", episodes=20))


if __name__ == "__main__":
    if flags := sys.argv[1:]:
        sys.exit(subprocess.call([sys.executable, "-m", "mmw_gym", "evaluate", "ekf", *flags]))
    main()
