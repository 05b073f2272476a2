"""The receiver's view of the link: its configuration, and actions and observations by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mmw_gym import _checks
from mmw_gym._channel.layouts import BeamLayout
from mmw_gym._channel.paths import Paths, checked
from mmw_gym._channel.trace import in_the_plane
from mmw_gym._radio import layout, precoding, rows
from mmw_gym._radio.best_pair import best_pairs
from mmw_gym._radio.codebook import Codebook, Unsuitable
from mmw_gym._radio.coding import Coding, coding_of
from mmw_gym._radio.config import LinkConfig, sweep_shape
from mmw_gym._radio.layout import ACTION_HEAD, OBSERVATION_HEAD, PILOT_SIZE, WINDOW_SIZE, Pattern
from mmw_gym._radio.messages import Action, Beams, Pilots, Round, Window
from mmw_gym._radio.schedule import Schedule

Soundings = Sequence[Window | Beams]


@dataclass(frozen=True, kw_only=True)
class Radio(LinkConfig):
    """All that a policy is told: arrays, codebooks, noise level and slot length.

    It takes the settings from `n_tx` to `max_beams`, and builds and reads the env's actions and
    observations.

    Attributes:
        measured: The pilots are measured powers, of beams whose weights are unknown. `n_tx` and
            `n_rx` then count beams. True means a row of them at each end, in the order in which
            they point.
        sensors: The name of each sensor, and how many values it gives in a slot.
        slot_s: With sensors, the length of a slot in seconds, if the channel has one.
    """

    measured: bool | tuple[BeamLayout, BeamLayout] = False
    sensors: tuple[tuple[str, int], ...] = ()
    slot_s: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(np.shape(sensor) != (2,) for sensor in self.sensors):
            raise ValueError(
                f"sensors={self.sensors!r}: give each sensor's name and width, as (('gyro', 1),)"
            )
        vars(self)["sensors"] = tuple((str(name), int(width)) for name, width in self.sensors)
        if not isinstance(self.measured, tuple) and _checks.flag("measured", self.measured):
            layouts = BeamLayout.row(self.n_tx), BeamLayout.row(self.n_rx)
            object.__setattr__(self, "measured", layouts)
        if self.measured:
            self._check_sweep(*sweep_shape(self))

    @property
    def _is_measured(self) -> bool:
        return bool(self.measured)

    @cached_property
    def tx(self) -> Codebook:
        """The transmitter's beams."""
        return self._coding.tx

    @cached_property
    def rx(self) -> Codebook:
        """The receiver's beams."""
        return self._coding.rx

    def transmit(
        self,
        tx: Any,
        rx: Any,
        windows: Soundings = (),
        *,
        alarm: bool = False,
        precoder: Any = None,
    ) -> Any:
        """Send data on the beams `tx` and `rx`, then sound `windows` in the next slot.

        Args:
            tx: A codebook's direction, or own weights `[n_tx]`; or one of those for each chain.
            rx: The same at the receiver.
            windows: Any of `Window` and `Beams`. Pilots come back in this order.
            alarm: Say that the channel has changed.
            precoder: How the streams are spread over the transmit beams, `[beams, streams]`. By
                default each beam has a stream, and all have the same power.
        """
        coding = self._coding
        if rows.is_number(tx) and rows.is_number(rx) and precoder is None:
            serve = rows.direction(tx, coding.tx), rows.direction(rx, coding.rx)
            return self._action([layout.TRANSMIT, bool(alarm), *serve], windows)
        ends = list(map(rows.chain_beams, (tx, rx), (coding.tx, coding.rx), self.chains))
        head = [beams if isinstance(beams, int) else 0 for beams in ends]
        action = self._action([layout.TRANSMIT, bool(alarm), *head], windows)
        rows.write_chains(action, ends)
        if precoder is not None:
            rows.write_precoder(
                action, precoder, 1 if isinstance(ends[0], int) else len(ends[0][0])
            )
        return action

    def probe(self, windows: Soundings, *, alarm: bool = False) -> Any:
        """Stay in this slot and sound `windows`, which are any of `Window` and `Beams`."""
        return self._action([layout.PROBE, bool(alarm), 0, 0], windows)

    def reacquire(self) -> Any:
        """Stay in this slot and run acquisition. This counts as an alarm."""
        return self._action([layout.REACQUIRE, True, 0, 0], ())

    def read(self, observation: np.ndarray) -> Round:
        """Decode an observation."""
        coding = self._coding
        fields = coding.checked(observation)
        share, share_left, new_slot, acquired = fields[:OBSERVATION_HEAD].tolist()
        count = min(max(round(share * coding.max_pairs), 0), coding.max_pairs)
        table = fields[OBSERVATION_HEAD : OBSERVATION_HEAD + count * PILOT_SIZE]
        table = np.multiply(table.reshape(count, PILOT_SIZE).T, coding.field_scale, order="C")
        values = np.empty(count, complex)
        values.real, values.imag = table[layout.REAL], table[layout.IMAG]
        probes = np.rint(table[layout.TX_BEAM :]).astype(np.int64)
        pilots = Pilots(values, probes[0], probes[1], probes[2])
        paths = None
        if acquired and self.acquisition != "sweep":
            given = fields[coding.pilots_end :].astype(float).reshape(-1, layout.PATH_SIZE)
            real, imag, aod, aoa = given.T
            paths = Paths((real + 1j * imag) * coding.pilot_scale, np.pi * aod, np.pi * aoa)
        left = round(share_left * self.slot_symbols)
        heard = Round(pilots, left, bool(new_slot), bool(acquired), paths)
        if self.sensors:
            readings, at = {}, len(fields)
            for name, width in self.sensors:
                readings[name] = np.array(observation[at : (at := at + width)], float)
            heard.sensors = readings
        return heard

    def read_action(self, action: Any) -> Action:
        """Decode an action."""
        coding = self._coding
        try:
            actions = coding.checked_actions(action)
            Schedule(coding, 1).fill(coding, actions, np.zeros(1, np.int64))
        except ValueError as error:
            raise ValueError(
                f"not an action of this radio ({error}): build one with transmit"
            ) from None
        kind, alarm, *serve = actions.codes[0, :ACTION_HEAD].tolist()
        fields = actions.codes[0, ACTION_HEAD:]
        windows: tuple[Any, ...] = coding.windows(fields)
        precoder = None
        if actions.beams is not None:
            chains, placed = rows.read_rows(coding, actions)
            serve = [beams or number for beams, number in zip(chains, serve, strict=True)]
            if not windows or windows[0].pattern != Pattern.SWEEP:
                placed += zip(np.flatnonzero(fields[::WINDOW_SIZE]) + 0.5, windows, strict=True)
                windows = tuple(item for _, item in sorted(placed, key=lambda pair: pair[0]))
            used = np.flatnonzero(actions.beams[0, : self.chains[0], layout.ROW_TX])
            if len(used) and (matrix := actions.precoder[0, used]).any():
                precoder = matrix[:, matrix.any(axis=0)]
        alarmed = bool(alarm) or kind == layout.REACQUIRE
        decoded = Action(layout.KINDS[kind], serve[0], serve[1], windows, alarmed)
        decoded.precoder = precoder
        return decoded

    def pairs(self, windows: Soundings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The transmit beam, receive beam and repeats of every pair that `windows` sound."""
        schedule = self._schedule(windows)
        pairs = schedule.pilots[0, : schedule.counts[0].pairs]
        tx, rx, repeats = (pairs[name].astype(np.int64) for name in ("tx", "rx", "repeats"))
        tx[tx >= self.tx.n_beams], rx[rx >= self.rx.n_beams] = layout.OWN, layout.OWN
        return tx, rx, repeats

    def symbols(self, windows: Soundings) -> int:
        """The symbols that the pilots of `windows` take. A round takes four more, for feedback."""
        return int(self._schedule(windows).counts[0].symbols)

    def best_pair(self, paths: Paths) -> tuple[int, int]:
        """The directions (tx, rx) whose narrow beams get the most power out of `paths`."""
        require(self, "best_pair", linear=True)
        if not isinstance(paths, Paths):
            raise ValueError(f"paths is a {type(paths).__name__}: give Paths(gain, aod, aoa)")
        gain, aod, aoa = checked(paths)
        sent, heard = (
            end.response(in_the_plane(angles, end.end))[None, :, : end.n_directions]
            for end, angles in ((self.tx, aod), (self.rx, aoa))
        )
        tx, rx, _ = best_pairs(gain[:, None] * sent, heard)
        return tx.item(), rx.item()

    def beams_for(self, estimate: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `tx`, `rx` and `precoder` for `transmit` that suit an estimate of the channel.

        `estimate` is `Paths`, or H as `[n_rx, n_tx]`. Each end gets a row of weights for each
        chain, or a direction on a `codebook` radio. The precoder has as many streams as pay.
        """
        if self.measured:
            raise Unsuitable("measured sweeps have no channel matrix: serve on a beam's number")
        if isinstance(estimate, Paths):
            require(self, "beams_for(Paths)", linear=True)
            estimate = estimate.channel(self.n_tx, self.n_rx)
        matrix = _checks.complex_array("the estimate", estimate)
        if matrix.shape != (self.n_rx, self.n_tx) or not np.isfinite(matrix).all():
            raise ValueError(
                f"an estimate of shape {matrix.shape}, with {np.sum(~np.isfinite(matrix))} entries "
                f"not finite: give Paths, or a finite H of shape {self.n_rx, self.n_tx}"
            )
        return precoding.beams_for(matrix, self.tx, self.rx, self.chains, self.noise_var)

    def _schedule(self, windows: Soundings) -> Schedule:
        coding = self._coding
        schedule = Schedule(coding, 1)
        schedule.fill(coding, coding.checked_actions(self.probe(windows)), np.zeros(1, np.int64))
        return schedule

    def _action(self, fields: list[int], windows: Soundings) -> Any:
        if isinstance(windows, Window | Beams):
            raise ValueError(f"windows={windows!s:.200}: give a list of windows, even of one")
        coding, own = self._coding, []
        for window in windows:
            if isinstance(window, Beams):
                own.append(((len(fields) - ACTION_HEAD) // WINDOW_SIZE, window))
                continue
            try:
                pattern, tx, rx, tx_level, rx_level, repeats = window
            except (TypeError, ValueError):
                raise ValueError(f"{window!r:.80} is no window: give a Window or Beams") from None
            if pattern == layout.SWEEP and len(windows) > 1:
                raise ValueError("a sweep takes the whole round: sound other windows in another")
            if tx_level != 0 or rx_level != 0 or repeats != 1:  # most windows need no more checks
                _checks.integer("tx_level", tx_level, 0, self.tx.n_levels - 1)
                _checks.integer("rx_level", rx_level, 0, self.rx.n_levels - 1)
                _checks.integer("repeats", repeats, 1, layout.MAX_REPEATS)
            centre = rows.direction(tx, coding.tx), rows.direction(rx, coding.rx)
            fields += (self._code(pattern), *centre, tx_level, rx_level, repeats - 1)
        if len(fields) > len(coding.action_sizes):
            raise ValueError(
                f"{len(windows) - len(own)} windows, but max_windows={self.max_windows}: "
                "sound them in several rounds, or raise max_windows"
            )
        codes = np.zeros(len(coding.action_sizes), np.int64)
        codes[: len(fields)] = fields
        action = coding.action(codes)
        rows.write_pilots(action, coding, own)
        return action

    def _code(self, pattern: Pattern) -> int:
        patterns = self._coding.patterns
        if type(pattern) is not Pattern:
            pattern = Pattern(_checks.integer("pattern", pattern, 0, layout.SWEEP))
        if pattern not in patterns:
            raise Unsuitable(f"{pattern.name} needs linear arrays: sound PAIR, CLUSTER or SWEEP")
        return patterns.index(pattern)

    @cached_property
    def _coding(self) -> Coding:
        return coding_of(self)


def require(radio: Radio, name: str, *, linear: bool = False, phase: bool = False) -> None:
    """Raise `Unsuitable` unless `radio` has linear arrays, or phase, as `name` needs."""
    lacks = []
    if linear and not radio.is_linear:
        has = "measured sweeps" if radio.measured else "panels or beams of its own"
        lacks.append(f"linear arrays, and this radio has {has}")
    if phase and not radio.has_phase:
        lacks.append(f"the pilots' phase, and measurement={radio.measurement} has none")
    if lacks:
        raise Unsuitable(
            f"{name} needs {'; and '.join(lacks)}: use another policy, such as noncoherent or local"
        )
