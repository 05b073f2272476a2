"""Kernels that play one sounding round on each of many links: the physics and the budget."""

from typing import Any, NamedTuple

import numpy as np

from mmw_gym._channel.paths import steer
from mmw_gym._jit import inlined, kernel
from mmw_gym._link import layout
from mmw_gym._link.beams import expand, expand_sweep, inner, power, unpack
from mmw_gym._link.layout import (
    FEEDBACK_SYMBOLS,
    PILOT_BOUND,
    REACQUIRE,
    TRANSMIT,
    Hardware,
    Packed,
)
from mmw_gym._link.noise import fill_normals

# The columns of `State.counters`: the link's place, and from PILOTS on its latest round.
SLOT, N_SLOTS, LEFT, STEERED, PILOTS, DATA_SYMBOLS, SLOT_ENDED, ALARM, N_COUNTERS = range(9)
FINE = -1
_PART_STD = np.sqrt(0.5 / np.arange(1, layout.MAX_REPEATS + 1))
"""The noise in the real or imaginary part of the mean of 1, 2, … pilots, in units of σ."""


class State(NamedTuple):
    """Every link's episode and its place in it.

    Attributes:
        gain: α, `[link, slot, path]`.
        aod: φ, `[link, slot, path]`.
        aoa: ψ, `[link, slot, path]`.
        e_tx: The open slot's steering vectors, `[link·paths + path, (real, imag), antenna]`.
        e_rx: The same at the receiver.
        counters: `[link, N_COUNTERS]`.
        noise: The state of each link's stream of noise, `[link, STATE_WORDS]`.
        handed_paths: How many paths an acquisition hands over.
        handover_std: The standard deviation of a handed-over gain's complex error.
    """

    gain: np.ndarray
    aod: np.ndarray
    aoa: np.ndarray
    e_tx: np.ndarray
    e_rx: np.ndarray
    counters: np.ndarray
    noise: np.ndarray
    handed_paths: int
    handover_std: float


@kernel
def play(
    packed: Packed,
    plain_state: tuple[Any, ...],
    action_sizes: np.ndarray,
    actions: np.ndarray,
    links: np.ndarray,
    observations: np.ndarray,
    rewards: np.ndarray,
) -> int:
    """Play the action of each of `links`, writing to zeroed outputs.

    Returns FINE or, having changed nothing, the first link with an invalid action.
    """
    for link in links:
        invalid = False
        for i in range(len(action_sizes)):
            invalid |= (actions[link, i] < 0) | (actions[link, i] >= action_sizes[i])
        if invalid:
            return link

    hardware, state = unpack(packed), State(*plain_state)
    counters = state.counters
    probes = np.empty((3, hardware.max_pairs), np.uint32)  # an unsigned index needs no sign test
    values = np.empty(hardware.max_pairs, np.complex128)
    normals, scratch = np.empty(2 * hardware.max_pairs), _scratch(hardware)
    for link in links:
        kind = actions[link, layout.KIND]
        if kind == REACQUIRE:
            count = expand_sweep(hardware, 1, probes)
        else:
            count = expand(hardware, actions[link, layout.ACTION_HEAD :], probes)
        pilots = 0
        for pair in range(count):
            pilots += probes[2, pair]
        cost = pilots + FEEDBACK_SYMBOLS if count or kind != TRANSMIT else 0

        counters[link, ALARM] = kind == REACQUIRE or actions[link, layout.ALARM]
        counters[link, DATA_SYMBOLS] = counters[link, LEFT] if kind == TRANSMIT else 0
        counters[link, SLOT_ENDED] = kind == TRANSMIT or cost > counters[link, LEFT]
        if kind == TRANSMIT:
            serve = actions[link, layout.SERVE_TX], actions[link, layout.SERVE_RX]
            snr = _served_power(hardware, state, link, serve) / hardware.noise_std**2
            rewards[link] = counters[link, LEFT] / hardware.slot_symbols * np.log2(1 + snr)
        elif counters[link, SLOT_ENDED]:
            count = pilots = cost = 0
        if counters[link, SLOT_ENDED]:
            counters[link, SLOT] += 1
            counters[link, LEFT] = hardware.slot_symbols
        if cost > counters[link, LEFT]:  # probes longer than a slot forfeit it
            count = pilots = 0
        counters[link, LEFT] = max(counters[link, LEFT] - cost, 0)
        counters[link, PILOTS] = pilots if counters[link, SLOT] < counters[link, N_SLOTS] else 0

        if counters[link, SLOT_ENDED] or not counters[link, STEERED]:
            _steer_paths(state, link)
        _sound(hardware, state, link, probes, values[:count], scratch)
        fill_normals(state.noise, link, normals[: 2 * count])
        _write_pilots(hardware, probes, values[:count], normals, observations[link])
        observations[link, layout.COUNT] = count / hardware.max_pairs
        observations[link, layout.SYMBOLS_LEFT] = counters[link, LEFT] / hardware.slot_symbols
        observations[link, layout.NEW_SLOT] = counters[link, SLOT_ENDED]
        if kind == REACQUIRE and count:
            observations[link, layout.ACQUIRED] = 1
            _hand_over(hardware, state, link, observations)
    return FINE


class _Scratch(NamedTuple):
    """Each beam's response to a path, and which path that is."""

    at_tx: np.ndarray
    at_rx: np.ndarray
    tx_owner: np.ndarray
    rx_owner: np.ndarray


@kernel
def _scratch(hardware: Hardware) -> _Scratch:
    tx, rx = hardware.tx.weights, hardware.rx.weights
    return _Scratch(
        np.empty(len(tx), np.complex128),
        np.empty(len(rx), np.complex128),
        np.full(len(tx), -1, np.int32),
        np.full(len(rx), -1, np.int32),
    )


@inlined
def _slot(state: State, link: int) -> int:
    """After the last slot the channel holds still, so that the final observation is a real one."""
    return min(state.counters[link, SLOT], state.counters[link, N_SLOTS] - 1)


@inlined
def _steer_paths(state: State, link: int) -> None:
    """Once a slot, for all its rounds and its data."""
    slot, n_paths = _slot(state, link), state.gain.shape[2]
    for path in range(n_paths):
        if state.gain[link, slot, path] != 0:
            steer(np.cos(state.aod[link, slot, path]), state.e_tx, link * n_paths + path)
            steer(np.cos(state.aoa[link, slot, path]), state.e_rx, link * n_paths + path)
    state.counters[link, STEERED] = True


@inlined
def _served_power(hardware: Hardware, state: State, link: int, serve: tuple[int, int]) -> float:
    """|wᴴHf|²."""
    slot, n_paths, value = _slot(state, link), state.gain.shape[2], 0j
    for path in range(n_paths):
        if state.gain[link, slot, path] != 0:
            at_tx = inner(hardware.tx.weights, serve[0], state.e_tx, link * n_paths + path)
            at_rx = inner(hardware.rx.weights, serve[1], state.e_rx, link * n_paths + path)
            value += state.gain[link, slot, path] * at_rx * at_tx.conjugate()
    return power(value)


@inlined
def _sound(
    hardware: Hardware,
    state: State,
    link: int,
    probes: np.ndarray,
    values: np.ndarray,
    scratch: _Scratch,
) -> None:
    """wᴴHf = Σ α (wᴴe_r)(e_tᴴf) on each pair, each beam's response being computed once."""
    at_tx, at_rx, tx_owner, rx_owner = scratch
    slot, n_paths = _slot(state, link), state.gain.shape[2]
    values[:] = 0
    for path in range(n_paths if len(values) else 0):
        gain, owner = state.gain[link, slot, path], link * n_paths + path
        if gain == 0:
            continue
        for pair in range(len(values)):
            tx, rx = probes[0, pair], probes[1, pair]
            if tx_owner[tx] != owner:
                tx_owner[tx] = owner
                at_tx[tx] = gain * inner(hardware.tx.weights, tx, state.e_tx, owner).conjugate()
            if rx_owner[rx] != owner:
                rx_owner[rx] = owner
                at_rx[rx] = inner(hardware.rx.weights, rx, state.e_rx, owner)
            values[pair] += at_tx[tx] * at_rx[rx]


@inlined
def _clip(value: float) -> float:
    return min(max(value, -PILOT_BOUND), PILOT_BOUND)


@inlined
def _write_pilots(
    hardware: Hardware,
    probes: np.ndarray,
    values: np.ndarray,
    normals: np.ndarray,
    observation: np.ndarray,
) -> None:
    """Add CN(0, σ² / repeats) noise to each value, and write it with its beams."""
    last_tx, last_rx = len(hardware.tx.weights) - 1, len(hardware.rx.weights) - 1
    for pair in range(len(values)):
        at = layout.OBSERVATION_HEAD + pair * layout.PILOT_SIZE
        std = hardware.noise_std * _PART_STD[probes[2, pair] - 1]
        real = values[pair].real + std * normals[2 * pair]
        imag = values[pair].imag + std * normals[2 * pair + 1]
        observation[at + layout.REAL] = _clip(real / hardware.pilot_scale)
        observation[at + layout.IMAG] = _clip(imag / hardware.pilot_scale)
        observation[at + layout.TX_BEAM] = probes[0, pair] / last_tx
        observation[at + layout.RX_BEAM] = probes[1, pair] / last_rx
        observation[at + layout.REPEATS] = probes[2, pair] / layout.MAX_REPEATS


@kernel
def _hand_over(hardware: Hardware, state: State, link: int, observations: np.ndarray) -> None:
    """The paper's acquisition: the paths in their order, or the strongest if there are too many."""
    slot, normals = _slot(state, link), np.empty(2 * state.handed_paths)
    fill_normals(state.noise, link, normals)
    gains = state.gain[link, slot].copy()
    for place in range(min(state.handed_paths, len(gains))):
        path = place if len(gains) <= state.handed_paths else np.argmax(np.abs(gains))
        if gains[path] == 0:
            continue
        error = complex(normals[2 * place], normals[2 * place + 1])
        gain = (gains[path] + state.handover_std * 0.5**0.5 * error) / hardware.pilot_scale
        gains[path] = 0
        at = layout.OBSERVATION_HEAD + hardware.max_pairs * layout.PILOT_SIZE
        at += place * layout.PATH_SIZE
        observations[link, at + layout.REAL] = _clip(gain.real)
        observations[link, at + layout.IMAG] = _clip(gain.imag)
        observations[link, at + layout.AOD] = (state.aod[link, slot, path] / np.pi + 1) % 2 - 1
        observations[link, at + layout.AOA] = (state.aoa[link, slot, path] / np.pi + 1) % 2 - 1
