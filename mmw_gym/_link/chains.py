"""What own beams and several RF chains add to a round: streams of data, and correlated noise."""

import math

import numpy as np

from mmw_gym._jit import helper, kernel
from mmw_gym._radio import layout
from mmw_gym._radio.antenna import inner, times
from mmw_gym._radio.schedule import SAME_BEAM, beam_of, weights_of
from mmw_gym._radio.shifters import realise

_UNIT_NORM = (1, False, 0.0)
"""Shifters that only scale."""
_ROUNDING = 1e-9
"""What is left of a unit vector below this is rounding, and far below an observation's."""


@helper
def _orthonormalise(rows: np.ndarray, parts: np.ndarray, negligible: float) -> None:
    """Gram–Schmidt in place, so that row i was Σ parts[j, i] · rows[j]. What adds nothing is 0."""
    for i in range(len(rows)):
        for j in range(i):
            parts[j, i] = part = inner(rows[j], rows[i])
            for k in range(rows.shape[1]):
                rows[i, k] -= times(part, rows[j, k])
        parts[i, i] = length = math.sqrt(inner(rows[i], rows[i]).real)
        scale = 1 / length if length > negligible else 0.0
        for k in range(rows.shape[1]):
            rows[i, k] = complex(rows[i, k].real * scale, rows[i, k].imag * scale)


@helper
def _gather(
    codebook: np.ndarray,
    own: np.ndarray,
    link: int,
    fields: np.ndarray,
    usual: int,
    out: np.ndarray,
) -> None:
    """Copy each chain's beam to `out`: zeros if it has none, and `usual` if no chain has one."""
    none = True
    for chain in range(len(out)):
        none &= fields[chain] == layout.UNUSED
    for chain in range(len(out)):
        used = fields[chain] != layout.UNUSED
        number = beam_of(fields[chain], chain, len(codebook)) if used else usual
        beam = weights_of(codebook, own, link, np.uint32(number))
        for k in range(len(beam)):
            out[chain, k] = beam[k] if used or (none and chain == 0) else 0j


@helper
def _precode(beams: np.ndarray, precoder: np.ndarray, mixing: np.ndarray, x: np.ndarray) -> bool:
    """Write X = F·B/‖F·B‖, a stream a row. False if the beams cancel. Zeros stand for B = I."""
    given, energy = realise(_UNIT_NORM, precoder.reshape(-1), mixing.reshape(-1)), 0.0
    for stream in range(len(beams)):
        for k in range(beams.shape[1]):
            x[stream, k] = 0j if given else beams[stream, k]
            for chain in range(len(beams) if given else 0):
                x[stream, k] += times(mixing[chain, stream], beams[chain, k])
        energy += inner(x[stream], x[stream]).real
    return energy >= _ROUNDING**2 and realise(_UNIT_NORM, x.reshape(-1), x.reshape(-1))


@kernel
def form_streams(
    tx_chains: int,
    rx_chains: int,
    f: np.ndarray,
    w: np.ndarray,
    rows: np.ndarray,
    precoders: np.ndarray,
    links: np.ndarray,
    counts: np.ndarray,
    data: np.ndarray,
    own_f: np.ndarray,
    own_w: np.ndarray,
) -> None:
    """List the data's pairs: each column of X = F·B/‖F·B‖, with each of a basis Q of W's span.

    X and Q take the place of the chains' own weights. A single pair of the codebook stays as it is.
    """
    beams = np.empty((tx_chains, f.shape[1]), f.dtype)
    mixing = np.empty((tx_chains, tx_chains), f.dtype)
    basis = np.empty((rx_chains, w.shape[1]), w.dtype)
    parts = np.empty((rx_chains, rx_chains), w.dtype)
    for link in links:
        count, in_use = counts[link], False
        for chain in range(max(tx_chains, rx_chains)):
            in_use |= rows[link, chain, layout.ROW_TX] != 0 or rows[link, chain, layout.ROW_RX] != 0
        if not (count.streams and in_use):
            continue
        _gather(f, own_f, link, rows[link, :, layout.ROW_TX], data[link, 0].tx, beams)
        _gather(w, own_w, link, rows[link, :, layout.ROW_RX], data[link, 0].rx, basis)
        if not _precode(beams, precoders[link], mixing, own_f[link, :tx_chains]):
            count.streams = 0
            continue
        _orthonormalise(basis, parts, SAME_BEAM)
        count.streams, count.combiners = tx_chains, rx_chains
        for chain in range(rx_chains):
            for k in range(w.shape[1]):
                own_w[link, chain, k] = basis[chain, k]
            for stream in range(tx_chains):
                pair = data[link, stream * rx_chains + chain]
                pair.tx, pair.rx = len(f) + stream, len(w) + chain


@kernel
def separate_streams(
    noise_std: float, links: np.ndarray, counts: np.ndarray, data: np.ndarray
) -> None:
    """Replace G = QᴴHX by a value for each stream, with Π (1 + |value|²/σ²) = det(I + GᴴG/σ²).

    That determinant is Π |r_ii|² in the QR decomposition of G/σ over I. Each r_ii² − 1 is the
    SINR of a stream once the later ones are cancelled.
    """
    for link in links:
        streams, combiners = counts[link].streams, counts[link].combiners
        if streams * combiners < 2:
            continue
        columns = np.empty((streams, combiners + streams), np.complex128)
        parts = np.empty((streams, streams), np.complex128)
        for stream in range(streams):
            for k in range(combiners):
                value = data[link, stream * combiners + k].value
                columns[stream, k] = complex(value.real / noise_std, value.imag / noise_std)
            for k in range(streams):
                columns[stream, combiners + k] = k == stream
        _orthonormalise(columns, parts, 0.0)
        for stream in range(streams):
            sinr = max(parts[stream, stream].real ** 2 - 1, 0.0)
            data[link, stream].value = noise_std * math.sqrt(sinr)


@helper
def _colour(r: np.ndarray, n: int, each: int, normals: np.ndarray) -> None:
    """v ← Rᴴv in place, where each of `n` pairs in turn has `each` real and imaginary parts."""
    for draw in range(0, each, 2):
        for i in range(n - 1, 0, -1):  # from the last, which needs the others unchanged
            mixed = 0j
            for j in range(i + 1):
                white = complex(normals[draw + j * each], normals[draw + j * each + 1])
                mixed += times(r[j, i].conjugate(), white)
            normals[draw + i * each], normals[draw + i * each + 1] = mixed.real, mixed.imag


@kernel
def correlate_noise(
    chains: int,
    has_phase: bool,
    w: np.ndarray,
    own_w: np.ndarray,
    links: np.ndarray,
    counts: np.ndarray,
    pilots: np.ndarray,
    normals: np.ndarray,
    used: np.ndarray,
) -> None:
    """Give the normals that the pairs of one symbol are about to use the covariance WᴴW = RᴴR."""
    beams, r = np.empty((chains, w.shape[1]), w.dtype), np.empty((chains, chains), w.dtype)
    for link in links:
        pairs, first, at = pilots[link, : counts[link].pairs], 0, used[link]
        while first < len(pairs):
            n = 0
            while first + n < len(pairs) and pairs[first + n].symbol == pairs[first].symbol:
                beam = weights_of(w, own_w, link, pairs[first + n].rx)
                for k in range(len(beam)):
                    beams[n, k] = beam[k]
                n += 1
            _orthonormalise(beams[:n], r, _ROUNDING)
            each = 2 if has_phase else 2 * pairs[first].repeats  # as `add_noise` takes them
            _colour(r, n, each, normals[link, at:])
            first, at = first + n, at + n * each
