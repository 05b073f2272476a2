"""Identity for paths that have none: which path of the slot before does each one continue?

Paths are rows, sorted by slot and within a slot from strong to weak.
"""

import heapq

import numpy as np

from mmw_gym._jit import kernel

# A pair is one path while the sum of its three changes, each over its limit, is below 1.
# The limits of the two ends differ because a device that turns moves every path at its own end,
# but leaves the other end and the gain alone.
STEADY_END_RAD = float(np.radians(15))
MOVING_END_RAD = float(np.radians(120))
LEVEL_DB = 20.0

MATCHED = 256
"""Only a slot's strongest paths are matched, which keeps the time linear in the number of rows."""


def predecessors(
    slot: np.ndarray, gain: np.ndarray, departure: np.ndarray, arrival: np.ndarray
) -> np.ndarray:
    """The row that each row continues, or −1 for a new path."""
    from scipy.optimize import linear_sum_assignment

    level_db = 20 * np.log10(np.abs(gain))
    slots, first, count = np.unique(slot, return_index=True, return_counts=True)
    last = first + np.minimum(count, MATCHED)
    previous = np.full(len(slot), -1)
    spans = np.stack([first[:-1], last[:-1], first[1:], last[1:]], axis=1)[np.diff(slots) == 1]
    for span in spans:
        old_first, old_last, new_first, new_last = span.tolist()
        # Either end may be the one that turns: keep the reading that explains more paths.
        best = (0, 0.0)
        for steady, moving in (departure, arrival), (arrival, departure):
            cost = _cost(steady, moving, level_db, old_first, old_last, new_first, new_last)
            old, new = linear_sum_assignment(cost)
            source, found, total = _pairs(cost, old, new, old_first)
            if (found, -total) > best:
                best, previous[new_first:new_last] = (found, -total), source
    return previous


@kernel
def _pairs(
    cost: np.ndarray, old: np.ndarray, new: np.ndarray, old_first: int
) -> tuple[np.ndarray, int, float]:
    """The predecessors that an assignment gives, how many there are, and their total cost."""
    source, found, total = np.full(cost.shape[1], -1), 0, 0.0
    for k in range(len(old)):
        if cost[old[k], new[k]] < 1:
            source[new[k]] = old_first + old[k]
            found += 1
            total += cost[old[k], new[k]]
    return source, found, total


@kernel
def _cost(
    steady: np.ndarray,
    moving: np.ndarray,
    level_db: np.ndarray,
    old_first: int,
    old_last: int,
    new_first: int,
    new_last: int,
) -> np.ndarray:
    """The cost of each pair, capped at 1 so that a hopeless pair cannot displace a good one."""
    cost = np.empty((old_last - old_first, new_last - new_first))
    for old in range(old_first, old_last):
        for new in range(new_first, new_last):
            change = (
                _angle(steady, old, new) / STEADY_END_RAD
                + _angle(moving, old, new) / MOVING_END_RAD
                + abs(level_db[old] - level_db[new]) / LEVEL_DB
            )
            cost[old - old_first, new - new_first] = min(change, 1.0)
    return cost


@kernel
def _angle(directions: np.ndarray, a: int, b: int) -> float:
    chord = 0.0
    for k in range(3):
        chord += (directions[a, k] - directions[b, k]) ** 2
    return 2 * np.arcsin(min(np.sqrt(chord) / 2, 1.0))


def ending(previous: np.ndarray) -> np.ndarray:
    """Whether each row is the last of its path."""
    ends = np.ones(len(previous), bool)
    ends[previous[previous >= 0]] = False
    return ends


def columns(slot: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """A column for each row. A column rests for a slot between two paths, so they never merge."""
    column = np.empty(len(slot), int)
    free: list[tuple[int, int]] = []  # the last slot in use, and the column
    width = 0
    for row, (now, before, ends) in enumerate(zip(slot, previous, ending(previous), strict=True)):
        if before >= 0:
            column[row] = column[before]
        elif free and free[0][0] < now - 1:
            column[row] = heapq.heappop(free)[1]
        else:
            column[row] = width
            width += 1
        if ends:
            heapq.heappush(free, (now, column[row]))
    return column


def event_power(
    slot: np.ndarray, power: np.ndarray, previous: np.ndarray, n_slots: int, share: float
) -> np.ndarray:
    """Σ power of the paths that come or go with at least `share` of their own slot's power."""
    strong = power >= share * np.bincount(slot, power)[slot]
    comes, goes = strong & (previous < 0), strong & ending(previous)
    events = np.zeros(n_slots + 1)
    np.add.at(events, slot[comes], power[comes])
    np.add.at(events, slot[goes] + 1, power[goes])
    events[0] = 0
    return events[:n_slots]
