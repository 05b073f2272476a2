"""Algorithms 1 and 2 of Zhang, Guo and Fan."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainccinv

from mmw_gym import _checks
from mmw_gym._channel.paths import Paths
from mmw_gym._jit import kernel
from mmw_gym._link.beams import power
from mmw_gym._link.layout import Hardware
from mmw_gym._link.messages import Pilots
from mmw_gym._link.radio import Radio
from mmw_gym.tracking._sounding import Sounding, as_arrays, gram, prepare, scaled, signature


class Ekf:
    """The paper's extended Kalman filter on the angles, with its chi-squared change test.

    Args:
        radio: The arrays, codebooks and noise level.
        drift_deg: The assumed standard deviation of each angle's step.
        transition: A, `[2L, 2L]`; by default the identity.
        drift_cov_deg2: The assumed Q_u in degrees², `[2L, 2L]`, in place of `drift_deg`.
        false_alarm_rate: The nominal P_FA that sets the threshold.

    Attributes:
        n_paths: L, if a matrix fixes it; otherwise None.
        angles: θ(n|n) in radians: every AoD, then every AoA.
        covariance: M(n|n).
        statistic: L(y) = ‖y − g(θ(n|n))‖² / σ² of the latest update.
        threshold: γ, which the statistic exceeds when the paths have changed.
    """

    def __init__(
        self,
        radio: Radio,
        *,
        drift_deg: float = 2.0,
        transition: ArrayLike | None = None,
        drift_cov_deg2: ArrayLike | None = None,
        false_alarm_rate: float = 0.1,
    ) -> None:
        self._radio = radio
        self._drift_var = np.deg2rad(_checks.number("drift_deg", drift_deg, 0, 180)) ** 2
        self._false_alarm_rate = _checks.number("false_alarm_rate", false_alarm_rate, 0, 1)
        self._given_transition = self._given_drift_cov = size = None
        if transition is not None:
            self._given_transition = _checks.square("transition", transition)
            size = len(self._given_transition)
        if drift_cov_deg2 is not None:
            given = _checks.covariance("drift_cov_deg2", drift_cov_deg2, size)
            self._given_drift_cov, size = np.deg2rad(1) ** 2 * given, len(given)
        self.n_paths = size // 2 if size else None
        self.start(Paths(np.empty(0), np.empty(0), np.empty(0)))

    def start(self, paths: Paths) -> None:
        """Begin a block at `paths`, with M(0|0) = 0."""
        gain, aod, aoa = paths._checked()
        n = self.n_paths or len(gain)
        if len(gain) > n:
            raise ValueError(
                f"{len(gain)} paths, but the filter's matrices are {2 * n}×{2 * n}: "
                f"give them {2 * len(gain)} rows"
            )
        absent, identity = np.zeros(n - len(gain)), np.eye(2 * n)
        self._gain = np.concatenate([gain, absent])
        self.angles = np.concatenate([aod, absent, aoa, absent])
        self.covariance = np.zeros((2 * n, 2 * n))
        self.statistic = self.threshold = float("nan")
        transition, drift_cov = self._given_transition, self._given_drift_cov
        self._transition = identity if transition is None else transition
        self._drift_cov = self._drift_var * identity if drift_cov is None else drift_cov

    def update(self, pilots: Pilots) -> bool:
        """Move on one slot and correct with its pilots. Returns whether the test sees a change."""
        return self._update(*as_arrays(self._radio, pilots))

    @property
    def paths(self) -> Paths:
        """The current estimate."""
        n = len(self._gain)
        return Paths(self._gain, self.angles[:n], self.angles[n:])

    def _update(self, values: np.ndarray, probes: np.ndarray) -> bool:
        self.angles, self.covariance, self.statistic = _step(
            self._radio._hardware,
            values,
            probes,
            self._gain,
            self.angles,
            self.covariance,
            self._transition,
            self._drift_cov,
        )
        self.threshold = _threshold(len(values), self._false_alarm_rate)
        return self.statistic > self.threshold


@lru_cache(maxsize=64)
def _threshold(pairs: int, false_alarm_rate: float) -> float:
    """γ = ½·Q⁻¹(P_FA) for χ² with 2·pairs degrees of freedom."""
    return float(gammainccinv(pairs, false_alarm_rate)) if pairs else float("inf")


@kernel
def _step(
    hardware: Hardware,
    values: np.ndarray,
    probes: np.ndarray,
    gain: np.ndarray,
    angles: np.ndarray,
    covariance: np.ndarray,
    transition: np.ndarray,
    drift_cov: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Steps 3 to 8 of Algorithm 1, and the statistic of Algorithm 2.

    With J = CᵀQ_v⁻¹C, the update is M(n|n) = (I + MJ)⁻¹M and K = M(n|n)CᵀQ_v⁻¹. That is a
    2L×2L solve in place of the paper's inverse, and it allows a singular M.
    """
    s, n = prepare(hardware, values, probes), len(angles)
    gain = gain / hardware.noise_std
    if n:
        angles = transition @ angles
        covariance = transition @ covariance @ transition.T + drift_cov
        products = 2 * gram(linearise(hardware, s, gain, angles))  # each real part has variance ½
        information, score = products[:n, :n].copy(), products[n, :n].copy()
        covariance = np.linalg.solve(np.eye(n) + covariance @ information, covariance)
        covariance = (covariance + covariance.T) / 2
        angles += covariance @ score
    return angles, covariance, _residual_energy(hardware, s, gain, angles)


@kernel
def linearise(hardware: Hardware, s: Sounding, gain: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The rows of Cᵀ = ∂g/∂θ, and under them y − g(θ): complex `[2L + 1, pairs]`."""
    n = len(gain)
    rows = np.empty((2 * n + 1, len(s.y)), np.complex128)
    own = np.empty((3, len(s.y)), np.complex128)
    for pair in range(len(s.y)):
        rows[2 * n, pair] = s.y[pair]
    for path in range(n):
        aod, aoa = angles[path], angles[n + path]
        signature(hardware, s, gain[path], np.cos(aod), np.cos(aoa), own)
        by_aod, by_aoa = -np.sin(aod), -np.sin(aoa)
        for pair in range(len(s.y)):
            rows[2 * n, pair] -= own[0, pair]
            rows[path, pair] = scaled(own[1, pair], by_aod)
            rows[n + path, pair] = scaled(own[2, pair], by_aoa)
    return rows


@kernel
def _residual_energy(
    hardware: Hardware, s: Sounding, gain: np.ndarray, angles: np.ndarray
) -> float:
    """‖y − g(θ)‖² / σ²."""
    residual, own = s.y.copy(), np.empty((1, len(s.y)), np.complex128)
    for path in range(len(gain)):
        cos_tx, cos_rx = np.cos(angles[path]), np.cos(angles[len(gain) + path])
        signature(hardware, s, gain[path], cos_tx, cos_rx, own)
        for pair in range(len(s.y)):
            residual[pair] -= own[0, pair]
    energy = 0.0
    for pair in range(len(s.y)):
        energy += power(residual[pair])
    return energy
