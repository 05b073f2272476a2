"""Policies that pick the strongest pilot, and the one that picks at random."""

from dataclasses import dataclass

import numpy as np

from mmw_gym import _checks
from mmw_gym._link.config import option
from mmw_gym._link.layout import FEEDBACK_SYMBOLS, Pattern
from mmw_gym._link.messages import Pilots, Window
from mmw_gym._link.radio import Radio


class _StrongestPair:
    """Serves on the strongest pair sounded, and takes it for the whole channel."""

    def reset(self, radio: Radio, rng: np.random.Generator) -> None:
        self._radio = radio
        self._tx, self._rx, self._value = 0, 0, 0j

    def estimate(self) -> np.ndarray:
        w, f = self._radio.rx.weights[self._rx], self._radio.tx.weights[self._tx]
        return np.outer(self._value * w, f.conj())

    def _choose(self, pilots: Pilots) -> None:
        if len(pilots.values):
            best = np.abs(pilots.values).argmax()
            self._tx, self._rx, self._value = pilots.tx[best], pilots.rx[best], pilots.values[best]


@dataclass
class SweepPolicy(_StrongestPair):
    """The exhaustive search of 802.11ad: a full sweep in every slot."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        self._choose(self._radio.read(observation).pilots)
        return self._radio.transmit(self._tx, self._rx, [Window(Pattern.SWEEP)])


@dataclass(kw_only=True)
class LocalPolicy(_StrongestPair):
    """Follow the strongest pair in a small window, and sweep when its power drops."""

    step: int = option(1, "distance from the serving pair to its neighbours, in directions")
    corners: bool = option(False, "sound the four diagonal neighbours too: 9 pairs, not 5")
    repeats: int = option(1, "pilots on each pair")
    drop_db: float = option(3.0, "sweep when the power is this far below its recent peak")
    floor_db: float = option(8.0, "sweep when the SNR is below this")
    refresh_slots: int = option(30, "sweep at least this often, to find a better path")

    def __post_init__(self) -> None:
        _checks.integer("step", self.step, 1, 64)
        _checks.flag("corners", self.corners)
        _checks.integer("repeats", self.repeats, 1, 8)
        _checks.number("drop_db", self.drop_db, 0, 200)
        _checks.number("floor_db", self.floor_db, -200, 200)
        _checks.integer("refresh_slots", self.refresh_slots, 1, 10**9)

    def reset(self, radio: Radio, rng: np.random.Generator) -> None:
        super().reset(radio, rng)
        steps = (0, -self.step, self.step)
        self._offsets = [(t, r) for t in steps for r in steps if self.corners or t * r == 0]
        if radio.max_windows < len(self._offsets):
            raise ValueError(
                f"max_windows={radio.max_windows}: local needs {len(self._offsets)} or more"
            )
        self._sweep_pairs = len(radio.tx.sweep) * len(radio.rx.sweep)
        self._peak, self._age = 0.0, 0
        self._sweeping = False

    def act(self, observation: np.ndarray) -> np.ndarray:
        radio, heard = self._radio, self._radio.read(observation)
        self._choose(heard.pilots)
        snr = abs(self._value) ** 2 / radio.noise_var
        windows = [
            Window(Pattern.PAIR, self._tx + tx, self._rx + rx, repeats=self.repeats)
            for tx, rx in self._offsets
        ]
        if heard.acquired or self._sweeping:
            self._peak, self._age, self._sweeping = 0.0, 0, False
            return radio.probe(windows)  # the sweep's beams are coarse: refine before serving
        dropped = snr < max(self._peak / 10 ** (self.drop_db / 10), 10 ** (self.floor_db / 10))
        if heard.new_slot and heard.symbols_left >= self._sweep_pairs + FEEDBACK_SYMBOLS:
            self._age += 1
            if dropped:
                return radio.reacquire()
            if self._age >= self.refresh_slots:  # routine, so not an alarm
                self._sweeping = True
                return radio.probe([Window(Pattern.SWEEP)])
        self._peak = 0.0 if dropped else max(self._peak, snr)
        return radio.transmit(self._tx, self._rx, windows)


@dataclass
class RandomPolicy:
    """Uniformly random actions."""

    def reset(self, radio: Radio, rng: np.random.Generator) -> None:
        self._sizes, self._rng = radio._action_sizes, rng

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self._rng.integers(self._sizes)
