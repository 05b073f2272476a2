"""The equations of Zhang, Guo and Fan in plain NumPy. Nothing here comes from mmw_gym.

θ holds every AoD and then every AoA. Row k of `f` and of `w` is the beam of pilot k.
"""

import numpy as np
from scipy.stats import chi2


def steering(n, angle):
    return np.exp(-1j * np.pi * np.arange(n) * np.cos(angle)) / np.sqrt(n)


def steering_slope(n, angle):
    return 1j * np.pi * np.arange(n) * np.sin(angle) * steering(n, angle)


def channel(gain, aod, aoa, n_tx, n_rx):
    """H = Σ α e_r(ψ) e_t(φ)ᴴ."""
    total = np.zeros((n_rx, n_tx), complex)
    for alpha, phi, psi in zip(gain, aod, aoa, strict=True):
        total += alpha * np.outer(steering(n_rx, psi), steering(n_tx, phi).conj())
    return total


def trace_channel(trace, slot, n_tx=16, n_rx=16):
    gain = trace.gain[slot] * np.sqrt(n_tx * n_rx)
    return channel(gain, trace.aod[slot], trace.aoa[slot], n_tx, n_rx)


def beams(n, cosines):
    return np.array([steering(n, np.arccos(cosine)) for cosine in cosines])


def sweep(n_tx, n_rx, tx_beams, rx_beams):
    """The (f, w) of a full sweep: centres of equal bins of the cosine, w varying fastest."""
    f = beams(n_tx, (2 * np.arange(tx_beams) + 1) / tx_beams - 1)
    w = beams(n_rx, (2 * np.arange(rx_beams) + 1) / rx_beams - 1)
    return np.repeat(f, rx_beams, axis=0), np.tile(w, (tx_beams, 1))


def pilots(matrix, f, w):
    """wᴴHf for each pilot."""
    return ((w.conj() @ matrix) * f).sum(axis=1)


def noise(rng, variance, count):
    return np.sqrt(variance / 2) * (rng.standard_normal(count) + 1j * rng.standard_normal(count))


def best_power(matrix, f, w):
    """The largest |wᴴHf|² over every row of `f` with every row of `w`."""
    return np.abs(w.conj() @ matrix @ f.T).max() ** 2


def stack(values):
    return np.concatenate([values.real, values.imag])


def g(theta, gain, f, w):
    return pilots(channel(gain, *np.split(theta, 2), f.shape[1], w.shape[1]), f, w)


def jacobian(theta, gain, f, w):
    """C = ∂g/∂θ, complex `[pilots, 2L]`."""
    n_tx, n_rx = f.shape[1], w.shape[1]
    by_aod, by_aoa = [], []
    for alpha, phi, psi in zip(gain, *np.split(theta, 2), strict=True):
        e_t, e_r = steering(n_tx, phi), steering(n_rx, psi)
        by_aod.append(alpha * (w.conj() @ e_r) * (f @ steering_slope(n_tx, phi).conj()))
        by_aoa.append(alpha * (w.conj() @ steering_slope(n_rx, psi)) * (f @ e_t.conj()))
    return np.transpose(by_aod + by_aoa)


def ekf_step(theta, m, y, gain, f, w, a, q_u, noise_var):
    """Steps 3 to 8 of Algorithm 1 as printed. `noise_var` is one number, or one a pilot."""
    theta = a @ theta
    m = a @ m @ a.T + q_u
    c = stack(jacobian(theta, gain, f, w))
    q_v = np.diag(np.tile(np.broadcast_to(noise_var, len(y)), 2) / 2)
    k = m @ c.T @ np.linalg.inv(q_v + c @ m @ c.T)
    return theta + k @ stack(y - g(theta, gain, f, w)), (np.eye(len(theta)) - k @ c) @ m


def statistic(theta, y, gain, f, w, noise_var):
    """L(y) of Algorithm 2."""
    return (np.abs(y - g(theta, gain, f, w)) ** 2 / noise_var).sum()


def threshold(n_pilots, false_alarm_rate):
    """γ of Algorithm 2."""
    return chi2.isf(false_alarm_rate, 2 * n_pilots) / 2
