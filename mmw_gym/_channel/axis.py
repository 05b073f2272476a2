"""The direction along which an array's elements lie."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Axis = str | Sequence[float] | np.ndarray

_NAMED = {
    prefix + letter: tuple(sign if other == letter else 0.0 for other in "xyz")
    for letter in "xyz"
    for prefix, sign in (("+", 1.0), ("-", -1.0), ("", 1.0))
}


def parse_axis(name: str, value: Any) -> tuple[float, float, float]:
    """The unit vector of an axis given as "+y", "-x", "z", "1,1,0" or three numbers."""
    parts = value
    if isinstance(value, str):
        parts = _NAMED.get(value.strip().lower()) or value.split(",")
    try:
        vector = np.array([float(part) for part in parts])
    except (TypeError, ValueError, OverflowError):
        vector = np.empty(0)
    if len(vector) != 3 or not np.isfinite(vector).all() or not vector.any():
        raise ValueError(
            f"{name}={value!r}: give +x, -x, +y, -y, +z or -z, or three numbers that are not all 0"
        )
    vector /= np.abs(vector).max()
    x, y, z = (vector / np.linalg.norm(vector)).tolist()
    return x, y, z


def axis_name(axis: tuple[float, float, float]) -> str:
    """A unit vector as a user would write it."""
    named = (name for name, vector in _NAMED.items() if vector == axis)
    return next(named, ",".join(f"{part:.3g}" for part in axis))
