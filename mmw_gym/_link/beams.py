"""Kernels that say which beams a window holds, and what a beam makes of a path."""

import numpy as np

from mmw_gym._channel.paths import steer
from mmw_gym._jit import inlined, kernel
from mmw_gym._link.layout import (
    EXTRA_REPEATS,
    FIRST,
    OFF,
    OFFSETS,
    PATTERN,
    RX,
    RX_LEVEL,
    SWEEP,
    TX,
    TX_LEVEL,
    WINDOW_SIZE,
    End,
    Hardware,
    Packed,
)


@inlined
def unpack(packed: Packed) -> Hardware:
    return Hardware(End(*packed[0]), End(*packed[1]), packed[2], packed[3], packed[4], packed[5])


@inlined
def wrap(direction: int, n_directions: int) -> int:
    """`direction % n_directions` for a nearby direction, without a division."""
    while direction < 0:
        direction += n_directions
    while direction >= n_directions:
        direction -= n_directions
    return direction


@inlined
def expand_sweep(hardware: Hardware, repeats: int, probes: np.ndarray) -> int:
    """Write the sweep in the paper's order, the receive beam varying fastest."""
    count = 0
    for tx in hardware.tx.sweep:
        for rx in hardware.rx.sweep:
            probes[0, count], probes[1, count], probes[2, count] = tx, rx, repeats
            count += 1
    return count


@inlined
def expand(hardware: Hardware, windows: np.ndarray, probes: np.ndarray) -> int:
    """Write the flat `windows` to `probes`, `[(tx beam, rx beam, repeats), pair]`; count them."""
    n_tx, n_rx = hardware.tx.n_directions, hardware.rx.n_directions
    count = 0
    for at in range(0, len(windows), WINDOW_SIZE):
        pattern, repeats = windows[at + PATTERN], windows[at + EXTRA_REPEATS] + 1
        if pattern == OFF:
            continue
        if pattern == SWEEP:
            return expand_sweep(hardware, repeats, probes)
        tx_level, rx_level = windows[at + TX_LEVEL], windows[at + RX_LEVEL]
        for row in range(FIRST[pattern], FIRST[pattern + 1]):
            tx = windows[at + TX] + OFFSETS[row, 0] * hardware.tx.half_width[tx_level]
            rx = windows[at + RX] + OFFSETS[row, 1] * hardware.rx.half_width[rx_level]
            probes[0, count] = tx_level * n_tx + wrap(tx, n_tx)
            probes[1, count] = rx_level * n_rx + wrap(rx, n_rx)
            probes[2, count] = repeats
            count += 1
    return count


@inlined
def inner(weights: np.ndarray, beam: int, vectors: np.ndarray, row: int) -> complex:
    """wᴴe as a plain sum, which has none of the closed form's 0/0 points."""
    real = imag = 0.0
    for k in range(weights.shape[2]):
        real += weights[beam, 0, k] * vectors[row, 0, k] + weights[beam, 1, k] * vectors[row, 1, k]
        imag += weights[beam, 0, k] * vectors[row, 1, k] - weights[beam, 1, k] * vectors[row, 0, k]
    return complex(real, imag)


@inlined
def power(value: complex) -> float:
    return value.real**2 + value.imag**2


@kernel
def _narrow_responses(weights: np.ndarray, n_directions: int, cosines: np.ndarray) -> np.ndarray:
    """wᴴe of each path on each narrow beam, `[path, (real, imag), direction]`."""
    vector = np.empty((1, 2, weights.shape[2]))
    responses = np.empty((len(cosines), 2, n_directions))
    for path in range(len(cosines)):
        steer(cosines[path], vector, 0)
        for beam in range(n_directions):
            response = inner(weights, beam, vector, 0)
            responses[path, 0, beam], responses[path, 1, beam] = response.real, response.imag
    return responses


@kernel
def best_pair(
    hardware: Hardware, gain: np.ndarray, cos_tx: np.ndarray, cos_rx: np.ndarray
) -> tuple[int, int, float]:
    """The narrow pair (tx, rx) with the largest |wᴴHf|², and that value.

    The search is exact. It skips a transmit beam only if Σ|α·e_tᴴf| cannot beat the best so far.
    """
    at_tx = _narrow_responses(hardware.tx.weights, hardware.tx.n_directions, cos_tx)
    at_rx = _narrow_responses(hardware.rx.weights, hardware.rx.n_directions, cos_rx)
    bound, row = np.zeros(at_tx.shape[2]), np.empty((2, at_rx.shape[2]))
    for path in range(len(gain)):
        size = power(gain[path])
        for tx in range(len(bound)):
            bound[tx] += np.sqrt(size * (at_tx[path, 0, tx] ** 2 + at_tx[path, 1, tx] ** 2))
    best_tx, best_rx, best = 0, 0, 0.0
    first = int(np.argmax(bound))
    for step in range(len(bound)):
        tx = wrap(first + step, len(bound))
        if bound[tx] ** 2 <= best:
            continue
        row.fill(0)
        for path in range(len(gain)):
            sent = gain[path] * complex(at_tx[path, 0, tx], -at_tx[path, 1, tx])
            for rx in range(row.shape[1]):
                value = sent * complex(at_rx[path, 0, rx], at_rx[path, 1, rx])
                row[0, rx] += value.real
                row[1, rx] += value.imag
        for rx in range(row.shape[1]):
            if row[0, rx] ** 2 + row[1, rx] ** 2 > best:
                best_tx, best_rx, best = tx, rx, row[0, rx] ** 2 + row[1, rx] ** 2
    return best_tx, best_rx, best


@kernel
def best_pair_by_angle(
    packed: Packed, gain: np.ndarray, aod: np.ndarray, aoa: np.ndarray
) -> tuple[int, int]:
    return best_pair(unpack(packed), gain, np.cos(aod), np.cos(aoa))[:2]
