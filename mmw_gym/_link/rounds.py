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

# The columns of `State.counters`. The last four describe the latest round.
SLOT, N_SLOTS, LEFT, NOISE_USED, PILOTS, DATA_SYMBOLS, SLOT_ENDED, ALARM, N_COUNTERS = range(9)
FINE, NOISE_LOW = -1, -2


class State(NamedTuple):
    """Every link's episode and its place in it.

    Attributes:
        gain: α, `[link, slot, path]`.
        aod: φ, `[link, slot, path]`.
        aoa: ψ, `[link, slot, path]`.
        counters: `[link, N_COUNTERS]`.
        noise: Standard normals drawn ahead, `[link, pool]`.
        noise_reserve: The most normals that one round can use.
        handed_paths: How many paths an acquisition hands over.
        handover_std: The standard deviation of a handed-over gain's complex error.
    """

    gain: np.ndarray
    aod: np.ndarray
    aoa: np.ndarray
    counters: np.ndarray
    noise: np.ndarray
    noise_reserve: int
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

    Returns FINE, NOISE_LOW, or, having changed nothing, the first link with an invalid action.
    """
    for link in links:
        invalid = False
        for i in range(len(action_sizes)):
            invalid |= (actions[link, i] < 0) | (actions[link, i] >= action_sizes[i])
        if invalid:
            return link

    hardware, state = unpack(packed), State(*plain_state)
    counters, status = state.counters, FINE
    probes = np.empty((3, hardware.max_pairs), np.int64)
    values = np.empty(hardware.max_pairs, np.complex128)
    scratch = _scratch(hardware)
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
            snr = _served_power(hardware, state, link, serve, scratch) / hardware.noise_std**2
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

        _sound(hardware, state, link, probes, values[:count], scratch)
        _write_pilots(hardware, state, link, probes, values[:count], observations)
        observations[link, layout.COUNT] = count / hardware.max_pairs
        observations[link, layout.SYMBOLS_LEFT] = counters[link, LEFT] / hardware.slot_symbols
        observations[link, layout.NEW_SLOT] = counters[link, SLOT_ENDED]
        if kind == REACQUIRE and count:
            observations[link, layout.ACQUIRED] = 1
            _hand_over(hardware, state, link, observations)
        if counters[link, NOISE_USED] + state.noise_reserve > state.noise.shape[1]:
            status = NOISE_LOW
    return status


class _Scratch(NamedTuple):
    """One path's steering vectors, and its response on the beams met so far."""

    e_tx: np.ndarray
    e_rx: np.ndarray
    at_tx: np.ndarray
    at_rx: np.ndarray
    tx_owner: np.ndarray
    rx_owner: np.ndarray


@kernel
def _scratch(hardware: Hardware) -> _Scratch:
    tx, rx = hardware.tx.weights, hardware.rx.weights
    return _Scratch(
        np.empty((1, 2, tx.shape[2])),
        np.empty((1, 2, rx.shape[2])),
        np.empty(len(tx), np.complex128),
        np.empty(len(rx), np.complex128),
        np.full(len(tx), -1),
        np.full(len(rx), -1),
    )


@inlined
def _slot(state: State, link: int) -> int:
    """After the last slot the channel holds still, so that the final observation is a real one."""
    return min(state.counters[link, SLOT], state.counters[link, N_SLOTS] - 1)


@inlined
def _served_power(
    hardware: Hardware, state: State, link: int, serve: tuple[int, int], scratch: _Scratch
) -> float:
    """|wᴴHf|²."""
    slot, value = _slot(state, link), 0j
    for path in range(state.gain.shape[2]):
        if state.gain[link, slot, path] != 0:
            steer(np.cos(state.aod[link, slot, path]), scratch.e_tx, 0)
            steer(np.cos(state.aoa[link, slot, path]), scratch.e_rx, 0)
            at_tx = inner(hardware.tx.weights, serve[0], scratch.e_tx, 0)
            at_rx = inner(hardware.rx.weights, serve[1], scratch.e_rx, 0)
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
    e_tx, e_rx, at_tx, at_rx, tx_owner, rx_owner = scratch
    slot, n_paths = _slot(state, link), state.gain.shape[2]
    values[:] = 0
    for path in range(n_paths if len(values) else 0):
        gain, owner = state.gain[link, slot, path], link * n_paths + path
        if gain == 0:
            continue
        steer(np.cos(state.aod[link, slot, path]), e_tx, 0)
        steer(np.cos(state.aoa[link, slot, path]), e_rx, 0)
        for pair in range(len(values)):
            tx, rx = probes[0, pair], probes[1, pair]
            if tx_owner[tx] != owner:
                tx_owner[tx] = owner
                at_tx[tx] = gain * inner(hardware.tx.weights, tx, e_tx, 0).conjugate()
            if rx_owner[rx] != owner:
                rx_owner[rx] = owner
                at_rx[rx] = inner(hardware.rx.weights, rx, e_rx, 0)
            values[pair] += at_tx[tx] * at_rx[rx]


@inlined
def _clip(value: float) -> float:
    return min(max(value, -PILOT_BOUND), PILOT_BOUND)


@inlined
def _write_pilots(
    hardware: Hardware,
    state: State,
    link: int,
    probes: np.ndarray,
    values: np.ndarray,
    observations: np.ndarray,
) -> None:
    """Add CN(0, σ² / repeats) noise to each value, and write it with its beams."""
    used, noise = state.counters[link, NOISE_USED], state.noise
    last_tx, last_rx = len(hardware.tx.weights) - 1, len(hardware.rx.weights) - 1
    for pair in range(len(values)):
        at = layout.OBSERVATION_HEAD + pair * layout.PILOT_SIZE
        std = hardware.noise_std * np.sqrt(0.5 / probes[2, pair])
        real = values[pair].real + std * noise[link, used + 2 * pair]
        imag = values[pair].imag + std * noise[link, used + 2 * pair + 1]
        observations[link, at + layout.REAL] = _clip(real / hardware.pilot_scale)
        observations[link, at + layout.IMAG] = _clip(imag / hardware.pilot_scale)
        observations[link, at + layout.TX_BEAM] = probes[0, pair] / last_tx
        observations[link, at + layout.RX_BEAM] = probes[1, pair] / last_rx
        observations[link, at + layout.REPEATS] = probes[2, pair] / layout.MAX_REPEATS
    state.counters[link, NOISE_USED] += 2 * len(values)


@kernel
def _hand_over(hardware: Hardware, state: State, link: int, observations: np.ndarray) -> None:
    """The paper's acquisition: the paths in their order, or the strongest if there are too many."""
    slot, used = _slot(state, link), state.counters[link, NOISE_USED]
    gains = state.gain[link, slot].copy()
    for place in range(min(state.handed_paths, len(gains))):
        path = place if len(gains) <= state.handed_paths else np.argmax(np.abs(gains))
        if gains[path] == 0:
            continue
        error = complex(
            state.noise[link, used + 2 * place], state.noise[link, used + 2 * place + 1]
        )
        gain = (gains[path] + state.handover_std * 0.5**0.5 * error) / hardware.pilot_scale
        gains[path] = 0
        at = layout.OBSERVATION_HEAD + hardware.max_pairs * layout.PILOT_SIZE
        at += place * layout.PATH_SIZE
        observations[link, at + layout.REAL] = _clip(gain.real)
        observations[link, at + layout.IMAG] = _clip(gain.imag)
        observations[link, at + layout.AOD] = (state.aod[link, slot, path] / np.pi + 1) % 2 - 1
        observations[link, at + layout.AOA] = (state.aoa[link, slot, path] / np.pi + 1) % 2 - 1
    state.counters[link, NOISE_USED] += 2 * state.handed_paths
