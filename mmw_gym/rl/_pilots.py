"""Learning from pilots: what was heard round the serving beam, and relative moves. No filter."""

from typing import Any

import numpy as np

from mmw_gym import _checks
from mmw_gym._jit import inlined, kernel, spliced
from mmw_gym._link import layout
from mmw_gym._link.beams import power, unpack, wrap
from mmw_gym._link.coding import put_window, read_pilots, read_symbols_left
from mmw_gym._link.layout import CLUSTER, PAIR, PATCH, QUAD, End, Hardware, Packed
from mmw_gym._link.radio import Radio
from mmw_gym.rl._controller import FEATURE_BOUND

MOVE_TX, MOVE_RX, PROBES, SWEEP = range(4)
LONGEST_MOVE = 2
"""In quarters of a beamwidth."""
# For each choice of probes: the repeats of the cluster, and the pairs of the scan.
CLUSTER_REPEATS = (0, 1, 3, 1, 1)
SCAN_PAIRS = (0, 0, 0, 4, 16)
WINDOWS = 3

# The features are these four, and then those of each recent slot, the latest first.
RADIO_SNR, AGE, FALL, RIVAL, HEAD = range(5)
SNR, HAS_CLUSTER, SCAN_SHARE, SCAN_LEAD, MOVED_TX, MOVED_RX, NEIGHBOURS = range(7)
SLOT_FEATURES = NEIGHBOURS + 4

# What the next round is.
SWEEPING, REFINING, TRACKING = range(3)

MEMORY = np.dtype(
    [
        ("phase", "i8"),
        ("started", "?"),
        ("tx", "i8"),
        ("rx", "i8"),
        ("choice", "i8", 4),
        ("symbols_left", "i8"),
        ("age", "i8"),  # slots since the last sweep
        ("swept_snr", "f8"),  # on the serving pair just after it
        ("scan_quarter", "i8"),
    ],
    align=True,
)


class PilotController:
    """The `Controller` of `from_pilots`."""

    way = "pilots"
    choices = (2 * LONGEST_MOVE + 1, 2 * LONGEST_MOVE + 1, len(SCAN_PAIRS), 2)

    def __init__(self, radio: Radio, count: int, history: int = 4) -> None:
        if radio.max_windows < WINDOWS:
            raise ValueError(
                f"max_windows={radio.max_windows}: learning from pilots needs {WINDOWS} or more"
            )
        history = _checks.integer("history", history, 1, 64)
        self.options = {"history": history}
        self.features = np.zeros((count, HEAD + history * SLOT_FEATURES), np.float32)
        self.actions = np.zeros((count, len(radio._action_sizes)), np.int64)
        self._radio, self._memory = radio, np.zeros(count, MEMORY)

    def reset(self, links: np.ndarray) -> None:
        self._memory[links] = np.zeros((), MEMORY)
        self.features[links] = 0
        self.features[links, RADIO_SNR] = (self._radio.snr_db - 20) / 20

    def observe(self, observations: np.ndarray, links: np.ndarray) -> np.ndarray:
        packed = self._radio._packed
        return _observe(packed, self._memory, observations, links, self.features, self.actions)

    def command(self, choices: np.ndarray, links: np.ndarray) -> None:
        _command(self._radio._packed, self._memory, choices, links, self.actions)


@kernel
def _command(
    packed: Packed, memory: np.ndarray, choices: np.ndarray, links: np.ndarray, actions: np.ndarray
) -> None:
    hardware = unpack(packed)
    sweep = len(hardware.tx.sweep) * len(hardware.rx.sweep) + layout.FEEDBACK_SYMBOLS
    for link in links:
        m, action = memory[link], actions[link]
        action[:] = 0
        for i in range(len(m.choice)):
            m.choice[i] = choices[link, i]
        if m.choice[SWEEP] and sweep <= m.symbols_left:
            m.phase, action[layout.KIND] = SWEEPING, layout.REACQUIRE
        else:
            m.tx = _moved(hardware.tx, m.tx, m.choice[MOVE_TX])
            m.rx = _moved(hardware.rx, m.rx, m.choice[MOVE_RX])
            _transmit(hardware, m, action)


@inlined
def _moved(end: End, direction: int, choice: int) -> int:
    return wrap(direction + (choice - LONGEST_MOVE) * (end.half_width[0] // 2), end.n_directions)


@inlined
def _scan_level(end: End) -> int:
    """The level at which four beams cover every direction."""
    return max(len(end.half_width) - 3, 0)


@kernel
def _transmit(hardware: Hardware, m: Any, action: np.ndarray) -> None:
    m.phase = TRACKING
    action[layout.SERVE_TX], action[layout.SERVE_RX] = m.tx, m.rx
    windows, probes = action[layout.ACTION_HEAD :], m.choice[PROBES]
    put_window(windows, 0, PAIR, (m.tx, m.rx), (0, 0), 1)
    if CLUSTER_REPEATS[probes]:
        put_window(windows, 1, CLUSTER, (m.tx, m.rx), (0, 0), CLUSTER_REPEATS[probes])
    if SCAN_PAIRS[probes]:
        # Either way, one of the sixteen wide pairs is centred on the serving pair.
        n_tx, n_rx = hardware.tx.n_directions, hardware.rx.n_directions
        m.scan_quarter = (m.scan_quarter + 1) % 4
        tx = wrap(m.tx + n_tx // 8 + m.scan_quarter % 2 * n_tx // 2, n_tx)
        rx = wrap(m.rx + n_rx // 8 + m.scan_quarter // 2 * n_rx // 2, n_rx)
        levels = _scan_level(hardware.tx), _scan_level(hardware.rx)
        put_window(windows, 2, QUAD if SCAN_PAIRS[probes] == 4 else PATCH, (tx, rx), levels, 1)


@kernel
def _observe(
    packed: Packed,
    memory: np.ndarray,
    observations: np.ndarray,
    links: np.ndarray,
    features: np.ndarray,
    actions: np.ndarray,
) -> np.ndarray:
    hardware = unpack(packed)
    busy, n_busy = np.empty(len(links), np.int64), 0
    for link in links:
        m, action = memory[link], actions[link]
        values, probes = read_pilots(packed, observations[link])
        m.symbols_left = read_symbols_left(hardware, observations[link])
        snr = np.empty(len(values))
        for pair in range(len(values)):
            snr[pair] = power(values[pair]) / hardware.noise_std**2
        if m.phase == TRACKING:
            _describe(hardware, m, snr, probes, features[link])
        elif _acquire(hardware, m, snr, probes, features[link], action):
            busy[n_busy] = link
            n_busy += 1
    return busy[:n_busy]


@spliced
def _acquire(
    hardware: Hardware,
    m: Any,
    snr: np.ndarray,
    probes: np.ndarray,
    features: np.ndarray,
    action: np.ndarray,
) -> bool:
    """Move to the strongest pair of a sweep, then to the strongest near it. True if not done."""
    best = np.argmax(snr)
    m.tx, m.rx, m.age, m.swept_snr = probes[0, best], probes[1, best], 0, snr[best]
    action[:] = 0
    if m.phase == SWEEPING and m.symbols_left >= 9 + layout.FEEDBACK_SYMBOLS:
        m.phase, action[layout.KIND] = REFINING, layout.PROBE
        for index, pattern in enumerate((PAIR, CLUSTER, QUAD)):
            put_window(action[layout.ACTION_HEAD :], index, pattern, (m.tx, m.rx), (0, 0), 1)
        return True
    features[RIVAL:] = 0  # all of it was about the old pair
    features[AGE] = features[FALL] = 0
    features[HEAD + SNR] = _level(m.swept_snr)
    m.choice[MOVE_TX] = m.choice[MOVE_RX] = LONGEST_MOVE
    if not m.started:  # the episode's first acquisition is not the agent's choice
        m.started = True
        return False
    _transmit(hardware, m, action)
    return True


@inlined
def _level(snr: float) -> float:
    """0 at 15 dB, and 1 for each further 10 dB."""
    return min(np.log10(1 + snr) - 1.5, FEATURE_BOUND / 2)


@inlined
def _is_near(end: End, beam: int, direction: int) -> bool:
    apart = wrap(beam % end.n_directions - direction, end.n_directions)
    return min(apart, end.n_directions - apart) <= end.half_width[_scan_level(end)]


@spliced
def _describe(
    hardware: Hardware, m: Any, snr: np.ndarray, probes: np.ndarray, features: np.ndarray
) -> None:
    for i in range(len(features) - 1, HEAD - 1, -1):
        features[i] = features[i - SLOT_FEATURES] if i >= HEAD + SLOT_FEATURES else 0.0
    now, m.age = features[HEAD:], m.age + 1
    features[AGE] = min(m.age / 50, 2.0)
    now[MOVED_TX] = m.choice[MOVE_TX] / LONGEST_MOVE - 1
    now[MOVED_RX] = m.choice[MOVE_RX] / LONGEST_MOVE - 1
    if len(snr) == 0:
        return
    now[SNR] = _level(snr[0])
    features[FALL] = 2 * np.tanh(_level(snr[0]) - _level(m.swept_snr))
    scan_start = 1
    if CLUSTER_REPEATS[m.choice[PROBES]]:
        now[HAS_CLUSTER], scan_start = 1, 5
        scale = np.sqrt(1 + snr[:5].mean())
        for k in range(4):  # on a centred path each has 2/π of the centre's amplitude
            now[NEIGHBOURS + k] = 2 * (np.sqrt(snr[1 + k]) - 2 / np.pi * np.sqrt(snr[0])) / scale
    rival = 0.0
    for pair in range(scan_start, len(snr)):
        near_tx = _is_near(hardware.tx, probes[0, pair], m.tx)
        if not (near_tx and _is_near(hardware.rx, probes[1, pair], m.rx)):
            rival = max(rival, snr[pair])
    if len(snr) > scan_start:
        spread = 2 ** (_scan_level(hardware.tx) + _scan_level(hardware.rx))
        now[SCAN_SHARE] = (len(snr) - scan_start) / 16
        now[SCAN_LEAD] = 2 * np.tanh(_level(spread * rival) - _level(snr[0]))
        features[RIVAL] = _level(rival) + 1
