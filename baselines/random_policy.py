"""Random actions: the shortest Gymnasium loop, and the floor under every other score.

With flags, such as `--snr-db 10` or `--help`, this is `mmw-gym evaluate random`.
"""

import subprocess
import sys

import gymnasium as gym

import mmw_gym


def main() -> None:
    env = gym.make("MmwTrack-v0")
    _, info = env.reset(seed=0)  # this seeds the action space too
    total, truncated = 0.0, False
    while not truncated:
        _, reward, _, truncated, info = env.step(env.action_space.sample())
        total += float(reward)
    print(f"One episode: {total / info['slot']:.3f} bit/symbol\n")

    print(mmw_gym.evaluate("random", "MmwTrack-v0", episodes=20))


if __name__ == "__main__":
    if flags := sys.argv[1:]:
        sys.exit(subprocess.call([sys.executable, "-m", "mmw_gym", "evaluate", "random", *flags]))
    main()
