"""From the numbers in a file to linear power: their unit, and the one that means no reading."""

import re

import numpy as np

WORDS = {"linear": "linear power", "db": "dB", "dbm": "dBm", "amplitude": "amplitude"}
UNITS = tuple(WORDS)
MAX_DB = 300.0
"""Far beyond any reading, and low enough that no sum of powers overflows."""

_FLOOR_DB = -90
"""The lowest value of a log may stand for no reading if it is a whole number below this."""
_USUAL_MARKER_DB = -100
_NEVER_HEARD_DB = -200
_MOST_EQUAL_FADES = 2
"""A deep fade may give one value so many times by chance."""
_PHASE_DEG = (100, 360)
"""Values that pass the first on both sides of 0, and stay within the second, are phases."""
_HIGH_MARKERS = (0, 127, 255, 999, 9999)
_NEAR_DB, _FAR_DB, _SPIKE_RATIO = 5, 20, 5
_PLAUSIBLE_DB = (3, 150)


def assume(values: np.ndarray, name: str, source: str) -> tuple[str, str]:
    """The unit of a variable whose user did not state it, and the reason."""
    if named := re.search(r"(?:^|[^a-z])(dbm?)(?![a-z])", name, re.IGNORECASE):
        return named[1].lower(), f"from the name of the {name}"
    negative = values[values < 0]
    if not len(negative):
        return "linear", "as no value is negative"
    high, turn = _PHASE_DEG
    if len(np.unique(values[values > high])) > 1 and -turn <= negative.min() < -high:
        raise ValueError(
            f"{source} has values from {negative.min():g} to {np.nanmax(values):g}, like phases in "
            "degrees and unlike powers: give a codebook as an array's weights=, or state the unit"
        )
    if negative.min() == negative.max() and (values > 0).any():
        raise ValueError(
            f"{source}: the only negative value is {negative[0]:g}, so the others may be in dB or "
            "linear: state the unit (unit=, sweeps_unit= or --sweeps-unit)"
        )
    return "db", "as values are negative"


def looks_like_db(values: np.ndarray) -> bool:
    """Whether values that are not negative have the size of an SNR or a gain in dB."""
    heard = values[values > 0]
    low, high = _PLAUSIBLE_DB
    return bool(len(heard) and low < np.median(heard) and heard.max() < high)


def markers(values: np.ndarray, unit: str) -> list[float]:
    """The numbers among `values` `[sweeps, ...]` that stand for no reading."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return []
    low, high = finite.min(), finite.max()
    if not unit.startswith("db"):
        return [low] if low < 0 and (finite[finite < 0] == low).all() and high > 0 else []
    floors = {_USUAL_MARKER_DB, low} if low < _FLOOR_DB and low % 1 == 0 else {_USUAL_MARKER_DB}
    found = sorted(value for value in floors if _is_marker(finite, value))
    if high in _HIGH_MARKERS and low < high and finite[finite < high].max() <= high - _FAR_DB:
        # Sweeps that were scaled to their best beam all have 0 dB once.
        count = (values == high).reshape(len(values), -1).sum(axis=1)
        found += [] if high == 0 and (count == 1).all() else [high]
    return found


def _is_marker(finite: np.ndarray, value: float) -> bool:
    """Whether `value` is alone or far more frequent than those near it, and is no deep fade."""
    count = np.sum(finite == value)
    near = finite[(np.abs(finite - value) <= _NEAR_DB) & (finite != value)]
    is_round = value == finite.min() and (value % 10 == 0 or value in (-127, -128))
    # Among readings with two decimals or more, a fade is hardly ever a whole number.
    is_finer = (np.abs(10 * finite - np.rint(10 * finite)) > 1e-3).any()
    is_chosen = count > _MOST_EQUAL_FADES or is_round or is_finer or value <= _NEVER_HEARD_DB
    return bool(
        is_chosen and count > _SPIKE_RATIO * np.unique(near, return_counts=True)[1].max(initial=0)
    )


def impossible(values: np.ndarray, unit: str) -> np.ndarray:
    """Where a value is no reading in that unit. NaN passes."""
    if unit.startswith("db"):
        return values > MAX_DB
    return (values < 0) | (values > 10 ** (MAX_DB / (20 if unit == "amplitude" else 10)))


def to_power(values: np.ndarray, unit: str) -> np.ndarray:
    if unit.startswith("db"):
        return 10 ** (values / 10)
    return values**2 if unit == "amplitude" else values
