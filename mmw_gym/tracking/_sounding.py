"""The measurement model that every estimator shares: pilots, a path's signature, its slopes."""

from typing import NamedTuple

import numpy as np

from mmw_gym._channel.paths import steer
from mmw_gym._jit import inlined, kernel
from mmw_gym._link.beams import inner
from mmw_gym._link.layout import Hardware
from mmw_gym._link.messages import Pilots
from mmw_gym._link.radio import Radio


class Sounding(NamedTuple):
    """Pilots scaled so that their noise is CN(0, 1). Gains are then in units of σ.

    Attributes:
        y: The scaled values, `[pairs]`.
        weight: √repeats, by which each pair's signal grows in that scaling.
        tx_beams: The distinct transmit beams, so that each response is computed once.
        tx_of: Each pair's index into `tx_beams`.
        rx_beams: The distinct receive beams.
        rx_of: Each pair's index into `rx_beams`.
    """

    y: np.ndarray
    weight: np.ndarray
    tx_beams: np.ndarray
    tx_of: np.ndarray
    rx_beams: np.ndarray
    rx_of: np.ndarray


def as_arrays(radio: Radio, pilots: Pilots) -> tuple[np.ndarray, np.ndarray]:
    """Check a user's pilots, and give the values and probes as the kernels take them."""
    values = np.ascontiguousarray(pilots.values, complex)
    tx, rx, repeats = (_whole_numbers(field, values.shape) for field in pilots[1:])
    n_tx, n_rx = len(radio.tx.weights), len(radio.rx.weights)
    probes = np.empty((3, len(values)), np.int64)
    if (bad := _stack(values, tx, rx, repeats, n_tx, n_rx, probes)) >= 0:
        raise ValueError(
            f"pilot {bad} has the value {values[bad]} and (tx, rx, repeats) = "
            f"{tuple(probes[:, bad].tolist())}: give a finite value, beams below {n_tx} and "
            f"{n_rx}, and at least one repeat"
        )
    return values, probes


def _whole_numbers(field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(field)
    if array.shape != shape or array.ndim != 1 or (array.dtype.kind not in "iu" and array.size):
        raise ValueError(
            f"pilots with values of the shape {shape}, and {array.dtype} of the shape "
            f"{array.shape}: give a whole-number tx, rx and repeats for each value"
        )
    return np.ascontiguousarray(array, np.int64)


@kernel
def _stack(
    values: np.ndarray,
    tx: np.ndarray,
    rx: np.ndarray,
    repeats: np.ndarray,
    n_tx: int,
    n_rx: int,
    probes: np.ndarray,
) -> int:
    """Fill `probes`. Returns the first invalid pair, or −1."""
    for pair in range(len(values)):
        probes[0, pair], probes[1, pair], probes[2, pair] = tx[pair], rx[pair], repeats[pair]
        known = 0 <= tx[pair] < n_tx and 0 <= rx[pair] < n_rx
        if not (known and repeats[pair] > 0 and np.isfinite(values[pair])):
            return pair
    return -1


@kernel
def _distinct(beams: np.ndarray, count: int, n_beams: int) -> tuple[np.ndarray, np.ndarray]:
    place = np.full(n_beams, -1, np.int32)
    distinct, index = np.empty(count, np.int64), np.empty(count, np.uint32)
    n = 0
    for pair in range(count):
        if place[beams[pair]] < 0:
            place[beams[pair]], distinct[n] = n, beams[pair]
            n += 1
        index[pair] = place[beams[pair]]
    return distinct[:n], index


@kernel
def prepare(hardware: Hardware, values: np.ndarray, probes: np.ndarray) -> Sounding:
    count = len(values)
    y, weight = np.empty(count, np.complex128), np.empty(count)
    for pair in range(count):
        weight[pair] = np.sqrt(probes[2, pair])
        y[pair] = scaled(values[pair], weight[pair] / hardware.noise_std)
    tx_beams, tx_of = _distinct(probes[0], count, len(hardware.tx.weights))
    rx_beams, rx_of = _distinct(probes[1], count, len(hardware.rx.weights))
    return Sounding(y, weight, tx_beams, tx_of, rx_beams, rx_of)


@inlined
def scaled(value: complex, factor: float) -> complex:
    """Two multiplications, where `value * factor` would make four."""
    return complex(value.real * factor, value.imag * factor)


@kernel
def responses(weights: np.ndarray, beams: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    """wᴴe(cosine), `[beam, cosine]`."""
    vector = np.empty((1, 2, weights.shape[2]))
    out = np.empty((len(beams), len(cosines)), np.complex128)
    for column in range(len(cosines)):
        steer(cosines[column], vector, 0)
        for row in range(len(beams)):
            out[row, column] = inner(weights, beams[row], vector, 0)
    return out


@inlined
def with_slope(weights: np.ndarray, beams: np.ndarray, cosine: float, slope: bool) -> np.ndarray:
    """wᴴe(cosine) and, if asked, its derivative by the cosine, `[beam, 2]`."""
    vectors = np.empty((2, 2, weights.shape[2]))
    steer(cosine, vectors, 0)
    for k in range(weights.shape[2]):  # de[k] = −jπk·e[k]
        vectors[1, 0, k] = np.pi * k * vectors[0, 1, k]
        vectors[1, 1, k] = -np.pi * k * vectors[0, 0, k]
    out = np.empty((len(beams), 2), np.complex128)
    for row in range(len(beams)):
        out[row, 0] = inner(weights, beams[row], vectors, 0)
        if slope:
            out[row, 1] = inner(weights, beams[row], vectors, 1)
    return out


@kernel
def signature(
    hardware: Hardware, s: Sounding, gain: complex, cos_tx: float, cos_rx: float, out: np.ndarray
) -> None:
    """Write one path's noiseless pilots gain·(wᴴe_r)(e_tᴴf) to `out[0]`.

    If `out` has three rows, the others get the derivatives by `cos_tx` and by `cos_rx`.
    """
    slopes = len(out) > 1
    at_tx = with_slope(hardware.tx.weights, s.tx_beams, cos_tx, slopes)
    at_rx = with_slope(hardware.rx.weights, s.rx_beams, cos_rx, slopes)
    for row in range(len(at_tx)):
        for order in range(1 + slopes):
            at_tx[row, order] = gain * at_tx[row, order].conjugate()
    for pair in range(len(s.y)):
        tx, rx = s.tx_of[pair], s.rx_of[pair]
        received = scaled(at_rx[rx, 0], s.weight[pair])
        out[0, pair] = at_tx[tx, 0] * received
        if slopes:
            out[1, pair] = at_tx[tx, 1] * received
            out[2, pair] = at_tx[tx, 0] * scaled(at_rx[rx, 1], s.weight[pair])


@kernel
def gram(rows: np.ndarray) -> np.ndarray:
    """Re(rows · rowsᴴ): the products of the rows with their real and imaginary parts stacked."""
    stacked = rows.view(np.float64)
    out = np.empty((len(rows), len(rows)))
    for i in range(len(rows)):
        for j in range(i + 1):
            total = 0.0
            for k in range(stacked.shape[1]):
                total += stacked[i, k] * stacked[j, k]
            out[i, j] = out[j, i] = total
    return out
