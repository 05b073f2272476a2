"""Kernels that compare with the true channel. Scores and rewards use them; policies never do."""

import numpy as np

from mmw_gym._channel.paths import channel_matrix
from mmw_gym._jit import kernel
from mmw_gym._link.beams import best_pair, power
from mmw_gym._link.layout import Hardware


@kernel
def genie_rates(
    hardware: Hardware, gain: np.ndarray, aod: np.ndarray, aoa: np.ndarray
) -> np.ndarray:
    """log2(1 + SNR) on the best narrow pair, for each row of `[slot, path]` arrays."""
    rates = np.empty(len(gain))
    present = np.empty(gain.shape[1], np.complex128)
    cos_tx, cos_rx = np.empty(len(present)), np.empty(len(present))
    for slot in range(len(gain)):
        n = 0
        for path in range(len(present)):
            if gain[slot, path] != 0:
                present[n] = gain[slot, path]
                cos_tx[n], cos_rx[n] = np.cos(aod[slot, path]), np.cos(aoa[slot, path])
                n += 1
        best = best_pair(hardware, present[:n], cos_tx[:n], cos_rx[:n])[2]
        rates[slot] = np.log2(1 + best / hardware.noise_std**2)
    return rates


@kernel
def error_and_power(
    estimate: np.ndarray, gain: np.ndarray, aod: np.ndarray, aoa: np.ndarray, slot: int
) -> tuple[float, float]:
    """‖Ĥ − H‖² and ‖H‖² in one slot of `[slot, path]` arrays."""
    n_rx, n_tx = estimate.shape
    channel = channel_matrix(gain[slot], aod[slot], aoa[slot], n_tx, n_rx)
    error = total = 0.0
    for r in range(n_rx):
        for t in range(n_tx):
            error += power(estimate[r, t] - channel[r, t])
            total += power(channel[r, t])
    return error, total
