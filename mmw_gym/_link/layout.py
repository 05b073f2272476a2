"""Where each number sits in an action and in an observation."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

FEEDBACK_SYMBOLS = 4
MAX_REPEATS = 8
PILOT_BOUND = 1e4

# An action is this head, and then the fields of each window.
KIND, ALARM, SERVE_TX, SERVE_RX, ACTION_HEAD = range(5)
PATTERN, TX, RX, TX_LEVEL, RX_LEVEL, EXTRA_REPEATS, WINDOW_SIZE = range(7)
TRANSMIT, PROBE, REACQUIRE = range(3)
KINDS = ("transmit", "probe", "reacquire")

# An observation is this head, the fields of each pilot, and those of each handed-over path.
COUNT, SYMBOLS_LEFT, NEW_SLOT, ACQUIRED, OBSERVATION_HEAD = range(5)
REAL, IMAG, TX_BEAM, RX_BEAM, REPEATS, PILOT_SIZE = range(6)
AOD, AOA, PATH_SIZE = range(2, 5)


class Pattern(IntEnum):
    """The beam pairs of a window. Distances are in widths of the window's own beams."""

    OFF = 0
    PAIR = 1
    """The centre alone."""
    CLUSTER = 2
    """Four pairs in a cross, half a width from the centre along each axis."""
    QUAD = 3
    """2×2 abutting beams: the children of a beam one level up."""
    PATCH = 4
    """4×4 abutting beams."""
    SWEEP = 5
    """The paper's full sweep. It takes the whole round."""


OFF, PAIR, CLUSTER, QUAD, PATCH, SWEEP = map(int, Pattern)

_OFFSETS = [
    [],
    [(0, 0)],
    [(-1, 0), (1, 0), (0, -1), (0, 1)],
    [(tx, rx) for tx in (-1, 1) for rx in (-1, 1)],
    [(tx, rx) for tx in (-3, -1, 1, 3) for rx in (-3, -1, 1, 3)],
]
OFFSETS = np.array([offset for pattern in _OFFSETS for offset in pattern])
"""Every pattern's (tx, rx) offsets in half widths. Pattern p has rows FIRST[p] to FIRST[p + 1]."""
FIRST = np.cumsum([0, *map(len, _OFFSETS)])
LARGEST_WINDOW = max(map(len, _OFFSETS))


class End(NamedTuple):
    """A codebook as the kernels take it. `weights` is `[n_beams, (real, imag), n_antennas]`."""

    weights: np.ndarray
    sweep: np.ndarray
    half_width: np.ndarray
    n_directions: int


class Hardware(NamedTuple):
    """A radio as the kernels take it."""

    tx: End
    rx: End
    noise_std: float
    pilot_scale: float
    slot_symbols: int
    max_pairs: int


Packed = tuple[Any, ...]
"""`Hardware` as plain tuples, which Numba takes from Python in a quarter of the time."""
