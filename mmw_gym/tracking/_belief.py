"""All that the adaptive tracker remembers about one link: a record of fixed size."""

from typing import Any

import numpy as np

from mmw_gym._jit import inlined, kernel
from mmw_gym._link.layout import Hardware
from mmw_gym.tracking._fit import AMPLITUDE, COS_RX, COS_TX, STATE_SIZE, beamwidths, wrapped

MAX_PATHS = 8
_SIZE = MAX_PATHS * STATE_SIZE

# The process noises that the tracker learns.
DRIFT, FADING, PHASE_NOISE, N_NOISES = range(4)

# The columns of `history`, a row a path.
POWER, DOUBT, SLOT_DOUBT, SUPPORT, UNSEEN, N_HISTORY = range(6)

DESIGN: dict[str, float] = {
    "iterations": 4,  # Gauss–Newton steps in an update, at most
    "search_sigmas": 3.0,  # reach of the local search that starts them
    "learning": 1,  # learn the process noises
    "turning": 1,  # give each path a rate of turn
    "confirm_rounds": 4,  # extra rounds in a slot, at most
    "price": 1.5e-3,  # the NMSE that a pilot must save, in a slot of 1024 symbols
    "scan_snr": 10.0,  # widen scan beams until a typical new path has this SNR on them
    "missing_hazard": 0.04,  # the chance a slot that a missing path comes back
    "idle_hazard": 0.001,  # the chance of a new path while none is missing
    "doubt_margin": 0.0,  # look closer at a residual above log(pairs + 8) plus this
    "doubt_if_idle": 3.0,  # raise that level while no path is missing
    "doubt_by_stakes": 0.5,  # lower that level while the paths in hand are weak
    "doubt_backoff": 1.03,  # raise it by this factor when a closer look finds nothing
}
"""The design's constants. They sit in the record so that the ablation can vary them."""

BELIEF = np.dtype(
    [
        *((name, "f8") for name in DESIGN),
        # Options
        ("budget", "f8"),  # mean pilots a slot; 0 means by need
        ("sweeps", "?"),  # sound the full sweep instead of planning
        ("max_paths", "i8"),
        ("new_power", "f8"),  # the typical |α|²/σ² of a new path: the radio's SNR
        ("birth_threshold", "f8"),
        ("death_threshold", "f8"),
        # The paths before and after this slot's pilots
        ("n", "i8"),
        ("prior_mean", "f8", _SIZE),
        ("prior_cov", "f8", (_SIZE, _SIZE)),
        ("mean", "f8", _SIZE),
        ("cov", "f8", (_SIZE, _SIZE)),
        ("history", "f8", (MAX_PATHS, N_HISTORY)),
        # What it has learnt of the channel
        ("noise", "f8", N_NOISES),
        ("noise_weight", "f8", N_NOISES),
        ("most_paths", "i8"),
        ("wariness", "f8"),  # raises the level of doubt while confirming rounds find nothing
        # This slot
        ("slot", "i8"),
        ("rounds", "i8"),
        ("pairs", "i8"),
        ("suspect", "i8", 4),  # the latest window asked for on suspicion of a new path
        ("births", "i8"),
        ("deaths", "i8"),
        ("born_at", "f8", (MAX_PATHS, 2)),
        ("died_at", "f8", (MAX_PATHS, 2)),
        ("statistic", "f8"),  # the larger of the two tests, as a share of its threshold
        # Planning
        ("credit", "f8"),
        ("scan_credit", "f8"),
        ("scan_cursor", "i8"),
    ],
    align=True,
)
Belief = Any
"""One record of `BELIEF`."""


@inlined
def amplitude(b: Belief, path: int) -> float:
    return b.mean[STATE_SIZE * path + AMPLITUDE]


@inlined
def is_missing_one(b: Belief) -> bool:
    """Whether it holds fewer paths than it once did, or none."""
    return b.n < max(b.most_paths, 1)


@kernel
def strongest_path(b: Belief) -> int:
    best = 0
    for path in range(b.n):
        if amplitude(b, path) > amplitude(b, best):
            best = path
    return best


@kernel
def total_power(b: Belief) -> float:
    """Σ|α|²/σ²."""
    total = 0.0
    for path in range(b.n):
        total += amplitude(b, path) ** 2
    return total


@inlined
def place(b: Belief, path: int) -> tuple[float, float]:
    return b.mean[STATE_SIZE * path + COS_TX], b.mean[STATE_SIZE * path + COS_RX]


@inlined
def place_before(b: Belief, path: int) -> tuple[float, float]:
    return b.prior_mean[STATE_SIZE * path + COS_TX], b.prior_mean[STATE_SIZE * path + COS_RX]


@inlined
def separation(hardware: Hardware, one: tuple[float, float], other: tuple[float, float]) -> float:
    """The distance between two (cos φ, cos ψ), in beamwidths. A lone antenna sees none."""
    width_tx, width_rx = beamwidths(hardware)
    along_tx = wrapped(one[0] - other[0], 2.0) / width_tx if width_tx < 2 else 0.0
    along_rx = wrapped(one[1] - other[1], 2.0) / width_rx if width_rx < 2 else 0.0
    return np.sqrt(along_tx**2 + along_rx**2)


@kernel
def remove(b: Belief, path: int) -> None:
    """Marginalise a path out. The last one takes its place."""
    b.n -= 1
    for entry in range(STATE_SIZE):
        to, source = STATE_SIZE * path + entry, STATE_SIZE * b.n + entry
        b.mean[to], b.prior_mean[to] = b.mean[source], b.prior_mean[source]
        for cov in (b.cov, b.prior_cov):
            for i in range(_SIZE):
                cov[to, i] = cov[source, i]
            for i in range(_SIZE):
                cov[i, to] = cov[i, source]
    for column in range(N_HISTORY):
        b.history[path, column] = b.history[b.n, column]


@kernel
def append(b: Belief, mean: np.ndarray, variance: np.ndarray, support: float) -> None:
    """Add a path with an independent prior."""
    at = STATE_SIZE * b.n
    for entry in range(STATE_SIZE):
        b.mean[at + entry] = b.prior_mean[at + entry] = mean[entry]
        for cov in (b.cov, b.prior_cov):
            for i in range(_SIZE):
                cov[at + entry, i] = cov[i, at + entry] = 0.0
            cov[at + entry, at + entry] = variance[entry]
    for column in range(N_HISTORY):
        b.history[b.n, column] = 0.0
    b.history[b.n, POWER], b.history[b.n, SUPPORT] = mean[AMPLITUDE] ** 2, support
    b.n += 1
