"""The adaptive tracker: its two steps as kernels, and the class that drives one link."""

from typing import NamedTuple

import numpy as np

from mmw_gym import _checks
from mmw_gym._channel.paths import Paths
from mmw_gym._jit import kernel
from mmw_gym._link.layout import FEEDBACK_SYMBOLS, WINDOW_SIZE, Hardware
from mmw_gym._link.messages import Pilots, Window
from mmw_gym._link.radio import Radio
from mmw_gym.tracking._belief import (
    BELIEF,
    DESIGN,
    DRIFT,
    FADING,
    MAX_PATHS,
    PHASE_NOISE,
    Belief,
    append,
)
from mmw_gym.tracking._correct import correct
from mmw_gym.tracking._fit import STATE_SIZE, TURN, as_paths, beamwidths
from mmw_gym.tracking._planning import plan, plan_confirmation
from mmw_gym.tracking._predict import ESTABLISHED, FIRST_NOISE, close_slot, open_slot
from mmw_gym.tracking._pursuit import threshold
from mmw_gym.tracking._sounding import as_arrays, prepare

NORMAL_EFFORT = (1.0, 1.0, 1.0)


class Event(NamedTuple):
    """A path that "appeared" or "disappeared", and its angles in radians."""

    kind: str
    aod: float
    aoa: float


class AdaptiveTracker:
    """Tracks the gains and angles of up to eight paths, and chooses where to sound.

    Give the first `update` a full sweep. In each slot, call `update` with each round's pilots
    for as long as it asks for more, read `paths` and `events`, and call `next_slot`.

    Args:
        radio: The arrays, codebooks, noise level and slot length.
        pilots: The mean pilots a slot to spend after the first sweep. By default it spends by need.
        false_alarm_rate: The rate a slot at which noise alone makes an event.
        max_paths: The most paths to hold. A stronger newcomer replaces the weakest.
        confirm: Ask for confirming rounds. Without them, only narrow beams can find a new path.
    """

    def __init__(
        self,
        radio: Radio,
        *,
        pilots: float | None = None,
        false_alarm_rate: float = 0.01,
        max_paths: int = MAX_PATHS,
        confirm: bool = True,
    ) -> None:
        self._radio = radio
        self._beliefs = new_belief(radio, pilots, false_alarm_rate, max_paths, confirm)
        self._values, self._probes = new_buffers(radio, 1)

    def update(self, pilots: Pilots) -> tuple[Window, ...]:
        """Take in a round. Returns the windows of a confirming round, or none if it is sure."""
        values, probes = as_arrays(self._radio, pilots)
        if len(values) > self._values.shape[1]:
            raise ValueError(
                f"a round of {len(values)} pairs: give at most {self._values.shape[1]}, "
                "averaging repeats of one pair"
            )
        windows = np.zeros(self._radio.max_windows * WINDOW_SIZE, np.int64)
        hardware, slot = self._radio._hardware, (self._values[0], self._probes[0])
        absorb(hardware, self._beliefs[0], slot, values, probes, hardware.slot_symbols, windows)
        return self._radio._windows(windows)

    def next_slot(self) -> tuple[Window, ...]:
        """End this slot. Returns the windows to sound first in the next."""
        windows = np.zeros(self._radio.max_windows * WINDOW_SIZE, np.int64)
        close_slot(self._radio._hardware, self._beliefs[0])
        plan(self._radio._hardware, self._beliefs[0], NORMAL_EFFORT, windows)
        return self._radio._windows(windows)

    @property
    def paths(self) -> Paths:
        """The estimate after the latest update."""
        return Paths(*estimate(self._radio._hardware.noise_std, self._beliefs, 0))

    @property
    def events(self) -> tuple[Event, ...]:
        """What changed in the slot of the latest update."""
        b = self._beliefs[0]
        places = {
            "disappeared": b["died_at"][: b["deaths"]],
            "appeared": b["born_at"][: b["births"]],
        }
        return tuple(
            Event(kind, *np.arccos((cosines + 1) % 2 - 1).tolist())
            for kind in places
            for cosines in places[kind]
        )

    @property
    def covariance(self) -> np.ndarray:
        """Of (cos φ, cos ψ, |α|/σ, arg α, turn a slot) of each path in turn, `[5L, 5L]`."""
        size = STATE_SIZE * self._beliefs[0]["n"]
        return self._beliefs[0]["cov"][:size, :size].copy()

    @property
    def drift_deg(self) -> float:
        """The learnt standard deviation of an angle's step."""
        return float(np.rad2deg(self._beliefs[0]["noise"][DRIFT] ** 0.5))

    @property
    def gain_model(self) -> str:
        """How the learnt gains behave: "still", "turning" steadily, or "new" in each slot."""
        b = self._beliefs[0]
        if b["noise"][PHASE_NOISE] + b["noise"][FADING] > 0.5:
            return "new"
        turns = np.cos(b["mean"][TURN : STATE_SIZE * b["n"] : STATE_SIZE])
        weights = np.abs(self.paths.gain) ** 2
        return "turning" if turns @ weights < 0.99 * weights.sum() else "still"


def new_belief(
    radio: Radio,
    pilots: float | None = None,
    false_alarm_rate: float = 0.01,
    max_paths: int = MAX_PATHS,
    confirm: bool = True,
) -> np.ndarray:
    """An array of one belief, with no path yet."""
    false_alarm_rate = _checks.number("false_alarm_rate", false_alarm_rate, 1e-12, 0.5)
    b = np.zeros(1, BELIEF)
    for name, value in DESIGN.items():
        b[name] = value
    b["confirm_rounds"] *= _checks.flag("confirm", confirm)
    b["budget"] = 0 if pilots is None else _checks.number("pilots", pilots, 1, 4096)
    b["max_paths"] = _checks.integer("max_paths", max_paths, 1, MAX_PATHS)
    b["birth_threshold"] = threshold(radio.n_tx * radio.n_rx, 0.6 * false_alarm_rate)
    b["death_threshold"] = -np.log(false_alarm_rate)
    b["noise"], b["wariness"] = FIRST_NOISE, 1
    b["new_power"] = 10 ** (radio.snr_db / 10)
    return b


def new_buffers(radio: Radio, links: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for the values and the probes of all the rounds of a slot."""
    size = 2 * radio._hardware.max_pairs
    return np.zeros((links, size), complex), np.zeros((links, 3, size), np.int64)


@kernel
def absorb(
    hardware: Hardware,
    b: Belief,
    slot: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    probes: np.ndarray,
    symbols_left: int,
    windows: np.ndarray,
) -> bool:
    """Take in a round. Returns whether it wrote a confirming round to the zeroed `windows`."""
    slot_values, slot_probes = slot
    open_slot(b)
    b.pairs = min(b.pairs, len(slot_values) - len(values))
    for pair in range(len(values)):
        slot_values[b.pairs] = values[pair]
        for row in range(3):
            slot_probes[row, b.pairs] = probes[row, pair]
        b.pairs += 1
        b.credit -= probes[2, pair] if b.slot else 0
    b.rounds += 1

    # A sweep places a new path well enough. As many wide scan beams do not.
    swept = len(values) >= len(hardware.tx.sweep) * len(hardware.rx.sweep)
    swept = swept and (b.slot == 0 or not b.confirm_rounds or b.rounds > 1)
    paths, deaths = b.n, b.deaths
    s = prepare(hardware, slot_values[: b.pairs], slot_probes)
    candidate, pair = correct(hardware, b, s, swept)
    loudest = (slot_probes[0, pair], slot_probes[1, pair]) if pair >= 0 else (-1, -1)
    pilots = plan_confirmation(hardware, b, candidate, loudest, deaths, windows)
    affordable = not b.budget or b.credit - pilots > -4 * b.budget - 32
    fits = 2 * (pilots + FEEDBACK_SYMBOLS) <= symbols_left
    if pilots and affordable and fits and b.rounds <= b.confirm_rounds:
        return True
    if b.suspect[0] >= 0 and b.n <= paths and not b.births:
        b.wariness *= b.doubt_backoff
    for i in range(len(windows)):
        windows[i] = 0
    return False


@kernel
def adopt(
    hardware: Hardware, b: Belief, gain: np.ndarray, aod: np.ndarray, aoa: np.ndarray
) -> None:
    """Replace the paths with those of an acquisition, whose gains may be off by CN(0, σ²)."""
    open_slot(b)
    b.n = 0
    width_tx, width_rx = beamwidths(hardware)
    for path in range(len(gain)):
        size = abs(gain[path]) / hardware.noise_std
        if size > 0 and b.n < b.max_paths:
            mean = np.array([np.cos(aod[path]), np.cos(aoa[path]), size, np.angle(gain[path]), 0.0])
            phase_variance = 0.5 / (size**2 + 0.2)
            variance = np.array(
                [1e-6 * width_tx**2, 1e-6 * width_rx**2, 0.5, phase_variance, np.pi**2 / 3]
            )
            append(b, mean, variance, ESTABLISHED)


@kernel
def estimate(
    noise_std: float, beliefs: np.ndarray, link: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """α, φ and ψ of a link's paths."""
    b = beliefs[link]
    gain, aod, aoa = as_paths(noise_std, b.mean[: STATE_SIZE * b.n])
    for path in range(b.n):
        aod[path], aoa[path] = np.arccos(aod[path]), np.arccos(aoa[path])
    return gain, aod, aoa
