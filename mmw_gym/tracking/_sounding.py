"""The measurement model that every estimator shares: pilots, a path's signature, its slopes."""

from typing import NamedTuple

import numpy as np

from mmw_gym._channel.paths import steer
from mmw_gym._jit import inlined, kernel
from mmw_gym._link.beams import inner, power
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
    if not isinstance(pilots, Pilots):
        raise ValueError(
            f"pilots is a {type(pilots).__name__}: give Pilots, as radio.read(observation).pilots"
        )
    values = np.ascontiguousarray(pilots.values, complex)
    probes = _whole_numbers(pilots[1:])
    if probes is None or values.ndim != 1 or probes.shape != (3, len(values)):
        shapes = ", ".join(str(np.shape(field)) for field in pilots)
        raise ValueError(
            f"pilots whose fields have the shapes {shapes}: "
            "give a whole-number tx, rx and repeats for each value"
        )
    n_tx, n_rx = len(radio.tx.weights), len(radio.rx.weights)
    if (bad := _first_invalid(values, probes, n_tx, n_rx)) < len(values):
        raise ValueError(
            f"pilot {bad} has the value {values[bad]} and (tx, rx, repeats) = "
            f"{tuple(probes[:, bad].tolist())}: give a finite value, beams below {n_tx} and "
            f"{n_rx}, and at least one repeat"
        )
    return values, probes


def _whole_numbers(fields: tuple[np.ndarray, ...]) -> np.ndarray | None:
    try:
        given = np.array(fields)
        if given.dtype == np.int64:
            return given
        with np.errstate(invalid="ignore"):
            whole = given.astype(np.int64)
    except (TypeError, ValueError, OverflowError):
        return None
    return whole if np.array_equal(whole, given) else None


@kernel
def _first_invalid(values: np.ndarray, probes: np.ndarray, n_tx: int, n_rx: int) -> int:
    first = len(values)
    for pair in range(len(values)):  # with no branch, this vectorises
        tx, rx, repeats = probes[0, pair], probes[1, pair], probes[2, pair]
        known = (tx >= 0) & (tx < n_tx) & (rx >= 0) & (rx < n_rx) & (repeats > 0)
        first = min(first, len(values) if known & np.isfinite(values[pair]) else pair)
    return first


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
def loudest_pair(values: np.ndarray) -> int:
    best = 0
    for pair in range(len(values)):
        if power(values[pair]) > power(values[best]):
            best = pair
    return best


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
def differentiate(vectors: np.ndarray, row: int, target: int, factor: float) -> None:
    """Write `factor` times a steering vector's derivative by the cosine, −jπk·e[k], to `target`."""
    for k in range(vectors.shape[2]):
        vectors[target, 0, k] = factor * np.pi * k * vectors[row, 1, k]
        vectors[target, 1, k] = -factor * np.pi * k * vectors[row, 0, k]


@inlined
def _with_slope(weights: np.ndarray, beams: np.ndarray, cosine: float, slope: bool) -> np.ndarray:
    """wᴴe(cosine) and, if asked, its derivative by the cosine, `[beam, 2]`."""
    vectors = np.empty((2, 2, weights.shape[2]))
    steer(cosine, vectors, 0)
    differentiate(vectors, 0, 1, 1.0)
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
    at_tx = _with_slope(hardware.tx.weights, s.tx_beams, cos_tx, slopes)
    at_rx = _with_slope(hardware.rx.weights, s.rx_beams, cos_rx, slopes)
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
