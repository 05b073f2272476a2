"""The paper's channel: drifting angles, blockage and appearance, and optionally Doppler."""

from dataclasses import dataclass

import numpy as np

from mmw_gym._channel.trace import Trace
from mmw_gym._jit import kernel

FADING_SLOTS = 100
"""The correlation time of a path's power in dB."""


@dataclass(frozen=True, eq=False)
class Model:
    """Draws episodes in which θ(n) = Aθ(n−1) + u, with θ = [every AoD, every AoA].

    Attributes:
        transition: A, `[2L, 2L]`.
        drift_root: Any R with R Rᵀ = Q_u in rad², `[2L, 2L]`.
    """

    n_slots: int
    n_paths: int
    transition: np.ndarray
    drift_root: np.ndarray
    p_appear: float
    p_disappear: float
    doppler_turns: float
    fading_db: float

    def draw(self, rng: np.random.Generator) -> Trace:
        gain, aod, aoa = _draw_paths(
            rng, self.n_slots, self.transition, self.drift_root, self.p_appear, self.p_disappear
        )
        if self.doppler_turns or self.fading_db:
            _turn_and_fade(rng, gain, self.doppler_turns, self.fading_db)
        return Trace._episode(gain, aod, aoa, _event_power(gain))


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric square root, which is unique and exists for a singular matrix too."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T


@kernel
def _draw_paths(
    rng: np.random.Generator,
    n_slots: int,
    transition: np.ndarray,
    drift_root: np.ndarray,
    p_appear: float,
    p_disappear: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = len(transition) // 2
    gain = np.zeros((n_slots, n), np.complex128)
    aod, aoa = np.empty((n_slots, n)), np.empty((n_slots, n))
    theta, last, u = np.zeros(2 * n), np.empty(2 * n), np.empty(2 * n)
    for slot in range(n_slots):
        if slot:
            for i in range(2 * n):
                last[i], u[i] = theta[i], rng.standard_normal()
            for i in range(2 * n):
                angle = 0.0
                for j in range(2 * n):
                    angle += transition[i, j] * last[j] + drift_root[i, j] * u[j]
                theta[i] = angle
        for path in range(n):
            if slot and gain[slot - 1, path] != 0:
                if rng.random() >= p_disappear:
                    gain[slot, path] = gain[slot - 1, path]
            elif slot == 0 or rng.random() < p_appear:
                gain[slot, path] = complex(rng.standard_normal(), rng.standard_normal()) * 0.5**0.5
                theta[path] = np.pi * rng.random()
                theta[n + path] = np.pi * rng.random()
            aod[slot, path], aoa[slot, path] = theta[path], theta[n + path]
    return gain, aod, aoa


@kernel
def _turn_and_fade(
    rng: np.random.Generator, gain: np.ndarray, doppler_turns: float, fading_db: float
) -> None:
    """Give each life of a path a steady turn, and log-normal fading of mean power 1."""
    spread = fading_db * np.log(10) / 20
    memory = np.exp(-1 / FADING_SLOTS)
    for path in range(gain.shape[1]):
        turn = phase = level = 0.0
        for slot in range(len(gain)):
            if gain[slot, path] == 0:
                continue
            if slot == 0 or gain[slot - 1, path] == 0:
                turn = 2 * np.pi * doppler_turns * (2 * rng.random() - 1)
                phase, level = 0.0, rng.standard_normal()
            else:
                phase += turn
                level = memory * level + np.sqrt(1 - memory**2) * rng.standard_normal()
            gain[slot, path] *= np.exp(complex(spread * level - spread**2, phase))


@kernel
def _event_power(gain: np.ndarray) -> np.ndarray:
    power = np.zeros(len(gain))
    for slot in range(1, len(gain)):
        for path in range(gain.shape[1]):
            before, now = gain[slot - 1, path], gain[slot, path]
            if (before == 0) != (now == 0):
                power[slot] += abs(before + now) ** 2
    return power
