"""`steered` against `compressive`, both as tuned for MmwTrackPlanar-v0, on several radios."""

from typing import Any

import common
import numpy as np

from mmw_gym import Report, evaluate
from mmw_gym.policies import make_policy, tuned_options

PLANAR = "MmwTrackPlanar-v0"
SECTOR = "downtilt_deg=10:beams=16x4:sector_deg=-60..60:vertical_cosines=-0.5..0.25:sweep_step=2"
ROWS: dict[str, tuple[str, int, dict[str, Any]]] = {
    "planar": (PLANAR, 100, {}),
    "handset": ("MmwTrackHandset-v0", 32, {"measurement": "coherent", "beamforming": "phase"}),
    "2-bit": (PLANAR, 32, {"phase_bits": 2}),
    "calibration": (PLANAR, 32, {"phase_error_deg": 20, "gain_error_db": 1}),
    "tx-16x8": (PLANAR, 32, {"tx_array": f"16x8:3gpp:{SECTOR}"}),
    "tx-16": (PLANAR, 32, {"tx_array": "16"}),
    "rx-2x2": (PLANAR, 32, {"rx_array": "2x2:handheld:panels=2"}),
    "hybrid": ("MmwTrackHybrid-v0", 16, {}),
}


def cell(scores: dict, metric: str, digits: int) -> str:
    low, high = scores[f"{metric}_ci"] or (np.nan, np.nan)
    return f"{scores[metric]:.{digits}f} [{low:.{digits}f}, {high:.{digits}f}]"


def play(name: str, row: str, size: float) -> Report:
    env, episodes, settings = ROWS[row]
    policy = make_policy(name, **tuned_options(name, PLANAR))
    return evaluate(policy, env, episodes=common.scaled(episodes, size), **settings)


def main() -> None:
    rows, size = common.arguments(__doc__, ROWS)
    common.print_header(size, "Radio", "Rate ratio", "NMSE, dB", "Rival's rate", "Its NMSE", "Lead")
    for row in rows:
        ours, rival = play("steered", row, size), play("compressive", row, size)
        cells = [
            cell(report.to_dict(), metric, digits)
            for report in (ours, rival)
            for metric, digits in (("rate_ratio", 3), ("nmse_db", 1))
        ]
        common.print_row(row, *cells, cell(ours.compare(rival), "rate_ratio", 3))


if __name__ == "__main__":
    main()
