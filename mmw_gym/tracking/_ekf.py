"""Algorithms 1 and 2 of Zhang, Guo and Fan."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainccinv

from mmw_gym import _checks
from mmw_gym._channel.paths import Paths
from mmw_gym._jit import kernel
from mmw_gym._link.beams import unpack
from mmw_gym._link.layout import Packed
from mmw_gym._link.messages import Pilots
from mmw_gym._link.radio import Radio
from mmw_gym.tracking._jacobian import is_grid, misfit, normal_products
from mmw_gym.tracking._linalg import eliminate
from mmw_gym.tracking._sounding import as_arrays, prepare

ANGLES = -1
"""The row of a state that holds θ."""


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
        self._state = np.zeros((2 * n + 1, 2 * n))
        self._state[ANGLES] = np.concatenate([aod, absent, aoa, absent])
        self.statistic = self.threshold = float("nan")
        transition, drift_cov = self._given_transition, self._given_drift_cov
        self._model = np.array(
            [
                identity if transition is None else transition,
                self._drift_var * identity if drift_cov is None else drift_cov,
            ]
        )

    def update(self, pilots: Pilots) -> bool:
        """Move on one slot and correct with its pilots. Returns whether the test sees a change."""
        values, probes = as_arrays(self._radio, pilots)
        moved = step(self._radio._packed, values, probes, self._gain, self._state, self._model)
        return self._accept(*moved)

    @property
    def angles(self) -> np.ndarray:
        """θ(n|n) in radians: every AoD, then every AoA."""
        return self._state[ANGLES]

    @property
    def covariance(self) -> np.ndarray:
        """M(n|n)."""
        return self._state[:ANGLES]

    @property
    def paths(self) -> Paths:
        """The current estimate."""
        n = len(self._gain)
        return Paths(self._gain, self._state[ANGLES, :n], self._state[ANGLES, n:])

    def _accept(self, state: np.ndarray, statistic: float, pairs: int) -> bool:
        """Take what `step` returned."""
        self._state, self.statistic = state, statistic
        self.threshold = _threshold(pairs, self._false_alarm_rate)
        return statistic > self.threshold


@lru_cache(maxsize=64)
def _threshold(pairs: int, false_alarm_rate: float) -> float:
    """γ = ½·Q⁻¹(P_FA) for χ² with 2·pairs degrees of freedom."""
    return float(gammainccinv(pairs, false_alarm_rate)) if pairs else float("inf")


@kernel
def step(
    packed: Packed,
    values: np.ndarray,
    probes: np.ndarray,
    gain: np.ndarray,
    state: np.ndarray,
    model: np.ndarray,
) -> tuple[np.ndarray, float, int]:
    """Steps 3 to 8 of Algorithm 1. Returns the new state, the statistic and the number of pairs.

    A state is M with θ under it, and the model is A and Q_u.
    """
    hardware = unpack(packed)
    s, gain = prepare(hardware, values, probes), gain.copy()
    for path in range(len(gain)):
        gain[path] /= hardware.noise_std
    on_grid, state = is_grid(s), _predict(state, model[0], model[1])
    _correct(state, normal_products(hardware, s, gain, state[ANGLES], on_grid))
    return state, misfit(hardware, s, gain, state[ANGLES], on_grid), len(values)


@kernel
def _predict(state: np.ndarray, transition: np.ndarray, drift_cov: np.ndarray) -> np.ndarray:
    """A·M·Aᵀ + Q_u, and under it A·θ."""
    n = len(transition)
    moved, predicted = np.zeros((n + 1, n)), np.empty((n + 1, n))
    for i in range(n + 1):
        for j in range(n):
            for k in range(n):
                moved[i, j] += state[i, k] * transition[j, k]
    for j in range(n):
        predicted[n, j] = moved[n, j]
        for i in range(n):
            predicted[i, j] = drift_cov[i, j]
            for k in range(n):
                predicted[i, j] += transition[i, k] * moved[k, j]
    return predicted


@kernel
def _correct(state: np.ndarray, products: np.ndarray) -> None:
    """Correct `state` in place, from CᵀC with Cᵀ(y − g) under it.

    With J = CᵀQ_v⁻¹C, the update is M(n|n) = (I + MJ)⁻¹M and K = M(n|n)CᵀQ_v⁻¹. That is a
    2L×2L solve in place of the paper's inverse, and it allows a singular M. Real and imaginary
    parts each have the variance ½, hence the factors of 2.
    """
    n = state.shape[1]
    system = np.empty((n, 2 * n))
    for i in range(n):
        for j in range(n):
            system[i, j], system[i, n + j] = i == j, state[i, j]
            for k in range(n):
                system[i, j] += 2 * state[i, k] * products[k, j]
    eliminate(system)
    for i in range(n):
        for j in range(n):
            state[i, j] = (system[i, n + j] + system[j, n + i]) / 2
            state[n, i] += 2 * state[i, j] * products[n, j]
