"""The readings of sensors, as features after a controller's own."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from mmw_gym._radio.codebook import Unsuitable
from mmw_gym._radio.coding import coding_of
from mmw_gym._radio.radio import Radio
from mmw_gym.rl._controller import FEATURE_BOUND, Controller

Sensors = tuple[tuple[str, int], ...]
"""The name and the width of each."""

USUAL_READINGS = {"position": 50.0, "gyro": 90.0}
"""A street's length in metres, and a hand's turn in degrees a second. Any other sensor's is 1."""


class SensorController(Controller):
    """Runs a controller on a radio with sensors, and adds those of the task to its features."""

    def __init__(self, inner: Controller, sensors: Sensors, radio: Radio) -> None:
        self._inner, self._sensors = inner, sensors
        self._usual = np.array(
            [USUAL_READINGS.get(name, 1) for name, k in sensors for _ in range(k)]
        )
        self._readings = np.zeros((len(inner.features), len(self._usual)), np.float32)
        self._columns = {radio.sensors: _columns(sensors, radio)}

    @property
    def features(self) -> np.ndarray:  # type: ignore[override]
        return np.hstack([self._inner.features, self._readings])

    @property
    def actions(self) -> Any:
        return self._inner.actions

    def batch_key(self, radio: Radio) -> Hashable:
        return self._inner.batch_key(radio), radio.sensors

    def reset(self, radio: Radio, links: np.ndarray) -> None:
        if radio.sensors not in self._columns:
            self._columns[radio.sensors] = _columns(self._sensors, radio)
        self._inner.reset(radio, links)

    def observe(self, radio: Radio, observations: np.ndarray, links: np.ndarray) -> np.ndarray:
        rest, readings = np.split(observations, [-coding_of(radio).sensor_size], 1)
        ratios = readings[links[:, None], self._columns[radio.sensors]] / self._usual
        # Linear near 0 and logarithmic beyond, so that a sensor of unknown scale is not clipped.
        sizes = np.minimum(np.log1p(np.abs(ratios)), FEATURE_BOUND)
        self._readings[links] = np.sign(ratios) * sizes
        return self._inner.observe(radio, np.ascontiguousarray(rest), links)

    def command(self, radio: Radio, choices: np.ndarray, links: np.ndarray) -> None:
        self._inner.command(radio, choices, links)

    def estimate(self, radio: Radio, link: int) -> Any:
        return self._inner.estimate(radio, link)  # type: ignore[attr-defined]


def _columns(sensors: Sensors, radio: Radio) -> np.ndarray:
    """Where `sensors` are among the radio's readings."""
    if lacking := [f"{name} of width {k}" for name, k in sensors if (name, k) not in radio.sensors]:
        raise Unsuitable(
            f"the agent reads the sensor {lacking[0]}, and this radio has "
            f"{dict(radio.sensors) or 'none'}: set sensors={[name for name, _ in sensors]}"
        )
    names = [name for name, k in radio.sensors for _ in range(k)]
    return np.array([names.index(name) + i for name, k in sensors for i in range(k)], np.int64)
