"""The paper's tracker as a policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmw_gym import _checks
from mmw_gym._channel.paths import Paths
from mmw_gym._jit import kernel
from mmw_gym._link import layout
from mmw_gym._link.beams import best_pair_by_angle
from mmw_gym._link.coding import read_pilots
from mmw_gym._link.config import option
from mmw_gym._link.layout import Packed, Pattern
from mmw_gym._link.messages import Window
from mmw_gym._link.radio import Radio
from mmw_gym.tracking import Ekf, find_paths
from mmw_gym.tracking._ekf import ANGLES, step


@dataclass(kw_only=True)
class EkfPolicy:
    """The EKF and chi-squared detector of Zhang, Guo and Fan, on a full sweep in every slot."""

    detect: bool = option(True, "run the change detector, and reacquire on an alarm")
    false_alarm_rate: float = option(0.1, "the nominal false-alarm rate a slot")
    assumed_drift_deg: float = option(2.0, "the drift that the filter assumes, degrees a slot")
    assumed_transition: Any = option(None, "the 2L×2L matrix A that the filter assumes")
    assumed_drift_cov_deg2: Any = option(None, "the 2L×2L Q_u that the filter assumes, degrees²")

    def __post_init__(self) -> None:
        _checks.flag("detect", self.detect)
        _checks.number("assumed_drift_deg", self.assumed_drift_deg, 0, 180)
        self._filter = self._make_filter(Radio())  # a bad option fails here, not mid-run

    def reset(self, radio: Radio, rng: np.random.Generator) -> None:
        self._radio, self._filter = radio, self._make_filter(radio)
        self._sweep = radio.transmit(0, 0, [Window(Pattern.SWEEP)])
        self._stale = False
        self.statistic = self.threshold = float("nan")

    def act(self, observation: np.ndarray) -> np.ndarray:
        radio, tracker = self._radio, self._filter
        observation, action = radio._observation(observation), self._sweep.copy()
        if observation[layout.ACQUIRED] or self._stale:
            self._acquire(observation)
            action[layout.SERVE_TX], action[layout.SERVE_RX] = radio.best_pair(tracker.paths)
            return action
        belief = tracker._gain, tracker._state, tracker._model
        changed = tracker._accept(*_track(radio._packed, observation, *belief, action))
        self.statistic, self.threshold = tracker.statistic, tracker.threshold
        if changed and self.detect:
            heard = radio.read(observation)
            if heard.symbols_left >= len(heard.pilots.values) + layout.FEEDBACK_SYMBOLS:
                return radio.reacquire()
            # No room for a second sweep: acquire from the next slot's.
            action[layout.ALARM] = self._stale = True
        return action

    def estimate(self) -> Paths:
        return self._filter.paths

    def _acquire(self, observation: np.ndarray) -> None:
        sweep = self._radio.read(observation)
        most = {"max_paths": self._filter.n_paths} if self._filter.n_paths else {}
        self._filter.start(sweep.paths or find_paths(self._radio, sweep.pilots, **most))
        self._stale = False

    def _make_filter(self, radio: Radio) -> Ekf:
        return Ekf(
            radio,
            drift_deg=self.assumed_drift_deg,
            transition=self.assumed_transition,
            drift_cov_deg2=self.assumed_drift_cov_deg2,
            false_alarm_rate=self.false_alarm_rate,
        )


@kernel
def _track(
    packed: Packed,
    observation: np.ndarray,
    gain: np.ndarray,
    state: np.ndarray,
    model: np.ndarray,
    action: np.ndarray,
) -> tuple[np.ndarray, float, int]:
    """The filter's `step` on an observation. Writes the best pair after it to `action`."""
    values, probes = read_pilots(packed, observation)
    state, statistic, pairs = step(packed, values, probes, gain, state, model)
    aod, aoa = state[ANGLES, : len(gain)], state[ANGLES, len(gain) :]
    action[layout.SERVE_TX], action[layout.SERVE_RX] = best_pair_by_angle(packed, gain, aod, aoa)
    return state, statistic, pairs
