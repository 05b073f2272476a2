"""The registered ids. A released id never changes; new dynamics take a new version."""

from typing import Any

import gymnasium as gym

SCENARIOS: dict[str, dict[str, Any]] = {
    "MmwTrack-v0": {},
    "MmwTrackDrift-v0": {
        "p_appear": 0.0,
        "p_disappear": 0.0,
        "n_slots": 100,
        "slot_symbols": 4096,
        "acquisition": "ideal",
    },
    "MmwTrackDetect-v0": {"acquisition": "ideal"},
    "MmwTrackLowSnr-v0": {"snr_db": 10.0},
    "MmwTrackFast-v0": {"drift_deg": 1.5},
    "MmwTrackMassive-v0": {"n_tx": 64, "slot_symbols": 4096},
    "MmwTrackDoppler-v0": {"doppler_turns": 0.5, "fading_db": 3.0},
    "MmwTrackCanyon-v0": {"trace": "canyon:train"},
}


def register() -> None:
    for env_id, settings in SCENARIOS.items():
        gym.register(
            env_id,
            entry_point="mmw_gym._envs.single:MmwTrackEnv",
            vector_entry_point="mmw_gym._envs.vector:MmwTrackVectorEnv",
            kwargs=settings,
        )
