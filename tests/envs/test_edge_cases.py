import json

import numpy as np
import pytest

from mmw_gym import Trace, evaluate


def still(gain, aod, aoa):
    arrays = (np.tile(values, (8, 1)) for values in (gain, aod, aoa))
    return {"trace": Trace(*arrays, np.zeros(8), calibrated=True)}


ON_A_BEAM = np.arccos(1 / 16)
CASES = {
    "no path after the first slot": {"p_appear": 0, "p_disappear": 1},
    "an event in every slot": {"p_appear": 1, "p_disappear": 1},
    "on a beam": still([1], [ON_A_BEAM], [ON_A_BEAM]),
    "at end-fire": still([1, 1j], [0, np.pi], [np.pi, 0]),
    "coinciding": still([1, 1, 1j], [1, 1, 1], [2, 2, 2]),
    "cancelling": still([1, -1, 0.1], [1, 1, 2], [2, 2, 1]),
    "one antenna": {"n_tx": 1, "n_rx": 1},
    "one receive antenna": {"n_rx": 1},
    "one beam": {"sweep_beams": 1},
    "one-bit phases": {"phase_bits": 1},
    "one slot": {"n_slots": 1},
    "no room for a second round": {"slot_symbols": 261},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("policy", ["ekf", "sweep", "local", "random"])
def test_results_are_finite(policy, case):
    for snr_db, acquisition in [(-20, "sweep"), (-20, "noisy"), (60, "sweep"), (60, "ideal")]:
        settings = {"n_slots": 8, "snr_db": snr_db, "acquisition": acquisition} | CASES[case]
        scores = evaluate(policy, episodes=1, **settings).to_dict()
        json.dumps(scores, allow_nan=False)
        assert 0 <= scores["rate_ratio"] <= 1
        assert (scores["nmse_db"] is None) == (policy == "random")


def test_a_channel_that_never_has_a_path_has_no_nmse_and_no_ratio():
    scores = evaluate("ekf", episodes=2, **still([0], [1], [1])).to_dict()
    assert (scores["rate"], scores["nmse_db"], scores["rate_ratio"]) == (0, None, None)
