"""The receiver's view of the link: its configuration, and actions and observations by name."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gymnasium import spaces

from mmw_gym import _checks
from mmw_gym._channel.paths import Paths
from mmw_gym._link import beams, coding, layout
from mmw_gym._link.codebook import Codebook, make_codebook
from mmw_gym._link.config import LinkConfig
from mmw_gym._link.layout import ACTION_HEAD, WINDOW_SIZE, End, Hardware, Packed, Pattern
from mmw_gym._link.messages import Action, Pilots, Round, Window


@dataclass(frozen=True, kw_only=True)
class Radio(LinkConfig):
    """All that a policy is told: arrays, codebooks, noise level and slot length.

    It takes the settings `n_tx`, `n_rx`, `snr_db`, `sweep_beams`, `phase_bits`, `slot_symbols`,
    `max_windows` and `acquisition`, and builds and reads the env's actions and observations.
    """

    @cached_property
    def tx(self) -> Codebook:
        return make_codebook(self.n_tx, self._sweep_shape[0], self.phase_bits)

    @cached_property
    def rx(self) -> Codebook:
        return make_codebook(self.n_rx, self._sweep_shape[1], self.phase_bits)

    def transmit(
        self, tx: int, rx: int, windows: Sequence[Window] = (), *, alarm: bool = False
    ) -> np.ndarray:
        """Send data in the directions `tx` and `rx`, then sound `windows` in the next slot."""
        serve = _direction(tx, self.tx), _direction(rx, self.rx)
        return self._action([layout.TRANSMIT, bool(alarm), *serve], windows)

    def probe(self, windows: Sequence[Window], *, alarm: bool = False) -> np.ndarray:
        """Stay in this slot and sound `windows`."""
        return self._action([layout.PROBE, bool(alarm), 0, 0], windows)

    def reacquire(self) -> np.ndarray:
        """Stay in this slot and run acquisition. This counts as an alarm."""
        return self._action([layout.REACQUIRE, True, 0, 0], ())

    def read(self, observation: np.ndarray) -> Round:
        """Decode an observation."""
        observation = self._observation(observation)
        values, probes = coding.read_pilots(self._packed, observation)
        _, share_left, new_slot, acquired = observation[: layout.OBSERVATION_HEAD].tolist()
        paths = None
        if acquired and self.acquisition != "sweep":
            paths = Paths(*coding.read_paths(self._hardware, observation))
        pilots = Pilots(values, probes[0], probes[1], probes[2])
        left = round(share_left * self.slot_symbols)
        return Round(pilots, left, bool(new_slot), bool(acquired), paths)

    def read_action(self, action: np.ndarray) -> Action:
        """Decode an action."""
        if not self._action_space().contains(action):
            raise ValueError(f"{action!r} is not an action of this radio: build one with transmit")
        kind, alarm, tx, rx = map(int, action[:ACTION_HEAD])
        windows = self._windows(np.asarray(action[ACTION_HEAD:]))
        return Action(layout.KINDS[kind], tx, rx, windows, bool(alarm) or kind == layout.REACQUIRE)

    def pairs(self, windows: Sequence[Window]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The transmit beam, receive beam and repeats of every pair that `windows` sound."""
        probes = np.empty((3, self._hardware.max_pairs), np.int64)
        count = beams.expand(self._hardware, self.probe(windows)[ACTION_HEAD:], probes)
        return probes[0, :count], probes[1, :count], probes[2, :count]

    def best_pair(self, paths: Paths) -> tuple[int, int]:
        """The directions (tx, rx) whose narrow beams get the most power out of `paths`."""
        if not isinstance(paths, Paths):
            raise ValueError(f"paths is a {type(paths).__name__}: give Paths(gain, aod, aoa)")
        return beams.best_pair_by_angle(self._packed, *paths._checked())

    def _action(self, fields: list[int], windows: Sequence[Window]) -> np.ndarray:
        if isinstance(windows, Window):
            raise ValueError(f"windows={windows}: give a list of windows, even of one")
        if len(windows) > self.max_windows:
            raise ValueError(
                f"{len(windows)} windows, but max_windows={self.max_windows}: "
                "sound them in several rounds, or raise max_windows"
            )
        for pattern, tx, rx, tx_level, rx_level, repeats in windows:
            if pattern == Pattern.SWEEP and len(windows) > 1:
                raise ValueError("a sweep takes the whole round: sound other windows in another")
            fields += (
                _checks.integer("pattern", pattern, 0, layout.SWEEP),
                _direction(tx, self.tx),
                _direction(rx, self.rx),
                _checks.integer("tx_level", tx_level, 0, self.tx.n_levels - 1),
                _checks.integer("rx_level", rx_level, 0, self.rx.n_levels - 1),
                _checks.integer("repeats", repeats, 1, layout.MAX_REPEATS) - 1,
            )
        action = np.zeros(len(self._action_sizes), np.int64)
        action[: len(fields)] = fields
        return action

    @staticmethod
    def _windows(flat: np.ndarray) -> tuple[Window, ...]:
        rows = flat.reshape(-1, WINDOW_SIZE).tolist()
        windows = [Window(Pattern(p), t, r, tl, rl, n + 1) for p, t, r, tl, rl, n in rows if p]
        return tuple([window for window in windows if window[0] == Pattern.SWEEP][:1] or windows)

    def _observation(self, observation: np.ndarray) -> np.ndarray:
        """Check the size, which the kernels trust."""
        try:
            observation = np.ascontiguousarray(observation, np.float32)
        except (TypeError, ValueError):
            raise ValueError(
                f"the observation is a {type(observation).__name__}: "
                "give the array that comes first in what reset or step returns"
            ) from None
        size = layout.OBSERVATION_HEAD + self._hardware.max_pairs * layout.PILOT_SIZE
        if observation.ndim != 1 or len(observation) < size:
            raise ValueError(
                f"an observation of shape {observation.shape}: give one link's, from an env with "
                "this radio's settings"
            )
        return observation

    @cached_property
    def _hardware(self) -> Hardware:
        sweep = len(self.tx.sweep) * len(self.rx.sweep)
        return Hardware(
            _end(self.tx),
            _end(self.rx),
            noise_std=self.noise_var**0.5,
            pilot_scale=(self.n_tx * self.n_rx + self.noise_var) ** 0.5,
            slot_symbols=self.slot_symbols,
            max_pairs=max(sweep, self.max_windows * layout.LARGEST_WINDOW),
        )

    @cached_property
    def _packed(self) -> Packed:
        tx, rx, *rest = self._hardware
        return tuple(tx), tuple(rx), *rest

    @cached_property
    def _action_sizes(self) -> np.ndarray:
        centre = [self.tx.n_directions, self.rx.n_directions]
        window = [len(Pattern), *centre, self.tx.n_levels, self.rx.n_levels, layout.MAX_REPEATS]
        return np.array([len(layout.KINDS), 2, *centre, *window * self.max_windows])

    def _action_space(self) -> spaces.MultiDiscrete:
        return spaces.MultiDiscrete(self._action_sizes)

    def _observation_space(self, handed_paths: int) -> spaces.Box:
        bound, pairs = layout.PILOT_BOUND, self._hardware.max_pairs
        low = [0] * 4 + [-bound, -bound, 0, 0, 0] * pairs + [-bound, -bound, -1, -1] * handed_paths
        high = [1] * 4 + [bound, bound, 1, 1, 1] * pairs + [bound, bound, 1, 1] * handed_paths
        return spaces.Box(np.array(low, np.float32), np.array(high, np.float32))


def _direction(value: int, codebook: Codebook) -> int:
    try:
        return operator.index(value) % codebook.n_directions
    except TypeError:
        raise ValueError(
            f"direction {value!r}: give a whole number, such as radio.tx.direction(cosine)"
        ) from None


def _end(codebook: Codebook) -> End:
    weights = np.stack([codebook.weights.real, codebook.weights.imag], axis=1)
    return End(weights, codebook.sweep.copy(), codebook.half_width.copy(), codebook.n_directions)
