"""Finding paths in pilots: a matched filter, its threshold, and Newtonised matching pursuit."""

from typing import NamedTuple

import numpy as np

from mmw_gym import _checks
from mmw_gym._channel.paths import Paths
from mmw_gym._jit import inlined, kernel
from mmw_gym._link.beams import power
from mmw_gym._link.layout import Hardware
from mmw_gym._link.messages import Pilots
from mmw_gym._link.radio import Radio
from mmw_gym.tracking._fit import (
    AMPLITUDE,
    COS_RX,
    COS_TX,
    PHASE,
    STATE_SIZE,
    TURN,
    Fit,
    as_paths,
    beamwidths,
    fit,
)
from mmw_gym.tracking._sounding import Sounding, as_arrays, prepare, responses, scaled

GRID_LOSS = 0.6
"""The least share of a path's energy that the nearest point of the search grid catches."""
ITERATIONS = 30


class Candidate(NamedTuple):
    """The best place for one more path.

    Attributes:
        gain: Its least-squares gain, in units of σ.
        coverage: ‖a‖², where a is a unit path's pilots there: 1 for one pilot right on it.
        energy: |aᴴr|² / ‖a‖², the part of the residual r that it would explain.
    """

    cos_tx: float
    cos_rx: float
    gain: complex
    coverage: float
    energy: float


class Grid(NamedTuple):
    """Places to look for a path: the cosines at each end, and wᴴe as `[beam, cosine]`."""

    cos_tx: np.ndarray
    cos_rx: np.ndarray
    at_tx: np.ndarray
    at_rx: np.ndarray


def find_paths(
    radio: Radio, pilots: Pilots, *, false_alarm_rate: float = 0.01, max_paths: int = 12
) -> Paths:
    """Find the paths, and how many there are, in a full sweep. The strongest comes first.

    Each path is found on a grid; then all are refined together, off the grid. The search stops
    when the best further path is one that noise alone would give with `false_alarm_rate`.
    """
    false_alarm_rate = _checks.number("false_alarm_rate", false_alarm_rate, 1e-12, 1)
    max_paths = _checks.integer("max_paths", max_paths, 1, 256)
    values, probes = as_arrays(radio, pilots)
    level = threshold(radio.n_tx * radio.n_rx, false_alarm_rate)
    gain, cos_tx, cos_rx = _pursue(radio._hardware, values, probes, level, max_paths)
    order = np.argsort(-np.abs(gain))
    return Paths(gain[order], np.arccos(cos_tx[order]), np.arccos(cos_rx[order]))


def threshold(area: float, false_alarm_rate: float) -> float:
    """The energy T that noise exceeds somewhere in `area` square beamwidths at that rate.

    The expected number of peaks above T of this χ² field is area·(π/6)·(2T − 1)·exp(−T).
    """
    level = 10.0
    for _ in range(20):
        level = max(np.log(area * np.pi / 6 * (2 * level - 1) / false_alarm_rate), 1.0)
    return float(level)


@kernel
def _pursue(
    hardware: Hardware, values: np.ndarray, probes: np.ndarray, level: float, max_paths: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    s = prepare(hardware, values, probes)
    prior_mean, information = np.empty(0), np.empty((0, 0))
    best = fit(hardware, s, prior_mean, prior_mean, information, ITERATIONS)
    grid = everywhere(hardware, s)
    for _ in range(max_paths):
        candidate = strongest(hardware, s, grid, best.residual)
        if candidate.energy < GRID_LOSS * level:
            break
        trial, prior_mean, information = with_candidate(
            hardware, s, best, prior_mean, information, candidate, ITERATIONS
        )
        if best.cost - trial.cost < level:
            break
        best = trial
    return as_paths(hardware.noise_std, best.state)


@kernel
def with_candidate(
    hardware: Hardware,
    s: Sounding,
    best: Fit,
    prior_mean: np.ndarray,
    prior_information: np.ndarray,
    candidate: Candidate,
    iterations: int,
) -> tuple[Fit, np.ndarray, np.ndarray]:
    """Fit again with one more path, whose prior is vague. Also returns the longer prior."""
    n = len(best.state)
    start, mean = np.zeros(n + STATE_SIZE), np.zeros(n + STATE_SIZE)
    information = np.zeros((len(mean), len(mean)))
    start[n + COS_TX], start[n + COS_RX] = candidate.cos_tx, candidate.cos_rx
    start[n + AMPLITUDE], start[n + PHASE] = abs(candidate.gain), np.angle(candidate.gain)
    for i in range(len(mean)):
        mean[i] = start[i]
    for i in range(n):
        start[i], mean[i] = best.state[i], prior_mean[i]
        for j in range(n):
            information[i, j] = prior_information[i, j]
    width_tx, width_rx = beamwidths(hardware)
    information[n + COS_TX, n + COS_TX] = 1 / width_tx**2
    information[n + COS_RX, n + COS_RX] = 1 / width_rx**2
    information[n + AMPLITUDE, n + AMPLITUDE] = 1 / (1 + 4 * power(candidate.gain))
    information[n + PHASE, n + PHASE] = 1e-2
    information[n + TURN, n + TURN] = 3 / np.pi**2
    return fit(hardware, s, start, mean, information, iterations), mean, information


@inlined
def grid_of(hardware: Hardware, s: Sounding, cos_tx: np.ndarray, cos_rx: np.ndarray) -> Grid:
    at_tx = responses(hardware.tx.weights, s.tx_beams, cos_tx)
    return Grid(cos_tx, cos_rx, at_tx, responses(hardware.rx.weights, s.rx_beams, cos_rx))


@kernel
def everywhere(hardware: Hardware, s: Sounding) -> Grid:
    """Every direction, at two points to a beamwidth."""
    n_tx, n_rx = hardware.tx.weights.shape[2], hardware.rx.weights.shape[2]
    return grid_of(hardware, s, line(-1.0, 1 / n_tx, 2 * n_tx), line(-1.0, 1 / n_rx, 2 * n_rx))


@kernel
def matched_filter(s: Sounding, grid: Grid, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """aᴴr and ‖a‖² for a unit path a at each point of the grid, `[cos_tx, cos_rx]`."""
    cos_tx, cos_rx, at_tx, at_rx = grid
    # Sum over the receive beams first: a is a product of the two ends' responses.
    partial = np.zeros((len(at_tx), len(cos_rx)), np.complex128)
    partial_coverage = np.zeros((len(at_tx), len(cos_rx)))
    for pair in range(len(residual)):
        tx, rx = s.tx_of[pair], s.rx_of[pair]
        value, repeats = scaled(residual[pair], s.weight[pair]), s.weight[pair] ** 2
        for j in range(len(cos_rx)):
            partial[tx, j] += value * at_rx[rx, j].conjugate()
            partial_coverage[tx, j] += repeats * power(at_rx[rx, j])
    match = np.zeros((len(cos_tx), len(cos_rx)), np.complex128)
    coverage = np.zeros((len(cos_tx), len(cos_rx)))
    for i in range(len(cos_tx)):
        for tx in range(len(at_tx)):
            response, response_power = at_tx[tx, i], power(at_tx[tx, i])
            for j in range(len(cos_rx)):
                match[i, j] += response * partial[tx, j]
                coverage[i, j] += response_power * partial_coverage[tx, j]
    return match, coverage


@kernel
def peak(match: np.ndarray, coverage: np.ndarray, ridge: float) -> tuple[int, int]:
    """The point of a matched filter's grid with the largest |aᴴr|² / (‖a‖² + ridge)."""
    best, where = -np.inf, (0, 0)
    for i in range(match.shape[0]):
        for j in range(match.shape[1]):
            score = power(match[i, j]) / (coverage[i, j] + ridge)
            if score > best:
                best, where = score, (i, j)
    return where


@kernel
def line(first: float, step: float, count: int) -> np.ndarray:
    points = np.empty(count)
    for i in range(count):
        points[i] = first + i * step
    return points


@kernel
def strongest(hardware: Hardware, s: Sounding, grid: Grid, residual: np.ndarray) -> Candidate:
    """Search the grid for one more path.

    The gain has the prior CN(0, n_tx·n_rx). Without it, a huge path in a place that the beams
    hardly touch would explain any residual.
    """
    n_tx, n_rx = hardware.tx.weights.shape[2], hardware.rx.weights.shape[2]
    match, coverage = matched_filter(s, grid, residual)
    inverse_snr = min(hardware.noise_std**2 / (n_tx * n_rx), 0.1)
    i, j = peak(match, coverage, inverse_snr)
    z, covered = match[i, j], coverage[i, j] + 1e-12
    return Candidate(grid.cos_tx[i], grid.cos_rx[j], z / covered, covered, power(z) / covered)
