"""The adaptive tracker within a slot: fit the paths to the pilots, and test for deaths and births.

Each round fits the slot's prior to all the slot's pilots so far, so a confirming round can undo
what an earlier one suggested.
"""

import numpy as np

from mmw_gym._jit import helper
from mmw_gym._radio.antenna import power
from mmw_gym.tracking._adaptive.belief import (
    CUSUM,
    MAX_PATHS,
    POWER,
    SLOT_LLR,
    SLOTS_UNSOUNDED,
    SUPPORT,
    Belief,
    amplitude,
    append,
    is_missing_one,
    place,
    place_before,
    remove,
    separation,
    strongest_path,
    total_power,
)
from mmw_gym.tracking._adaptive.predict import ESTABLISHED
from mmw_gym.tracking._adaptive.search import add_signal, search
from mmw_gym.tracking._shared import linalg
from mmw_gym.tracking._shared.candidates import GRID_LOSS, Candidate, strongest, with_candidate
from mmw_gym.tracking._shared.fit import AMPLITUDE, MEASURED, PHASE, STATE_SIZE, Fit, fit
from mmw_gym.tracking._shared.hardware import Hardware
from mmw_gym.tracking._shared.matched import everywhere
from mmw_gym.tracking._shared.sounding import Sounding, strongest_pilot

SAME_PATH_BEAMWIDTHS = 1.5
RESOLVED = 0.7
"""The coverage from which a candidate's place is trusted."""
HIGH_PRIOR_COST = 8.0
"""The prior cost of a path's fit from which the others are fitted again without it."""
FAINTEST = 10**-2.5
"""No path is taken on that has less than this share of the strongest one's power."""
DISPLACING = 2.0
"""When no room is left, a newcomer must have this many times the weakest path's power."""
PEAK_SHARE = 0.8
"""The search for a new path runs only if one pair holds this share of the confirming level."""
SPARE_PAIRS = 8
"""The confirming level is log(pairs + this): about the peak of noise alone, and never low."""
LEAST_TRACKED_POWER, MOST_TRACKED_POWER = 0.1, 4.0
"""The tracked power moves that level only within this range, in typical new paths."""
LEAST_AMPLITUDE = 0.1
"""In units of σ. A fit may cross zero, where a phase has no meaning."""
SEEN_SHARE = 0.5
"""A path was seen if its pilots hold this share of the energy of one right on it."""
UNCONFIRMED = 0.99
"""The most that a candidate which was not taken on adds to the statistic."""


@helper
def correct(hardware: Hardware, b: Belief, s: Sounding, swept: bool) -> tuple[Candidate, int]:
    """Update the belief. Returns a suspected new path and its strongest pair, or −1 for none."""
    b.statistic = 0.0
    while True:
        best = _fit_from_prior(hardware, b, s)
        dead = _test_deaths(hardware, b, s, best)
        if dead < 0:
            break
        if b.history[dead, SUPPORT] >= ESTABLISHED and b.deaths < MAX_PATHS:
            b.died_at[b.deaths, 0], b.died_at[b.deaths, 1] = place_before(b, dead)
            b.deaths += 1
        remove(b, dead)

    confirm_level = _confirm_level(b, len(s.y))
    candidate, peak_pair = Candidate(0.0, 0.0, 0j, 0.0, 0.0), -1
    for _ in range(MAX_PATHS if len(s.y) else 0):
        pair = strongest_pilot(best.residual)
        if not (swept or b.rounds > 1 or power(best.residual[pair]) > PEAK_SHARE * confirm_level):
            break
        candidate = strongest(hardware, s, everywhere(hardware, s), best.residual)
        if not _is_worth_holding(b, candidate):
            break
        evidence = candidate.energy
        looked = b.rounds > 1 or not b.confirm_rounds
        placed = swept or (looked and candidate.coverage >= RESOLVED)
        if placed and evidence >= GRID_LOSS * b.birth_threshold:
            trial, evidence = _try_birth(hardware, b, s, best, candidate)
            if evidence >= b.birth_threshold:
                b.statistic = max(b.statistic, evidence / b.birth_threshold)
                best = trial
                continue
        b.statistic = max(b.statistic, min(evidence / b.birth_threshold, UNCONFIRMED))
        peak_pair = pair if evidence > confirm_level else -1
        break
    _keep(b, best)
    return candidate, peak_pair


@helper
def _confirm_level(b: Belief, pairs: int) -> float:
    """The energy from which a residual is worth a closer look.

    The weaker the tracked paths, the more a newcomer matters and the less a look costs.
    """
    tracked = min(
        max((total_power(b) + 1) / b.typical_snr, LEAST_TRACKED_POWER), MOST_TRACKED_POWER
    )
    level = np.log(pairs + SPARE_PAIRS) + b.confirm_by_power * np.log(tracked)
    return b.confirm_factor * (level if is_missing_one(b) else level + b.confirm_margin)


@helper
def _prior(b: Belief) -> tuple[np.ndarray, np.ndarray]:
    size = STATE_SIZE * b.n
    return b.prior_state[:size].copy(), linalg.inverse(linalg.cholesky(b.prior_cov, size))


@helper
def _fit_from_prior(hardware: Hardware, b: Belief, s: Sounding) -> Fit:
    mean, information = _prior(b)
    best = fit(hardware, s, search(hardware, b, s), mean, information, b.iterations)
    for i in range(len(mean)):
        b.state[i] = best.state[i]
    return best


@helper
def _keep(b: Belief, best: Fit) -> None:
    cov = linalg.inverse(best.lower)
    for i in range(len(cov)):
        b.state[i] = best.state[i]
        for j in range(len(cov)):
            b.cov[i, j] = cov[i, j]
    for at in range(0, len(cov), STATE_SIZE):
        b.state[at + AMPLITUDE] = max(b.state[at + AMPLITUDE], LEAST_AMPLITUDE)


@helper
def _test_deaths(hardware: Hardware, b: Belief, s: Sounding, best: Fit) -> int:
    """Weigh each path's absence against its presence. Returns the path to remove, or −1."""
    dead, worst = -1, b.death_threshold
    for path in range(b.n):
        own = np.zeros(len(s.y), np.complex128)
        add_signal(hardware, s, best.state, path, 1.0, own)
        explained = seen = prior_cost = 0.0
        for pair in range(len(own)):
            explained += power(best.residual[pair] + own[pair]) - power(best.residual[pair])
            seen += power(own[pair])
        for entry in range(MEASURED):
            i = STATE_SIZE * path + entry
            misfit = (best.state[i] - b.prior_state[i]) ** 2 / (2 * b.prior_cov[i, i])
            # A phase wraps, so its misfit is bounded.
            prior_cost += min(misfit, HIGH_PRIOR_COST / 2) if entry == PHASE else misfit
        against = prior_cost - explained
        # A neighbour may be covering for it.
        if prior_cost > HIGH_PRIOR_COST and against < b.death_threshold:
            against = max(against, best.cost - _cost_without(hardware, b, s, path))
        b.history[path, SLOT_LLR] = against
        if seen > SEEN_SHARE * amplitude(b, path) ** 2:
            b.history[path, SLOTS_UNSOUNDED] = 0
        cusum = b.history[path, CUSUM] + against
        b.statistic = max(b.statistic, cusum / b.death_threshold)
        if cusum > worst:
            dead, worst = path, cusum
    return dead


@helper
def _cost_without(hardware: Hardware, b: Belief, s: Sounding, path: int) -> float:
    size = STATE_SIZE * (b.n - 1)
    start, mean, cov = np.empty(size), np.empty(size), np.empty((size, size))
    for i in range(size):
        source = i + STATE_SIZE * (i >= STATE_SIZE * path)
        start[i], mean[i] = b.state[source], b.prior_state[source]
        for j in range(size):
            cov[i, j] = b.prior_cov[source, j + STATE_SIZE * (j >= STATE_SIZE * path)]
    information = linalg.inverse(linalg.cholesky(cov, size))
    return fit(hardware, s, start, mean, information, b.iterations).cost


@helper
def _weakest_path(b: Belief) -> int:
    weakest = 0
    for path in range(b.n):
        if b.history[path, POWER] < b.history[weakest, POWER]:
            weakest = path
    return weakest


@helper
def _is_worth_holding(b: Belief, candidate: Candidate) -> bool:
    if b.n == b.max_paths:
        return power(candidate.gain) > DISPLACING * b.history[_weakest_path(b), POWER]
    return b.n == 0 or power(candidate.gain) > FAINTEST * amplitude(b, strongest_path(b)) ** 2


@helper
def _try_birth(
    hardware: Hardware, b: Belief, s: Sounding, best: Fit, candidate: Candidate
) -> tuple[Fit, float]:
    """The fit with the candidate, and how much better it is. If by enough, the path is taken on."""
    mean, information = _prior(b)
    trial, mean, information = with_candidate(
        hardware, s, best, mean, information, candidate, 2 * b.iterations
    )
    evidence = best.cost - trial.cost
    if evidence < b.birth_threshold:
        return trial, evidence
    at, full = STATE_SIZE * b.n, b.n == b.max_paths
    variance = np.empty(STATE_SIZE)
    for entry in range(STATE_SIZE):
        variance[entry] = 1 / information[at + entry, at + entry]
    if full:
        remove(b, _weakest_path(b))
    append(b, mean[at:], variance, evidence)
    if full:
        trial = _fit_from_prior(hardware, b, s)
    for i in range(len(trial.state)):
        b.state[i] = trial.state[i]
    _record_birth(hardware, b, b.n - 1)
    return trial, evidence


@helper
def _record_birth(hardware: Hardware, b: Belief, path: int) -> None:
    """Note the event, unless it is a path that was given up earlier in this slot."""
    for death in range(b.deaths):
        where = b.died_at[death, 0], b.died_at[death, 1]
        if separation(hardware, where, place(b, path)) < SAME_PATH_BEAMWIDTHS:
            b.deaths -= 1
            b.died_at[death, 0], b.died_at[death, 1] = (
                b.died_at[b.deaths, 0],
                b.died_at[b.deaths, 1],
            )
            return
    if b.slot and b.births < MAX_PATHS:
        b.born_at[b.births, 0], b.born_at[b.births, 1] = place(b, path)
        b.births += 1
