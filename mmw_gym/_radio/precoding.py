"""The beams and the precoder for a channel matrix, and the most rate that any could reach."""

import numpy as np

from mmw_gym._radio.codebook import Codebook, shifters_of
from mmw_gym._radio.shifters import realise_all

_REFINEMENTS = 3
"""Passes of fitting each beam to what the others leave. More add under 0.001 of the capacity."""
_ROTATIONS = np.arange(8) / 8
"""Common phases to try, in steps of the shifters: they change nothing but the rounding."""
_NEGLIGIBLE = 1e-6
"""Of an amplitude, against the largest: what is left of a beam that another repeats."""


def water_filling(gains: np.ndarray) -> np.ndarray:
    """The shares of the power that maximise Σ log(1 + share·gain), along the last axis.

    `gains` fall along that axis.
    """
    floors = 1 / np.maximum(gains, 1e-100)
    floors = floors - floors[..., :1]
    levels = (1 + floors.cumsum(axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return (levels.min(axis=-1, keepdims=True) - floors).clip(min=0)


def capacity(matrices: np.ndarray, noise_var: float, streams: int) -> np.ndarray:
    """Bits a symbol by water-filling on the `streams` largest singular values of each H."""
    gains = np.linalg.svd(matrices, compute_uv=False)[..., :streams] ** 2 / noise_var
    return np.log2(1 + water_filling(gains) * gains).sum(axis=-1)


def beams_for(
    matrix: np.ndarray, tx: Codebook, rx: Codebook, chains: tuple[int, int], noise_var: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each end's beams span H's best streams as nearly as they can; the precoder water-fills."""
    if not (largest := np.abs(matrix).max()):
        matrix, largest = np.ones_like(matrix), 1.0  # with no path, any beams will do
    matrix, noise_var = matrix / largest, noise_var / largest / largest
    first: tuple[int | None, ...] = None, None
    if tx.beamforming == "codebook":
        table = tx.weights[: tx.n_directions] @ matrix.T @ rx.weights[: rx.n_directions].conj().T
        first = divmod(int(np.abs(table).argmax()), rx.n_directions)
    tx_beams, f = _fit(tx, _streams(matrix, min(chains), noise_var), chains[0], first[0])
    span, to_span = _orthonormal(f)
    reached = matrix @ span
    received = reached @ _streams(reached, min(chains), noise_var)
    rx_beams, w = _fit(rx, received, chains[1], first[1])
    effective = _orthonormal(w)[0].conj().T @ reached
    return tx_beams, rx_beams, to_span @ _streams(effective, min(chains), noise_var)


def _streams(matrix: np.ndarray, most: int, noise_var: float) -> np.ndarray:
    """The best X for `matrix`: its right singular vectors, each with its share of the power."""
    _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
    shares = water_filling(values[:most] ** 2 / noise_var)
    count = np.count_nonzero(shares)
    return vectors[:count].conj().T * np.sqrt(shares[:count])


def _orthonormal(beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis Q of the span of the columns, and C with Q = beams·C."""
    basis, values, vectors = np.linalg.svd(beams, full_matrices=False)
    rank = np.count_nonzero(values > _NEGLIGIBLE * values[0])
    return basis[:, :rank], vectors[:rank].conj().T / values[:rank]


def _fit(
    book: Codebook, target: np.ndarray, chains: int, first: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Beams F that make ‖target − F·B‖ small for some B: as `transmit` takes them, and as columns.

    Each new beam is the one nearest to the strongest part of what the earlier ones leave. Own
    beams are then refitted in turn. `first` is the first beam of a codebook, or None for own beams.
    """
    beams, left = np.empty((chains, len(target)), complex), target
    numbers, narrow = [first], book.weights[: book.n_directions]
    for chain in range(chains):
        if chain:
            left = target - beams[:chain].T @ _mixing(beams[:chain], target)
            if np.abs(left).max() < _NEGLIGIBLE * np.abs(target).max():
                left = target  # only rounding is left, which must not steer a spare chain
        if first is None:
            products = left.conj().T @ left  # one step of the power method
            beams[chain] = _nearest(book, left @ products[:, products.diagonal().real.argmax()])
        else:
            if chain:
                numbers.append(int(np.square(np.abs(narrow @ left.conj())).sum(axis=1).argmax()))
            beams[chain] = narrow[numbers[-1]]
    if first is not None:
        return np.array(numbers), beams.T
    for _ in range(_REFINEMENTS if chains > 1 else 0):
        mixing = _mixing(beams, target)
        pull, overlap = mixing.conj() @ target.T, mixing.conj() @ mixing.T
        overlap.flat[:: chains + 1] = 0
        for chain in range(chains):
            beams[chain] = _nearest(book, pull[chain] - overlap[chain] @ beams)
    return beams, beams.T


def _nearest(book: Codebook, wanted: np.ndarray) -> np.ndarray:
    """The own beam f with nearly the largest |fᴴ·wanted|. For zeros, any will do."""
    shifters = *_, step = shifters_of(book)
    asked = np.outer(np.exp(1j * step * _ROTATIONS), wanted) if step else np.array([wanted])
    beams = np.empty_like(asked)
    if realise_all(shifters, asked, beams) >= 0:
        return book.weights[0]
    return beams[np.abs(beams.conj() @ wanted).argmax() if step else 0]


def _mixing(beams: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The least-squares B, where F has `beams` as its columns. Equal beams share their part."""
    products = beams.conj() @ beams.T
    products.flat[:: len(beams) + 1] += _NEGLIGIBLE**2
    return np.linalg.solve(products, beams.conj() @ target)
