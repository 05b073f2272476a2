"""Both variants of the hierarchical search, on the paper's tracking scenario.

With flags, such as `--snr-db 10` or `--help`, this is `mmw-gym evaluate hierarchical`.
"""

import subprocess
import sys

import mmw_gym
from mmw_gym.policies import make_policy


def main() -> None:
    for variant in ("fair", "paper"):
        policy = make_policy("hierarchical", variant=variant)
        print(f"The {variant} variant")
        print(mmw_gym.evaluate(policy, "MmwTrackDrift-v0", episodes=20), end="\n\n")


if __name__ == "__main__":
    if flags := sys.argv[1:]:
        sys.exit(
            subprocess.call([sys.executable, "-m", "mmw_gym", "evaluate", "hierarchical", *flags])
        )
    main()
