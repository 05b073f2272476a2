"""`adaptive` with its defaults against the classical rivals, at settings away from the ids.

`local` is tuned again for each setting, on the tuning seed.

    python benchmarks/off_design.py [EPISODES]
"""

import sys
from typing import Any

from joblib import Parallel, delayed
from tqdm import tqdm

import mmw_gym
from mmw_gym.policies import make_policy

SETTINGS: list[dict[str, Any]] = [
    {"n_tx": 8, "n_rx": 8},
    {"n_tx": 32, "n_rx": 4},
    {"n_tx": 24, "n_rx": 12},
    *({"n_paths": paths} for paths in (1, 2, 4, 5)),
    *({"snr_db": snr_db} for snr_db in (5, 10, 15, 30)),
]
LOCAL_OPTIONS: list[dict[str, Any]] = [
    {},
    {"drop_db": 6},
    {"floor_db": 14, "drop_db": 4.5},
    {"floor_db": 3, "repeats": 2, "drop_db": 6},
    {"floor_db": 0, "repeats": 4, "drop_db": 200},
    {"floor_db": -3, "repeats": 8, "drop_db": 200},
]


def row(settings: dict[str, Any], episodes: int) -> str:
    def score(policy: Any, episodes: int, seed: int = 0) -> mmw_gym.Report:
        return mmw_gym.evaluate(policy, episodes=episodes, seed=seed, progress=False, **settings)

    locals_ = [
        make_policy("local", refresh_slots=slots, **options)
        for options in LOCAL_OPTIONS
        for slots in (30, 60, 200)
    ]
    local = max(locals_, key=lambda policy: score(policy, 60, seed=1).to_dict()["rate"])
    ours, rival = score("adaptive", episodes), score(local, episodes)
    # These sound a sweep's worth of pilots in every slot, so a few episodes place them.
    others = max(
        score(name, 10).to_dict()["rate_ratio"] for name in ("ekf", "sweep", "hierarchical")
    )
    lead = ours.compare(rival)
    cells = [
        ", ".join(f"`{name}={value}`" for name, value in settings.items()),
        *(f"{report.to_dict()['rate_ratio']:.3f}" for report in (ours, rival)),
        "{:+.3f} [{:+.3f}, {:+.3f}]".format(lead["rate_ratio"], *lead["rate_ratio_ci"]),
        f"{others:.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def main(episodes: int = 100) -> None:
    rows = Parallel(-1, return_as="generator")(delayed(row)(s, episodes) for s in SETTINGS)
    lines = list(tqdm(rows, total=len(SETTINGS), leave=False))
    print(
        "| Setting | `adaptive` | `local` | Paired lead | Best of the rest |",
        "|---" * 5 + "|",
        sep="\n",
    )
    print("\n".join(lines))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
