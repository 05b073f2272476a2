"""Argument checks whose errors name the value and the remedy."""

import difflib
import reprlib
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any, cast

import numpy as np

_WHOLE = (int, np.integer)


def message(error: BaseException) -> str:
    """What an error says, with its notes."""
    return " ".join([str(error) or type(error).__name__, *getattr(error, "__notes__", ())])


def integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, _WHOLE) or not low <= int(value) <= high:
        raise ValueError(f"{name}={value!r}: give a whole number from {low:,} to {high:,}")
    return int(value)


def number(name: str, value: Any, low: float, high: float) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not low <= cast(float, value) <= high
    ):
        raise ValueError(f"{name}={value!r}: give a number from {low:g} to {high:g}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r}: give True or False")
    return bool(value)


def choice(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        close = difflib.get_close_matches(str(value), known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
        raise ValueError(f"unknown {name} {value!r}; {hint}")
    return value


def names(what: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        choice(what, name, known)


def complex_array(name: str, value: Any) -> np.ndarray:
    """`value` as a writable, contiguous array."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iufc":
            return np.array(array, complex, order="C")
    except (TypeError, ValueError, RuntimeError):  # the last: a torch tensor with a gradient
        pass
    raise ValueError(f"{name} {reprlib.repr(value)}: give a NumPy array of real or complex numbers")


def square(name: str, value: Any, size: int | None = None) -> np.ndarray:
    """A finite matrix over the angles: `size` rows and columns, or any even number."""
    shape = f"{size}×{size}" if size else "2L×2L"
    remedy = f"give a finite real {shape} matrix: each path's AoD, then each path's AoA"
    try:
        matrix = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"{name}={value!r}: {remedy}") from None
    rows = size or (2 * max(len(matrix) // 2, 1) if matrix.ndim else 2)
    if matrix.shape != (rows, rows):
        raise ValueError(f"{name} has the shape {matrix.shape}: {remedy}")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} holds {matrix[~np.isfinite(matrix)][0]}: {remedy}")
    return matrix


def covariance(name: str, value: Any, size: int | None = None) -> np.ndarray:
    matrix = square(name, value, size)
    tolerance = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > tolerance:
        raise ValueError(f"{name} is not symmetric: give a covariance matrix")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -tolerance:
        raise ValueError(
            f"{name} has the eigenvalue {lowest:.3g}: give a positive semidefinite matrix"
        )
    return matrix
