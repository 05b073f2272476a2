"""The exhaustive search of 802.11ad: sound every pair in every slot, and serve on the best.

With flags, such as `--snr-db 10` or `--help`, this is `mmw-gym evaluate sweep`.
"""

import subprocess
import sys

import mmw_gym


def main() -> None:
    print(mmw_gym.evaluate("sweep", "MmwTrack-v0", episodes=20))


if __name__ == "__main__":
    if flags := sys.argv[1:]:
        sys.exit(subprocess.call([sys.executable, "-m", "mmw_gym", "evaluate", "sweep", *flags]))
    main()
