"""Learning from pilots: what was heard round the serving beam, and relative moves. No filter."""

from functools import lru_cache
from typing import Annotated

import numpy as np

from mmw_gym._jit import helper, kernel
from mmw_gym._jit.records import record_type
from mmw_gym._radio import layout
from mmw_gym._radio.codebook import Unsuitable
from mmw_gym._radio.coding import coding_of
from mmw_gym._radio.layout import ACTION_HEAD, OBSERVATION_HEAD, PILOT_SIZE, WINDOW_SIZE, Pattern
from mmw_gym._radio.messages import Window
from mmw_gym._radio.radio import Radio
from mmw_gym.rl._controller import FEATURE_BOUND, Controller

MOVE_TX, MOVE_RX, PROBES, SWEEP = range(4)
LONGEST_MOVE = 2
"""In quarters of a beamwidth."""
# For each choice of probes: the repeats of the cluster, and the pattern of the scan.
CLUSTER_REPEATS = (0, 1, 3, 1, 1)
SCANS = (Pattern.OFF, Pattern.OFF, Pattern.OFF, Pattern.QUAD, Pattern.PATCH)
WINDOWS = 3
REFINE, REFINE_COST = len(SCANS), 9 + layout.FEEDBACK_SYMBOLS
"""The row of `templates` that sounds nine pairs after a sweep, and its symbols."""

# The features are these four, and then those of each recent slot, the latest first.
RADIO_SNR, AGE, FALL, SCAN_BEST, HEAD = range(5)
SNR, HAS_CLUSTER, SCAN_SHARE, SCAN_LEAD, MOVED_TX, MOVED_RX, NEIGHBOURS = range(7)
SLOT_FEATURES = NEIGHBOURS + 4

# What the next round is.
SWEEPING, REFINING, TRACKING = range(3)

Ends = Annotated[np.ndarray, int, 2]
"""A whole number for the transmitter, and one for the receiver."""


class LinkState:
    """Of one link."""

    phase: int
    started: bool
    pair: Ends
    choice: Annotated[np.ndarray, int, 4]
    symbols_left: int
    age: int  # slots since the last sweep
    swept_snr: float  # on the serving pair just after it
    scan_quarter: int


class RadioConstants:
    """Of a radio."""

    directions: Ends
    last_beam: Ends
    step: Ends  # a quarter of a beamwidth, in directions
    scan_reach: Ends  # half the width of a scan's beams
    scan_spread: float  # the gain that a pair of them gives up
    snr_scale: float  # from an observation's |y|² to the SNR
    max_pairs: int
    slot_symbols: int
    sweep_cost: int


LINK_STATE, RADIO_CONSTANTS = record_type(LinkState), record_type(RadioConstants)


class PilotController(Controller):
    """The controller of `from_pilots`."""

    choices = (2 * LONGEST_MOVE + 1, 2 * LONGEST_MOVE + 1, len(SCANS), 2)
    flag = HEAD + HAS_CLUSTER

    def __init__(self, radio: Radio, count: int, **options: int) -> None:
        self.features = np.zeros((count, self.n_features(**options)), np.float32)
        self.actions = np.zeros((count, _tables(radio)[1].shape[1]), np.int64)
        self._states = np.zeros(count, LINK_STATE)

    @staticmethod
    def n_features(history: int = 4) -> int:
        return HEAD + history * SLOT_FEATURES

    def reset(self, radio: Radio, links: np.ndarray) -> None:
        self._states[links] = np.zeros((), LINK_STATE)
        self.features[links] = 0
        self.features[links, RADIO_SNR] = (radio.snr_db - 20) / 20

    def observe(self, radio: Radio, observations: np.ndarray, links: np.ndarray) -> np.ndarray:
        busy, state = np.empty_like(links), (self._states, self.features, self.actions)
        return busy[: _observe(*_tables(radio), *state, observations, links, busy)]

    def command(self, radio: Radio, choices: np.ndarray, links: np.ndarray) -> None:
        _command(*_tables(radio), self._states, self.actions, choices, links)


@lru_cache(maxsize=256)
def _tables(radio: Radio) -> tuple[np.ndarray, np.ndarray]:
    """The constants, and `templates`: each choice of probes as an action with no directions."""
    if not radio.is_linear:
        raise Unsuitable(
            "learning from pilots needs linear arrays, with their fine grid and wide beams: "
            "use from_powers for from_pilots, or ppo-powers for ppo"
        )
    if radio.max_windows < WINDOWS:
        raise Unsuitable(
            f"max_windows={radio.max_windows}: learning from pilots needs {WINDOWS} or more"
        )
    coding, ends = coding_of(radio), (radio.tx, radio.rx)
    levels = [max(end.n_levels - 3, 0) for end in ends]  # at which four beams cover all directions
    constants = (
        [end.n_directions for end in ends],
        [end.n_beams - 1 for end in ends],
        [end.half_width[0] // 2 for end in ends],
        [end.half_width[level] for end, level in zip(ends, levels, strict=True)],
        2 ** sum(levels),
        coding.pilot_scale**2 / radio.noise_var,
        *(coding.max_pairs, radio.slot_symbols, coding.sweep_cost),
    )
    templates = []
    for repeats, scan in zip(CLUSTER_REPEATS, SCANS, strict=True):
        cluster = Window(Pattern.CLUSTER, repeats=repeats) if repeats else Window(Pattern.OFF)
        windows = [Window(Pattern.PAIR), cluster, Window(scan, 0, 0, *levels)]
        templates.append(radio.transmit(0, 0, windows))
    nine = [Window(pattern) for pattern in (Pattern.PAIR, Pattern.CLUSTER, Pattern.QUAD)]
    codes = [coding.checked_actions(action).codes for action in (*templates, radio.probe(nine))]
    return np.array([constants], RADIO_CONSTANTS), np.vstack(codes)


@kernel
def _command(
    constants: np.ndarray,
    templates: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    choices: np.ndarray,
    links: np.ndarray,
) -> None:
    f = constants[0]
    for link in links:
        m = states[link]
        for i in range(choices.shape[1]):
            m.choice[i] = choices[link, i]
        if m.choice[SWEEP] and f.sweep_cost <= m.symbols_left:
            m.phase, actions[link, layout.KIND] = SWEEPING, layout.REACQUIRE
        else:
            for end in range(2):
                moved = m.pair[end] + (m.choice[end] - LONGEST_MOVE) * f.step[end]
                m.pair[end] = moved % f.directions[end]
            m.phase = TRACKING
            _write_action(f, templates, m, actions[link])


@helper
def _write_action(
    f: RadioConstants, templates: np.ndarray, m: LinkState, action: np.ndarray
) -> None:
    """The round that `m.phase` calls for, at the serving pair."""
    row = m.choice[PROBES] if m.phase == TRACKING else REFINE
    for i in range(len(action)):
        action[i] = templates[row, i]
    scan = ACTION_HEAD + (WINDOWS - 1) * WINDOW_SIZE
    scans = m.phase == TRACKING and action[scan + layout.PATTERN] != layout.OFF
    m.scan_quarter = (m.scan_quarter + scans) % 4
    for end in range(2):
        action[layout.SERVE_TX + end] = m.pair[end]
        for window in range(WINDOWS):
            action[ACTION_HEAD + window * WINDOW_SIZE + layout.TX + end] = m.pair[end]
        if scans:  # in any quarter, one of the sixteen wide pairs is centred on the serving pair
            n, half = f.directions[end], m.scan_quarter >> end & 1
            action[scan + layout.TX + end] = (m.pair[end] + n // 8 + half * n // 2) % n


@kernel
def _observe(
    constants: np.ndarray,
    templates: np.ndarray,
    states: np.ndarray,
    features: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    links: np.ndarray,
    busy: np.ndarray,
) -> int:
    """Writes the links that need another round to `busy`, and returns their number."""
    f, n_busy = constants[0], 0
    for link in links:
        m, heard = states[link], observations[link]
        m.symbols_left = int(np.float64(heard[layout.SYMBOLS_LEFT]) * f.slot_symbols + 0.5)
        count = min(int(np.float64(heard[layout.COUNT]) * f.max_pairs + 0.5), f.max_pairs)
        if m.phase == TRACKING:
            _describe(f, m, heard, count, features[link])
            continue
        # Move to the strongest pair of a sweep, and then to the strongest near it.
        m.age, m.swept_snr = 0, 0.0
        for pair in range(count):
            snr = _snr(f, heard, pair)
            if snr > m.swept_snr or pair == 0:
                m.swept_snr = snr
                for end in range(2):
                    m.pair[end] = _direction(f, heard, pair, end)
        if m.phase == SWEEPING and m.symbols_left >= REFINE_COST:
            m.phase = REFINING
        else:
            for i in range(AGE, features.shape[1]):  # all of it was about the old pair
                features[link, i] = 0
            features[link, HEAD + SNR] = _level(m.swept_snr)
            m.choice[MOVE_TX] = m.choice[MOVE_RX] = LONGEST_MOVE
            if not m.started:  # the episode's first acquisition is not the agent's choice
                m.started = True
                continue
            m.phase = TRACKING
        _write_action(f, templates, m, actions[link])
        busy[n_busy] = link
        n_busy += 1
    return n_busy


@helper
def _snr(f: RadioConstants, heard: np.ndarray, pair: int) -> float:
    at = OBSERVATION_HEAD + pair * PILOT_SIZE
    real, imag = np.float64(heard[at + layout.REAL]), np.float64(heard[at + layout.IMAG])
    return (real * real + imag * imag) * f.snr_scale


@helper
def _direction(f: RadioConstants, heard: np.ndarray, pair: int, end: int) -> int:
    share = np.float64(heard[OBSERVATION_HEAD + pair * PILOT_SIZE + layout.TX_BEAM + end])
    return int(share * f.last_beam[end] + 0.5) % f.directions[end]


@helper
def _level(snr: float) -> float:
    """0 at 15 dB, and 1 for each further 10 dB."""
    return min(np.log10(1 + snr) - 1.5, FEATURE_BOUND / 2)


@helper
def _describe(
    f: RadioConstants, m: LinkState, heard: np.ndarray, count: int, features: np.ndarray
) -> None:
    for i in range(len(features) - 1, HEAD - 1, -1):
        features[i] = features[i - SLOT_FEATURES] if i >= HEAD + SLOT_FEATURES else 0.0
    m.age += 1
    features[AGE] = min(m.age / 50, 2.0)
    features[HEAD + MOVED_TX] = m.choice[MOVE_TX] / LONGEST_MOVE - 1
    features[HEAD + MOVED_RX] = m.choice[MOVE_RX] / LONGEST_MOVE - 1
    scan_start = 5 if CLUSTER_REPEATS[m.choice[PROBES]] else 1
    centre = total = scan_best = 0.0
    for pair in range(count):
        snr = _snr(f, heard, pair)
        if pair == 0:
            centre = snr
        if pair < scan_start:
            total += snr
            continue
        for end in range(2):
            apart = (_direction(f, heard, pair, end) - m.pair[end]) % f.directions[end]
            if min(apart, f.directions[end] - apart) > f.scan_reach[end]:
                scan_best = max(scan_best, snr)
    if count == 0:
        return
    features[HEAD + SNR] = _level(centre)
    features[FALL] = 2 * np.tanh(_level(centre) - _level(m.swept_snr))
    features[HEAD + HAS_CLUSTER] = scan_start > 1
    for pair in range(1, scan_start):  # on a centred path each has 2/π of the centre's amplitude
        excess = np.sqrt(_snr(f, heard, pair)) - 2 / np.pi * np.sqrt(centre)
        features[HEAD + NEIGHBOURS + pair - 1] = 2 * excess / np.sqrt(1 + total / scan_start)
    if count > scan_start:
        features[HEAD + SCAN_SHARE] = (count - scan_start) / 16
        features[HEAD + SCAN_LEAD] = 2 * np.tanh(_level(f.scan_spread * scan_best) - _level(centre))
        features[SCAN_BEST] = _level(scan_best) + 1
