"""Learning from received powers, on any codebook. It keeps readings, and has no filter.

A *level* is log₁₀(1 + a reading's SNR). The *backup* pair is the strongest pair heard away from the
serving one. The *scan* sounds swept pairs in turn, the more often the stronger they have been.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from mmw_gym._radio import layout
from mmw_gym._radio.codebook import Unsuitable
from mmw_gym._radio.coding import coding_of
from mmw_gym._radio.layout import Pattern
from mmw_gym._radio.radio import Radio
from mmw_gym.rl._controller import Controller
from mmw_gym.rl._soundings import (
    ACTION_END,
    CHOICES,
    EVERY_CHOICE,
    EXTRA_REPEATS,
    FAR,
    FAR_PAIRS,
    MOVE_RX,
    MOVE_TX,
    N_WINDOWS,
    NEAR,
    NEAR_PROBES,
    PATTERNS,
    RXS,
    STAY,
    STRIDES,
    SWEEP,
    SWITCH,
    TO_BACKUP,
    TXS,
    Soundings,
    highest,
    soundings_of,
)

# The features are a head, and then those of each recent slot, the latest first.
RADIO, AGES, TRENDS, FALL, HEAD = slice(0, 5), slice(5, 10), slice(10, 15), 15, 16
HEARD, SAME_BACKUP, CHOSEN, CHANGE, LEVEL = slice(0, 5), 5, slice(6, 10), 10, 11
LEADS, SLOPES, SLOT_FEATURES = slice(12, 15), slice(15, 17), 17
TRENDING = slice(7, 12)
"""The moves at each end, switches, the change in the serving level, and that level."""
SERVING, ENDS, BACKUP = 0, slice(1, 3), 3
"""The four levels kept: the serving pair's, the strongest neighbour's at each end, the backup's."""

USUAL_LEVEL, TOP_LEVEL = 1.5, 6.0
LEAD_GAIN, CHANGE_GAIN = 2.5, 4.0
"""They bring a lead of 4 dB, and a change of 2.5 dB, to about 1."""
AGE_RATES = np.array([0.2, 0.1, 0.1, 0.05, 0.02], np.float32)
"""An age rises towards 2 by this share of the rest in each slot."""
TREND_RATE = 0.1
CONFIRM_SNR = 20.0
"""The two rounds after a sweep repeat their pilots until a usual path has this SNR."""
CONFIRM_SHARE = 0.5
"""They are left out if they would take more than this of what is left of the slot."""

# What the next round is.
TRACKING, SWEEPING, CONFIRMING, REFINING = range(4)

# What each number of choices does, and how it starts the next slot's features.
_SWITCHES, _SWEEPS = EVERY_CHOICE[:, SWITCH] == TO_BACKUP, EVERY_CHOICE[:, SWITCH] == SWEEP
_MOVES = EVERY_CHOICE[:, [MOVE_TX, MOVE_RX]] * (EVERY_CHOICE[:, [SWITCH]] == STAY)
_REPEATS = np.array(NEAR_PROBES)[EVERY_CHOICE[:, NEAR], 2]
_SCANS = np.array(FAR_PAIRS)[EVERY_CHOICE[:, FAR]] > 0
_SOUNDS = _SCANS | (_REPEATS > 0)
_FEATURE_TEMPLATES = np.zeros((len(EVERY_CHOICE), CHANGE + 1), np.float32)
_FEATURE_TEMPLATES[:, CHOSEN] = np.column_stack(
    [np.log2(_REPEATS.clip(1)) / 2, 2 * _MOVES, 2 * _SWITCHES]
)

_GROUPS = np.arange(4)
_REFINED = np.transpose(
    [(0, tx, rx) for tx in range(3) for rx in range(3)]
    + [(1, 0, rx) for rx in range(3)]
    + [(1, tx, 0) for tx in range(1, 5)]
)
"""Round the serving pair (0) or the backup (1), these of `Neighbourhoods.around` at each end."""


class PowerController(Controller):
    """The controller of `from_powers`.

    It keeps each link's noise level and slot length, so one call serves all with the same beams.
    """

    choices = CHOICES
    flag = HEAD + HEARD.start

    def __init__(self, radio: Radio, count: int, **options: int) -> None:
        if radio.max_windows < N_WINDOWS:
            raise Unsuitable(
                f"max_windows={radio.max_windows}: learning from powers needs {N_WINDOWS} or more"
            )
        coding = coding_of(radio)
        self.features = np.zeros((count, self.n_features(**options)), np.float32)
        self.actions = np.zeros((count, len(coding.action_sizes)), np.int64)
        self._sweep_code, self._rows = (
            coding.patterns.index(Pattern.SWEEP),
            np.arange(count)[:, None],
        )
        self._scale = np.zeros((count, 1), np.float32)
        """From an observation's |y| to |y|/σ."""
        self._slot_symbols, self._sweep_cost, self._confirm_repeats = np.zeros((3, count), np.int64)
        self._phase, self._number = np.zeros((2, count), np.int64)
        self._slot, self._share_left = np.zeros((2, count), np.float32)
        self._data_pending = np.zeros(count, bool)
        """The agent has chosen, and an acquisition has come before the slot's data."""
        self._pairs = np.zeros((count, 4), np.int64)
        """(tx, rx) of the serving pair, and of the backup."""
        self._levels = np.zeros((count, 4), np.float32)
        self._sides = np.zeros((count, 2), np.int64)
        """At each end, which neighbour was the strongest."""
        # Of each swept pair: its amplitude over the noise, and the slot of its latest reading.
        self._strength, self._seen = np.zeros((2, count, coding.max_pairs), np.float32)
        self._scanned = np.zeros((count, N_WINDOWS), np.int64)

    @staticmethod
    def n_features(history: int = 2) -> int:
        return HEAD + history * SLOT_FEATURES

    def batch_key(self, radio: Radio) -> Hashable:
        return radio.tx, radio.rx

    def reset(self, radio: Radio, links: np.ndarray) -> None:
        for state in (self.features, self._pairs, self._sides, self._strength, self._slot):
            state[links] = 0
        self._phase[links], self._number[links], self._data_pending[links] = SWEEPING, 0, False
        tables, coding = soundings_of(radio.tx, radio.rx), coding_of(radio)
        self._scale[links] = coding.pilot_scale / radio.noise_var**0.5
        self._slot_symbols[links], self._sweep_cost[links] = radio.slot_symbols, coding.sweep_cost
        repeats = round(CONFIRM_SNR / 10 ** (radio.snr_db / 10))
        self._confirm_repeats[links] = min(max(repeats, 1), layout.MAX_REPEATS)
        self.features[links, RADIO] = (
            min(max((radio.snr_db - 15) / 10, -3), 3),
            min(max(2 * np.log10(radio.slot_symbols / 400), -1.5), 1.5),
            2 * coding.sweep_cost / radio.slot_symbols - 1,
            tables.tx.is_fine,
            tables.rx.is_fine,
        )

    def command(self, radio: Radio, choices: np.ndarray, links: np.ndarray) -> None:
        at, tables = self._index(links), soundings_of(radio.tx, radio.rx)
        self._number[at] = numbers = choices[at].dot(STRIDES)
        if np.count_nonzero(sweeps := _SWEEPS[numbers]):
            self._sweep(links[sweeps])
            links = links[~sweeps]
        self._transmit(tables, links)

    def observe(self, radio: Radio, observations: np.ndarray, links: np.ndarray) -> np.ndarray:
        at, tables = self._index(links), soundings_of(radio.tx, radio.rx)
        self._share_left[at], phases = observations[at, layout.SYMBOLS_LEFT], self._phase[at]
        if not np.count_nonzero(phases):
            self._track(tables, observations, links)
            return links[:0]
        acquiring = links[phases != TRACKING]
        handlers = self._track, self._after_sweep, self._after_confirming, self._after_refining
        for handle, own in [(handle, links[phases == k]) for k, handle in enumerate(handlers)]:
            if len(own):
                handle(tables, observations, own)
        settled, pending = self._phase[acquiring] == TRACKING, self._data_pending[acquiring]
        self._data_pending[acquiring[settled]] = False
        self._transmit(tables, acquiring[settled & pending])
        return acquiring[~settled | pending]

    def _index(self, links: np.ndarray) -> Any:
        """For a lone link, a slice takes a fraction of the time of a list of rows."""
        return slice(None) if len(links) == len(self._phase) == 1 else links

    def _amplitudes(self, observations: np.ndarray, at: Any, count: int) -> np.ndarray:
        """|y|/σ of the first `count` pilots, `[link, pilot]`."""
        first, size = layout.OBSERVATION_HEAD, layout.PILOT_SIZE
        pilots = observations[at, first : first + count * size]
        return (
            np.hypot(pilots[:, layout.REAL :: size], pilots[:, layout.IMAG :: size])
            * self._scale[at]
        )

    def _transmit(self, tables: Soundings, links: np.ndarray) -> None:
        """Move as chosen, send data, and sound the next slot's pairs."""
        if not len(links):
            return
        at = self._index(links)
        numbers, pairs = self._number[at], self._pairs[at]
        if np.count_nonzero(moves := _MOVES.take(numbers, 0)):
            sides = moves * (self._sides[at] + 1)
            pairs[:, 0] = tables.tx.toward[pairs[:, 0], sides[:, 0]]
            pairs[:, 1] = tables.rx.toward[pairs[:, 1], sides[:, 1]]
        if np.count_nonzero(switches := _SWITCHES[numbers]):
            pairs[switches] = np.roll(pairs[switches], 2, 1)
            self._levels[links[switches], ::BACKUP] = self._levels[links[switches], ::-BACKUP]
        self._pairs[at] = pairs
        self.actions[at, :ACTION_END] = tables.transmit(numbers, pairs[:, 0], pairs[:, 1])
        if np.count_nonzero(scans := _SCANS[numbers]):
            self._scan(tables, self._index(links[scans]))

    def _scan(self, tables: Soundings, at: Any) -> None:
        """Fill in the far pairs: the backup, then the swept pairs that are most overdue.

        A pair's turn comes the sooner the stronger it was, and the stronger its transmit beam's
        best pair was, since a receiver may have turned. The serving pair's own lobe has no turn.
        """
        pairs, size = self._pairs[at], tables.sweep.shape[1]
        tx, rx = (
            tables.tx.swept_lobe.take(pairs[:, 0], 0),
            tables.rx.swept_lobe.take(pairs[:, 1], 0),
        )
        strength = self._strength[at, :size].reshape(len(pairs), tx.shape[1], -1)
        due = strength * strength.max(2, keepdims=True)
        due *= (self._slot[at, None] + 1 - self._seen[at, :size]).reshape(due.shape)
        due[tx[:, :, None] & rx[:, None]] = 0
        scan = highest(due.reshape(-1, size), N_WINDOWS - tables.backup - 1)
        self._scanned[at, tables.backup + 1 :] = scan
        for end, fields in enumerate(tables.far_fields):
            self.actions[at, fields] = np.concatenate(
                [pairs[:, 2 + end, None], tables.sweep[end].take(scan)], 1
            )

    def _track(self, tables: Soundings, observations: np.ndarray, links: np.ndarray) -> None:
        """Take in the round that opens a slot."""
        at = self._index(links)
        self._slot[at] += 1
        features, numbers = self.features[at], self._number[at]
        features[:, HEAD + SLOT_FEATURES :] = features[:, HEAD:-SLOT_FEATURES]
        now = features[:, HEAD:]
        now[:, : CHANGE + 1] = _FEATURE_TEMPLATES.take(numbers, 0)
        if np.count_nonzero(_SOUNDS[numbers]):
            self._listen(tables, observations, links, now)
        self._describe(at, features)

    def _listen(
        self, tables: Soundings, observations: np.ndarray, links: np.ndarray, now: np.ndarray
    ) -> None:
        """Keep the levels of what was sounded, and write what is new to this slot's features."""
        at, rows = self._index(links), self._rows[: len(links)]
        on = self.actions[at, PATTERNS]
        amplitudes = self._amplitudes(observations, at, N_WINDOWS)[rows, on.cumsum(1) - 1]
        heard = np.full((len(links), N_WINDOWS + 1), -1, np.float32)
        np.copyto(heard[:, :N_WINDOWS], _level(amplitudes), where=on > 0)
        groups = heard.take(tables.groups, 1)
        best = groups.argmax(2)
        latest, levels, sides = groups[rows, _GROUPS, best], self._levels[at], self._sides[at]
        now[:, HEARD.start : HEARD.stop - 1] = fresh = latest >= 0
        change = np.abs(latest[:, SERVING] - levels[:, SERVING])
        now[:, CHANGE] = np.minimum(CHANGE_GAIN * change, 3) * fresh[:, SERVING]
        opposite = np.maximum(groups[rows, _GROUPS[ENDS], best[:, ENDS] ^ 1], 0)
        np.copyto(now[:, SLOPES], _scaled_leads(latest[:, ENDS] - opposite), where=fresh[:, ENDS])
        np.copyto(levels, latest, where=fresh)
        np.copyto(sides, best[:, ENDS], where=fresh[:, ENDS])
        self._levels[at], self._sides[at] = levels, sides
        if len(far := fresh[:, BACKUP].nonzero()[0]):
            now[far, SAME_BACKUP] = best[far, BACKUP] == 0
            fields = tables.far_beams.take(best[far, BACKUP], 0)
            self._pairs[links[far], 2:] = self.actions[links[far, None], fields]
            row, place = on[:, tables.backup + 1 :].nonzero()
            place += tables.backup + 1
            self._remember(links[row], self._scanned[links[row], place], amplitudes[row, place])

    def _describe(self, at: Any, features: np.ndarray) -> None:
        """Finish the features from the levels kept."""
        now, levels = features[:, HEAD:], self._levels[at]
        now[:, LEVEL] = levels[:, SERVING] - USUAL_LEVEL
        now[:, LEADS] = _scaled_leads(levels[:, 1:] - levels[:, :1])
        ages, trends = features[:, AGES], features[:, TRENDS]
        ages += AGE_RATES * (2 - ages)
        ages *= 1 - now[:, HEARD]
        steps = now[:, TRENDING] - trends
        features[:, FALL] = _scaled_leads(steps[:, -1])
        trends += TREND_RATE * steps
        self.features[at] = features

    def _remember(self, links: np.ndarray, pairs: np.ndarray, amplitudes: np.ndarray) -> None:
        """A pair that was strong is forgotten only by halves, since a dimmed path comes back."""
        halfway = (self._strength[links, pairs] + amplitudes) / 2
        self._strength[links, pairs] = np.maximum(np.maximum(amplitudes, halfway), 1)
        self._seen[links, pairs] = self._slot[links]

    def _symbols_left(self, links: np.ndarray) -> np.ndarray:
        return np.rint(self._share_left[links] * self._slot_symbols[links])

    def _sweep(self, links: np.ndarray) -> None:
        """Sweep in this slot if there is room, and otherwise at the start of the next."""
        room = self._symbols_left(links) >= self._sweep_cost[links]
        actions = np.zeros((len(links), ACTION_END), np.int64)
        actions[:, layout.KIND] = np.where(room, layout.REACQUIRE, layout.TRANSMIT)
        actions[:, layout.ALARM], actions[:, PATTERNS.start] = True, self._sweep_code
        actions[:, [layout.SERVE_TX, layout.SERVE_RX]] = self._pairs[links, :2]
        self.actions[links, :ACTION_END], self._phase[links] = actions, SWEEPING
        self._data_pending[links] = room
        self._slot[links] += ~room

    def _after_sweep(self, tables: Soundings, observations: np.ndarray, links: np.ndarray) -> None:
        """Take its strongest pair. Given room, sound the best fifteen and the old pair again."""
        size = tables.sweep.shape[1]
        amplitudes = self._amplitudes(observations, links, size)
        started, old = self._strength[links, 0] > 0, self._pairs[links, :2]
        self._remember(links[:, None], np.arange(size), amplitudes)
        tx, rx = np.broadcast_to(tables.sweep[:, None], (2, *amplitudes.shape))
        self._settle(tables, links, tx, rx, amplitudes)
        # A sweep's beams are coarse, so the old pair is the better one on its own lobe.
        stay = started & tables.same_lobe(*old.T, *self._pairs[links, :2].T)
        self._pairs[links[stay], :2] = old[stay]
        cost = 2 * (N_WINDOWS * self._confirm_repeats[links] + layout.FEEDBACK_SYMBOLS)
        room = cost <= CONFIRM_SHARE * self._symbols_left(links)
        tx, rx = tables.sweep[:, highest(amplitudes[room], N_WINDOWS)]
        tx[:, -1], rx[:, -1] = old[room].T
        self._probe(links[room], CONFIRMING, tx, rx)
        self._finish(links[~room])

    def _after_confirming(
        self, tables: Soundings, observations: np.ndarray, links: np.ndarray
    ) -> None:
        """Sound nine pairs round the strongest, and seven round its backup."""
        self._settle_on_round(tables, observations, links)
        pairs = self._pairs[links]
        tx = tables.tx.around[pairs[:, ::2]][:, _REFINED[0], _REFINED[1]]
        rx = tables.rx.around[pairs[:, 1::2]][:, _REFINED[0], _REFINED[2]]
        self._probe(links, REFINING, tx, rx)

    def _after_refining(
        self, tables: Soundings, observations: np.ndarray, links: np.ndarray
    ) -> None:
        self._settle_on_round(tables, observations, links)
        self._finish(links)

    def _settle_on_round(
        self, tables: Soundings, observations: np.ndarray, links: np.ndarray
    ) -> None:
        tx, rx = self.actions[links, TXS], self.actions[links, RXS]
        self._settle(tables, links, tx, rx, self._amplitudes(observations, links, N_WINDOWS))

    def _settle(
        self,
        tables: Soundings,
        links: np.ndarray,
        tx: np.ndarray,
        rx: np.ndarray,
        heard: np.ndarray,
    ) -> None:
        """Serve on the strongest of these pairs. The strongest on another lobe is the backup."""
        rows, best = self._rows[: len(links)], heard.argmax(1)[:, None]
        others = np.where(tables.same_lobe(tx[rows, best], rx[rows, best], tx, rx), -1, heard)
        both = np.hstack([best, others.argmax(1)[:, None]])
        self._pairs[links, ::2], self._pairs[links, 1::2] = tx[rows, both], rx[rows, both]
        self._levels[links, ::BACKUP] = levels = _level(heard[rows, both])
        self._levels[links, ENDS] = levels[:, :1] / 2  # not yet known, and so no reason to move

    def _probe(self, links: np.ndarray, phase: int, tx: np.ndarray, rx: np.ndarray) -> None:
        actions = np.zeros((len(links), ACTION_END), np.int64)
        actions[:, layout.KIND], actions[:, PATTERNS] = layout.PROBE, layout.PAIR
        actions[:, TXS], actions[:, RXS] = tx, rx
        actions[:, EXTRA_REPEATS] = self._confirm_repeats[links, None] - 1
        self.actions[links, :ACTION_END], self._phase[links] = actions, phase

    def _finish(self, links: np.ndarray) -> None:
        """End an acquisition. What the recent slots held was about the old pair."""
        if len(links):
            features = self.features[links]
            features[:, HEAD:], features[:, AGES] = 0, 2
            features[:, HEAD:][:, HEARD] = True, False, False, True, True
            features[:, TRENDS][:, -1] = self._levels[links, SERVING] - USUAL_LEVEL
            self._phase[links] = TRACKING
            self._describe(links, features)


def _level(amplitudes: np.ndarray) -> np.ndarray:
    return np.minimum(np.log10(1 + amplitudes * amplitudes), TOP_LEVEL)


def _scaled_leads(leads: np.ndarray) -> np.ndarray:
    return 2 * np.tanh(LEAD_GAIN * leads)
