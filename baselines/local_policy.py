"""Follow the strongest beam locally, and compare with a full sweep on the same channels.

With flags, such as `--snr-db 10` or `--help`, this is `mmw-gym evaluate local`.
"""

import subprocess
import sys

import mmw_gym


def main() -> None:
    report = mmw_gym.evaluate("local", "MmwTrack-v0", episodes=20)
    print(report)

    lead = report.compare(mmw_gym.evaluate("sweep", "MmwTrack-v0", episodes=20))
    low, high = lead["rate_ci"]
    print(f"\nRate minus that of sweep: {lead['rate']:+.2f} [{low:+.2f}, {high:+.2f}] bit/symbol")


if __name__ == "__main__":
    if flags := sys.argv[1:]:
        sys.exit(subprocess.call([sys.executable, "-m", "mmw_gym", "evaluate", "local", *flags]))
    main()
