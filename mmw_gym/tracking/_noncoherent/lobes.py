"""The gain of each beam of one end towards a grid of places where a path may lie."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mmw_gym._channel.trace import AXIS_SIGN
from mmw_gym._radio.codebook import Codebook, Unsuitable

MAX_GAINS = 2**25
"""Entries of one end's table. Large arrays get a coarser grid to stay within it."""
WIDEST_LEVEL = 3
_CELLS_A_BEAMWIDTH = (24, 16, 12, 8, 6, 4, 3, 2)
_MARGIN = 0.6  # beamwidths by which a path may lie beyond the outermost beam
_FLANKS = (0.12, 0.25, 0.45, 0.7, 1.0)  # beamwidths from a beam to those that are sounded beside it
_WEAKEST_SITE = 0.3  # no search goes where the best beam has less than this of the peak amplitude


@dataclass(frozen=True, eq=False)
class Lobes:
    """A table of amplitude gains. A *cell* is one place of the grid: `row * columns + column`.

    Attributes:
        gain: `[cells, beams]`, with a peak of 1.
        n_narrow: The beams of each level; the narrow ones come first.
        rows: Cells from the lowest elevation to the highest.
        columns: Cells across.
        wraps: Whether the last column is next to the first.
        row_step: Rows in a beamwidth; 0 where the beams cannot tell elevations apart.
        column_step: Columns in a beamwidth.
    """

    gain: np.ndarray
    n_narrow: int
    rows: int
    columns: int
    wraps: bool
    row_step: float
    column_step: float

    @property
    def grid(self) -> tuple[float, ...]:
        """The last five attributes, for the kernels."""
        return self.rows, self.columns, self.wraps, self.row_step, self.column_step

    @property
    def n_levels(self) -> int:
        return self.gain.shape[1] // self.n_narrow

    @cached_property
    def best(self) -> np.ndarray:
        """The strongest narrow beam in each cell."""
        return self.gain[:, : self.n_narrow].argmax(axis=1)

    @cached_property
    def best_gain(self) -> np.ndarray:
        return self.gain[:, : self.n_narrow].max(axis=1)

    @cached_property
    def peaks(self) -> np.ndarray:
        """The cell in which each beam is strongest."""
        return (self.gain == self.peak_gain).argmax(axis=0)  # far faster than that of the gains

    @cached_property
    def peak_gain(self) -> np.ndarray:
        return self.gain.max(axis=0)

    @cached_property
    def flanks(self) -> np.ndarray:
        """For each narrow beam, the beams beside, above and below it, `[n_narrow, flanks]`."""
        row, column = np.divmod(self.peaks[: self.n_narrow, None], self.columns)
        offsets = np.outer(_FLANKS, [-1, 1]).ravel()
        beside = self.cell(row, column + 0.5 + offsets * self.column_step)
        above = self.cell(row + 0.5 + offsets[2:8] * self.row_step, column)
        return self.best[np.hstack([beside, above])]

    @cached_property
    def sites(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of places a beamwidth apart, which a search visits."""
        counts = [
            max(round(size / step), 1) if step else 1
            for size, step in ((self.rows, self.row_step), (self.columns, self.column_step))
        ]
        row, column = np.indices(counts).reshape(2, -1) + 0.5
        row, column = row * self.rows / counts[0], column * self.columns / counts[1]
        gain = self.best_gain[self.cell(row, column)]
        keep = self.wraps | (gain >= _WEAKEST_SITE * gain.max())
        return row[keep], column[keep]

    @cached_property
    def site_cells(self) -> np.ndarray:
        return self.cell(*self.sites)

    @cached_property
    def site_beams(self) -> np.ndarray:
        """The beam of each level that covers each site, `[levels, sites]`."""
        sizes = self.column_step * 2.0 ** np.arange(1, self.n_levels)
        aims = np.array([self.sites[1], *((self.sites[1] // size + 0.5) * size for size in sizes)])
        directions = self.best[self.cell(self.sites[0], aims)]
        return directions + self.n_narrow * np.arange(self.n_levels)[:, None]

    def cell(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        column = column % self.columns if self.wraps else column
        row, column = np.clip(row, 0, self.rows - 1), np.clip(column, 0, self.columns - 1)
        return row.astype(np.int64) * self.columns + column.astype(np.int64)

    def covered_by(self, beams: np.ndarray) -> bool:
        """Whether at nearly every site one of `beams` is within 3 dB of the best beam."""
        cells = self.site_cells
        heard = self.gain[cells][:, beams].max(axis=1) ** 2 >= self.best_gain[cells] ** 2 / 2
        return heard.mean() > 0.8

    def footprint(self, beam: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows and columns, `[2, count]`, at which a path that `beam` heard is likely to lie."""
        weight = np.cumsum(self.gain[:, beam] ** 2 * self.gain[:, beam], dtype=float)
        cells = np.searchsorted(weight, weight[-1] * rng.random(count))
        return np.divmod(cells, self.columns) + rng.random((2, count))


def held_beams(book: Codebook) -> int:
    """How many of the codebook's beams the tracker knows: all but the very widest."""
    return min(book.n_levels, WIDEST_LEVEL + 1) * book.n_directions


@lru_cache(maxsize=8)
def known_lobes(book: Codebook) -> Lobes:
    """From the beams' weights: over the cosine for a linear array, else azimuth and elevation."""
    array = book.array
    assert array is not None
    n_beams = held_beams(book)
    if array.is_linear:
        (columns,) = grid_sizes([array.columns], n_beams)
        y = AXIS_SIGN[book.end] * (2 * centres(columns) - 1)
        directions = np.stack([np.sqrt(1 - y**2), y, np.zeros(columns)], axis=1)
        gain = _gains(book, directions, n_beams)
        return Lobes(gain, book.n_directions, 1, columns, True, 0, columns / array.columns)

    slant = math.radians(array.slant_deg)
    cos, sin = abs(math.cos(slant)), abs(math.sin(slant))
    wide = 2 / max(array.columns * cos, array.rows * sin, 1)  # a beamwidth, in radians
    high = 2 / max(array.rows * cos, array.columns * sin, 1)
    elevations = np.arcsin(book.pointing[:, 2].clip(-1, 1))
    low = top = float(elevations.mean())
    if high < 2:
        low = max(elevations.min() - _MARGIN * high, -math.pi / 2)
        top = min(elevations.max() + _MARGIN * high, math.pi / 2)
    wraps = array.panels == 2 or book.end == "rx"  # a receiver may turn its back on a path
    span = 2 * math.pi if wraps else math.pi
    rows, columns = grid_sizes([(top - low) / high, span / wide], n_beams)
    elevation = low + (top - low) * centres(rows)[:, None]
    azimuth = math.radians(array.bearing_deg) + span * (centres(columns) - 0.5)
    flat = np.cos(elevation)
    parts = np.broadcast_arrays(flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation))
    gain = _gains(book, np.stack(parts, axis=-1).reshape(-1, 3), n_beams)
    row_step = rows * high / (top - low) if rows > 1 else 0
    return Lobes(gain, book.n_directions, rows, columns, wraps, row_step, columns * wide / span)


def grid_sizes(beamwidths: list[float], n_beams: int) -> list[int]:
    """The cells along each axis of the finest grid that fits in `MAX_GAINS`."""
    axes = sum(span > 0 for span in beamwidths)
    for fineness in _CELLS_A_BEAMWIDTH[2 * (axes > 1) :]:
        sizes = [max(round(span * fineness), 1) for span in beamwidths]
        if math.prod(sizes) * n_beams <= MAX_GAINS:
            return sizes
    raise Unsuitable(
        f"noncoherent would need {math.prod(sizes) * n_beams:,} gains to describe {n_beams:,} "
        f"beams this narrow, and holds at most {MAX_GAINS:,}: give fewer beams or elements"
    )


def centres(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _gains(book: Codebook, directions: np.ndarray, n_beams: int) -> np.ndarray:
    parts = np.array_split(directions.astype(np.float32), len(directions) // 512 + 1)
    gain = np.concatenate([np.abs(book.response(part)[:, :n_beams]) for part in parts])
    gain /= gain.max()
    return gain
