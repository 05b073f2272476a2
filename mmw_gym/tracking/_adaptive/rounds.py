"""The adaptive tracker's life on one link: a blank belief, a round taken in, and the estimate."""

import numpy as np

from mmw_gym import _checks
from mmw_gym._channel.paths import Paths
from mmw_gym._jit import helper, kernel
from mmw_gym._radio.codebook import Unsuitable
from mmw_gym._radio.coding import coding_of
from mmw_gym._radio.layout import FEEDBACK_SYMBOLS, MAX_REPEATS, WINDOW_SIZE
from mmw_gym._radio.radio import Radio, require
from mmw_gym.tracking._adaptive.belief import BELIEF, MAX_PATHS, Belief, Design, append
from mmw_gym.tracking._adaptive.confirming import plan_confirmation
from mmw_gym.tracking._adaptive.correct import correct
from mmw_gym.tracking._adaptive.oscillators import (
    measure_step,
    plan_measurement,
    remove_offset,
    sound_again,
)
from mmw_gym.tracking._adaptive.predict import ESTABLISHED, FIRST_NOISE, open_slot
from mmw_gym.tracking._shared.candidates import UNIFORM_PHASE, threshold
from mmw_gym.tracking._shared.coding import beams_of, symbol_ends
from mmw_gym.tracking._shared.fit import (
    AMPLITUDE,
    COS_RX,
    COS_TX,
    DOPPLER,
    PHASE,
    STATE_SIZE,
    as_paths,
    beamwidths,
)
from mmw_gym.tracking._shared.hardware import Hardware
from mmw_gym.tracking._shared.sounding import prepare, strongest_pilot

BIRTH_SHARE = 0.6
"""The share of the false alarms that births may make. The rest is left to deaths."""
OVERSPEND_SLOTS, OVERSPEND_PILOTS = 4, 32
"""Confirming rounds may overdraw a budget by this many slots' worth, and this many pilots more."""
GIVEN_ERROR_BEAMWIDTHS = 1e-3
"""The assumed error of an acquisition's angle. It is exact, but no variance may be zero."""
GIVEN_POWER_FLOOR = 0.2
"""Added to a given |α|²/σ², so that a faint path's phase variance stays under a uniform's."""

SlotPilots = tuple[np.ndarray, np.ndarray]
"""The values and the probes of all the rounds of a slot."""


def check_radio(radio: Radio, name: str) -> None:
    """Raise `Unsuitable` unless the tracker, under this `name`, can work on `radio`."""
    require(radio, name, linear=True, phase=True)
    if radio.measurement == "offset" and radio.max_windows <= radio.chains[1]:
        raise Unsuitable(
            f"{name} learns the oscillators from a pair sounded on two symbols of a round, but "
            f"max_windows={radio.max_windows}: raise it to {radio.chains[1] + 1} or more"
        )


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
    for name in Design.__annotations__:
        b[name] = getattr(Design, name)
    b["confirm_rounds"] *= _checks.flag("confirm", confirm)
    b["budget"] = 0 if pilots is None else _checks.number("pilots", pilots, 1, 4096)
    b["max_paths"] = _checks.integer("max_paths", max_paths, 1, MAX_PATHS)
    b["birth_threshold"] = threshold(radio.n_tx * radio.n_rx, BIRTH_SHARE * false_alarm_rate)
    b["death_threshold"] = -np.log(false_alarm_rate)
    b["noise"], b["confirm_factor"] = FIRST_NOISE, 1
    b["typical_snr"] = 10 ** (radio.snr_db / 10)
    if radio.measurement == "offset":
        b["offset"], b["step_var"] = True, np.deg2rad(radio.offset_deg) ** 2 / 3  # a uniform's
    return b


def new_buffers(radio: Radio, links: int) -> SlotPilots:
    """Room for a slot's pilots on each of `links` links."""
    size = 2 * coding_of(radio).max_pairs
    return np.zeros((links, size), complex), np.zeros((links, 3, size), np.int64)


@helper
def absorb(
    hardware: Hardware,
    b: Belief,
    slot: SlotPilots,
    values: np.ndarray,
    probes: np.ndarray,
    symbols_left: int,
    windows: np.ndarray,
) -> bool:
    """Take in a round. Returns whether it wrote another to the zeroed `windows`."""
    slot_values, slot_probes = slot
    if b.budget and b.slot and len(values):
        b.unspent -= symbol_ends(hardware, probes, 0, len(values))[-1]
    if b.measuring:
        measure_step(hardware, b, values, probes)
    else:
        _store(b, slot, values, probes)
    s = prepare(hardware, slot_values[: b.pairs], slot_probes)
    if b.offset:
        first_look = b.rounds == 1 and not b.measuring
        b.measuring = first_look and plan_measurement(
            hardware, b, s, slot_probes, symbols_left, windows
        )
        if b.measuring:
            return True
        remove_offset(hardware, b, s, slot_values, slot_probes)

    # A sweep places a new path well enough. As many wide scan beams do not.
    swept = b.pairs - b.round_start >= hardware.tx.sweep_beams * hardware.rx.sweep_beams
    swept = swept and (b.slot == 0 or not b.confirm_rounds or b.rounds > 1)
    paths, deaths = b.n, b.deaths
    candidate, pair = correct(hardware, b, s, swept)
    peak_pair = beams_of(hardware, slot_probes, pair) if pair >= 0 else (-1, -1)
    anchors = int(b.offset and b.anchoring and b.pairs > 0)
    pilots = plan_confirmation(
        hardware, b, candidate, peak_pair, deaths, windows[anchors * WINDOW_SIZE :]
    )
    b.anchor = strongest_pilot(s.y) if pilots and anchors else -1
    if b.anchor >= 0:
        repeats = min(slot_probes[2, b.anchor], MAX_REPEATS)
        sound_again(hardware, slot_probes, b.anchor, repeats, windows, 0)
        pilots += repeats
    affordable = not b.budget or b.unspent - pilots > -OVERSPEND_SLOTS * b.budget - OVERSPEND_PILOTS
    fits = 2 * (pilots + FEEDBACK_SYMBOLS) <= symbols_left  # half is kept for data
    if pilots and affordable and fits and b.rounds <= b.confirm_rounds:
        return True
    if b.suspect[0] >= 0 and b.n <= paths and not b.births:
        b.confirm_factor *= b.confirm_backoff
    for i in range(len(windows)):
        windows[i] = 0
    return False


@helper
def _store(b: Belief, slot: SlotPilots, values: np.ndarray, probes: np.ndarray) -> None:
    """Add a round to the slot's pilots. If they are full, it replaces the latest."""
    slot_values, slot_probes = slot
    open_slot(b)
    b.pairs = b.round_start = min(b.pairs, len(slot_values) - len(values))
    for pair in range(len(values)):
        slot_values[b.pairs] = values[pair]
        for row in range(3):
            slot_probes[row, b.pairs] = probes[row, pair]
        b.pairs += 1
    b.rounds += 1


@helper
def adopt(
    hardware: Hardware, b: Belief, gain: np.ndarray, aod: np.ndarray, aoa: np.ndarray
) -> None:
    """Replace the paths with those of an acquisition, whose gains may be off by CN(0, σ²)."""
    open_slot(b)
    b.n = 0
    width_tx, width_rx = beamwidths(hardware)
    mean, variance = np.zeros(STATE_SIZE), np.empty(STATE_SIZE)
    variance[COS_TX] = (GIVEN_ERROR_BEAMWIDTHS * width_tx) ** 2
    variance[COS_RX] = (GIVEN_ERROR_BEAMWIDTHS * width_rx) ** 2
    variance[AMPLITUDE], variance[DOPPLER] = 0.5, UNIFORM_PHASE
    for path in range(len(gain)):
        size = abs(gain[path]) / hardware.noise_std
        if size > 0 and b.n < b.max_paths:
            mean[COS_TX], mean[COS_RX] = np.cos(aod[path]), np.cos(aoa[path])
            mean[AMPLITUDE], mean[PHASE] = size, np.angle(gain[path])
            variance[PHASE] = 0.5 / (size**2 + GIVEN_POWER_FLOOR)
            append(b, mean, variance, ESTABLISHED)


def estimate(radio: Radio, beliefs: np.ndarray, link: int) -> Paths:
    """A link's paths after its latest round."""
    return Paths(*_estimate(radio.noise_var**0.5, beliefs, link))


@kernel
def _estimate(
    noise_std: float, beliefs: np.ndarray, link: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    b = beliefs[link]
    gain, aod, aoa = as_paths(noise_std, b.state[: STATE_SIZE * b.n])
    for path in range(b.n):
        aod[path], aoa[path] = np.arccos(aod[path]), np.arccos(aoa[path])
    return gain, aod, aoa
