"""Algorithms 1 and 2 of Zhang, Guo and Fan."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainccinv

from mmw_gym import _checks
from mmw_gym._channel.paths import Paths
from mmw_gym._jit import inlined, kernel
from mmw_gym._link.beams import power, unpack
from mmw_gym._link.layout import Hardware, Packed
from mmw_gym._link.messages import Pilots
from mmw_gym._link.radio import Radio
from mmw_gym.tracking._sounding import Sounding, as_arrays, gram, prepare, scaled, with_slope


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
        if not np.isfinite([gain, aod, aoa]).all():
            raise ValueError(f"{paths}: give finite gains and angles")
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
            self._radio._packed,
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
    packed: Packed,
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
    hardware, n = unpack(packed), len(angles)
    s, gain = prepare(hardware, values, probes), gain / hardware.noise_std
    if n:
        angles = transition @ angles
        covariance = transition @ covariance @ transition.T + drift_cov
        if _is_grid(s):
            left, right = _factors(hardware, s, gain, angles, slopes=True)
            products = _grid_products(s, left, right)
        else:
            products = gram(linearise(hardware, s, gain, angles))
        # Real and imaginary parts each have the variance ½, hence the factors of 2.
        information, score = 2 * products[:n, :n], 2 * products[n, :n]
        covariance = np.linalg.solve(np.eye(n) + covariance @ information, covariance)
        covariance = (covariance + covariance.T) / 2
        angles += covariance @ score
    left, right = _factors(hardware, s, gain, angles, slopes=False)
    statistic = 0.0
    for pair in range(len(s.y)):
        statistic += power(_residual(s, left, right, len(gain), pair))
    return angles, covariance, statistic


@kernel
def _factors(
    hardware: Hardware, s: Sounding, gain: np.ndarray, angles: np.ndarray, slopes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each path's term of g, then each ∂g/∂θ, as left[row, tx beam]·right[row, rx beam]."""
    n = len(gain)
    left = np.empty((3 * n if slopes else n, len(s.tx_beams)), np.complex128)
    right = np.empty((len(left), len(s.rx_beams)), np.complex128)
    for path in range(n):
        aod, aoa = angles[path], angles[n + path]
        at_tx = with_slope(hardware.tx.weights, s.tx_beams, np.cos(aod), slopes)
        at_rx = with_slope(hardware.rx.weights, s.rx_beams, np.cos(aoa), slopes)
        by_aod, by_aoa = -np.sin(aod) * gain[path], -np.sin(aoa)
        for tx in range(len(at_tx)):
            left[path, tx] = gain[path] * at_tx[tx, 0].conjugate()
            if slopes:
                left[n + path, tx] = by_aod * at_tx[tx, 1].conjugate()
                left[2 * n + path, tx] = left[path, tx]
        for rx in range(len(at_rx)):
            right[path, rx] = at_rx[rx, 0]
            if slopes:
                right[n + path, rx] = at_rx[rx, 0]
                right[2 * n + path, rx] = scaled(at_rx[rx, 1], by_aoa)
    return left, right


@inlined
def _residual(s: Sounding, left: np.ndarray, right: np.ndarray, n: int, pair: int) -> complex:
    """One entry of y − g(θ)."""
    signal = 0j
    for path in range(n):
        signal += left[path, s.tx_of[pair]] * right[path, s.rx_of[pair]]
    return s.y[pair] - scaled(signal, s.weight[pair])


@kernel
def linearise(hardware: Hardware, s: Sounding, gain: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The rows of Cᵀ = ∂g/∂θ, and under them y − g(θ): complex `[2L + 1, pairs]`."""
    n = len(gain)
    left, right = _factors(hardware, s, gain, angles, slopes=True)
    rows = np.empty((2 * n + 1, len(s.y)), np.complex128)
    for pair in range(len(s.y)):
        for row in range(2 * n):
            slope = left[n + row, s.tx_of[pair]] * right[n + row, s.rx_of[pair]]
            rows[row, pair] = scaled(slope, s.weight[pair])
        rows[2 * n, pair] = _residual(s, left, right, n, pair)
    return rows


@inlined
def _is_grid(s: Sounding) -> bool:
    """Whether the pilots are Y = WᴴHF in the paper's order, each sent once."""
    if len(s.y) != len(s.tx_beams) * len(s.rx_beams):
        return False
    regular, pair = True, 0
    for tx in range(len(s.tx_beams)):
        for rx in range(len(s.rx_beams)):
            regular &= (s.tx_of[pair] == tx) & (s.rx_of[pair] == rx) & (s.weight[pair] == 1)
            pair += 1
    return regular


@inlined
def _dot(one: np.ndarray, i: int, other: np.ndarray, j: int) -> complex:
    total = 0j
    for k in range(one.shape[1]):
        total += one[i, k].conjugate() * other[j, k]
    return total


@kernel
def _grid_products(s: Sounding, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """CᵀC, and under it Cᵀ(y − g). On a grid, a sum over pairs is a product of sums over beams."""
    n = len(left) // 3
    products = np.zeros((2 * n + 1, 2 * n))
    combined = np.conj(right[n:]) @ s.y.reshape(left.shape[1], right.shape[1]).T
    for i in range(2 * n):
        products[2 * n, i] = _dot(left, n + i, combined, i).real
        for j in range(n + i + 1):
            product = (_dot(left, n + i, left, j) * _dot(right, n + i, right, j)).real
            if j < n:
                products[2 * n, i] -= product
            else:
                products[i, j - n] = products[j - n, i] = product
    return products
