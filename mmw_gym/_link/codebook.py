"""The constant-modulus beams that one end of the link can form."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

DIRECTIONS_PER_BEAMWIDTH = 4
_PATTERN_POINTS = 32  # to a beamwidth: enough that no null hides between two


@dataclass(frozen=True, eq=False)
class Codebook:
    """Beams of every width, pointing at every direction of a fine grid.

    A *direction* is an index into `cosines`. A beam of *level* k covers 2ᵏ beamwidths, a beamwidth
    being 2/n in the cosine. A *beam* is the number `level * n_directions + direction`, so a narrow
    beam's number is its direction. The cosine wraps: −1 and +1 are one direction.

    Attributes:
        cosines: The fine grid, `[n_directions]`, uniform from −1.
        weights: The unit-norm antenna weights of each beam, complex `[n_beams, n_antennas]`.
        sweep: The directions of the paper's sweep: the centres of equal bins of the cosine.
        half_width: Half the width of each level's beams, in directions, `[n_levels]`.
    """

    cosines: np.ndarray
    weights: np.ndarray
    sweep: np.ndarray
    half_width: np.ndarray

    @property
    def n_directions(self) -> int:
        return len(self.cosines)

    @property
    def n_levels(self) -> int:
        return len(self.half_width)

    def direction(self, cosine: ArrayLike) -> np.ndarray:
        """The direction nearest to each cosine."""
        if not (np.abs(cosine) <= 3).all():  # a step past ±1 wraps, but degrees are a mistake
            raise ValueError(f"cosine={cosine!r}: give the cosine of the angle, from −1 to 1")
        steps = np.rint((np.asarray(cosine) + 1) * self.n_directions / 2)
        return steps.astype(np.int64) % self.n_directions


@lru_cache(maxsize=16)
def make_codebook(n_antennas: int, sweep_beams: int, phase_bits: int | None) -> Codebook:
    # The coarsest grid that is fine enough and also holds every beam of the sweep.
    half_bin = -(-DIRECTIONS_PER_BEAMWIDTH * n_antennas // (2 * sweep_beams))
    n_directions = 2 * sweep_beams * half_bin
    cosines = np.arange(n_directions) * 2 / n_directions - 1
    widths = 2 ** np.arange((n_antennas - 1).bit_length() + 1)
    pointing = -np.pi * np.outer(cosines, np.arange(n_antennas))
    phases = np.concatenate([pointing + _widening(n_antennas, width) for width in widths.tolist()])
    if phase_bits is not None:
        step = 2 * np.pi / 2**phase_bits
        phases = step * np.floor(phases / step + 0.5 + 1e-9)  # ties go one way on every machine
    book = Codebook(
        cosines,
        np.exp(1j * phases) / np.sqrt(n_antennas),
        half_bin * (2 * np.arange(sweep_beams) + 1),
        np.rint(widths * n_directions / (2 * n_antennas)).astype(np.int64),
    )
    for array in vars(book).values():
        array.flags.writeable = False
    return book


def _widening(n_antennas: int, width: int) -> np.ndarray:
    """The chirp with the best harmonic mean of its gain over `width` beamwidths.

    A symmetric chirp has a null opposite its centre. So a beam that covers most directions may
    also take a cubic term and, as it has little to leak into, is judged by its worst gain alone.
    """
    if width == 1:
        return np.zeros(n_antennas)
    most = 2 * width > n_antennas
    width = min(width, n_antennas)
    position = (np.arange(n_antennas) - (n_antennas - 1) / 2) / n_antennas
    shapes = [position**2 + skew * position**3 for skew in np.linspace(0, 2, 21 if most else 1)]
    tapers = np.concatenate([np.outer(np.linspace(0.5, 2.5, 41), shape) for shape in shapes])
    tapers *= np.pi * width
    reach = _PATTERN_POINTS * width // 2
    sector = np.arange(-reach, reach + 1)
    scores = []
    for part in np.split(tapers, len(shapes)):
        gain = np.abs(np.fft.fft(np.exp(1j * part), _PATTERN_POINTS * n_antennas)[:, sector]) ** 2
        scores.append(gain.min(axis=1) if most else 1 / np.mean(1 / (gain + 1e-9), axis=1))
    return tapers[np.argmax(np.concatenate(scores).round(9))]
