"""The paths of one slot, and the channel matrix that they make."""

from typing import NamedTuple

import numpy as np

from mmw_gym._jit import kernel


class Paths(NamedTuple):
    """Propagation paths in the paper's terms: H = Σ α e_r(ψ) e_t(φ)ᴴ.

    Attributes:
        gain: α, complex `[L]`. It includes the arrays' √(n_tx·n_rx), and is 0 for an absent path.
        aod: φ, radians from the transmit array's axis, `[L]`.
        aoa: ψ, radians from the receive array's axis, `[L]`.
    """

    gain: np.ndarray
    aod: np.ndarray
    aoa: np.ndarray

    def channel(self, n_tx: int, n_rx: int) -> np.ndarray:
        """H, complex `[n_rx, n_tx]`."""
        gain = np.ascontiguousarray(self.gain, complex)
        aod, aoa = np.ascontiguousarray(self.aod, float), np.ascontiguousarray(self.aoa, float)
        if not gain.shape == aod.shape == aoa.shape == (len(gain),):
            raise ValueError(
                f"gain, aod and aoa have the shapes {gain.shape}, {aod.shape} and {aoa.shape}: "
                "give one value a path in each"
            )
        return channel_matrix(gain, aod, aoa, n_tx, n_rx)


@kernel
def steer(cosine: float, out: np.ndarray) -> None:
    """The steering vector e[k] = exp(−jπk·cosine) / √n, written to `out`."""
    turn = complex(np.cos(np.pi * cosine), -np.sin(np.pi * cosine))
    element = complex(1 / np.sqrt(len(out)), 0.0)
    for k in range(len(out)):
        out[k] = element
        element *= turn


@kernel
def channel_matrix(
    gain: np.ndarray, aod: np.ndarray, aoa: np.ndarray, n_tx: int, n_rx: int
) -> np.ndarray:
    """H = Σ α e_r(ψ) e_t(φ)ᴴ, `[n_rx, n_tx]`."""
    channel = np.zeros((n_rx, n_tx), np.complex128)
    e_t, e_r = np.empty(n_tx, np.complex128), np.empty(n_rx, np.complex128)
    for path in range(len(gain)):
        if gain[path] != 0:
            steer(-np.cos(aod[path]), e_t)
            steer(np.cos(aoa[path]), e_r)
            for r in range(n_rx):
                row = gain[path] * e_r[r]
                for t in range(n_tx):
                    channel[r, t] += row * e_t[t]
    return channel
