"""Side information that a trace or a pass holds for each slot, and the errors in reading it."""

import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

MAX_SENSORS = 64
MAX_WIDTH = 65_536
"""Values of one sensor in a slot: room for a small picture."""
MAX_VALUES = 100_000_000
"""Of all the sensors of a trace or a pass, in all its slots."""
POSITION_MEMORY_S = 10.0
"""The correlation time of a position's error."""

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
LARGEST = float(np.finfo(np.float32).max)
"""An observation has single precision."""


class CheckedSensors(dict[str, np.ndarray]):
    """Tells the sensors that `dataclasses.replace` carries over from those that a user gives."""

    def __init__(self, arrays: Mapping[str, np.ndarray], n_slots: int) -> None:
        super().__init__(arrays)
        self.n_slots = n_slots


def checked(sensors: Any, n_slots: int) -> dict[str, np.ndarray]:
    """Each of a user's `sensors` as floats, `[slot, k]`. Single precision is kept."""
    if sensors is None:
        return CheckedSensors({}, n_slots)
    if isinstance(sensors, CheckedSensors) and sensors and sensors.n_slots != n_slots:
        # Whoever shortens a city route or a pass of DeepSense may know nothing of its sensors.
        warnings.warn(
            f"the sensors {', '.join(sensors)} are not of these {n_slots} slots, and are left out: "
            "cut them with the other arrays, or give sensors={}",
            stacklevel=4,
        )
        return CheckedSensors({}, n_slots)
    if not isinstance(sensors, Mapping):
        raise ValueError(
            f"sensors is a {type(sensors).__name__}: give a dict of names and [slot, k] arrays"
        )
    arrays = {check_name(name): _table(name, values, n_slots) for name, values in sensors.items()}
    size = sum(values.size for values in arrays.values())
    if len(arrays) > MAX_SENSORS or size > MAX_VALUES:
        raise ValueError(
            f"sensors has {len(arrays):,} arrays and {size:,} values, and the limits are "
            f"{MAX_SENSORS} and {MAX_VALUES:,}: give fewer"
        )
    for name, values in arrays.items():
        if not -LARGEST <= float(values.min()) <= float(values.max()) <= LARGEST:
            slot, column = np.argwhere(~(np.abs(values, dtype=float) <= LARGEST))[0]
            value = values[slot, column]
            raise ValueError(
                f"sensor {name!r} is {value} in slot {slot}: "
                + (
                    f"scale it to within ±{LARGEST:.1e}"
                    if np.isfinite(value)
                    else "give finite numbers, such as the last reading where one is missing"
                )
            )
        arrays[name] = np.ascontiguousarray(values, "f4" if values.dtype == "f4" else float)
    return CheckedSensors(arrays, n_slots)


def check_name(name: Any) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise ValueError(
            f"{name!r} cannot name a sensor: give up to 64 letters, digits, _ and -, "
            "starting with a letter"
        )
    return str(name)


def _table(name: str, given: Any, n_slots: int) -> np.ndarray:
    """`given` as `[slot, k]`, in its own type."""
    remedy = f"give numbers as [{n_slots}, k], a row for each slot"
    if np.ma.is_masked(given):
        raise ValueError(f"sensor {name!r} has masked values: fill them in")
    try:
        values = np.asarray(given)
    except (TypeError, ValueError):
        raise ValueError(f"sensor {name!r} is not an array: {remedy}") from None
    if values.dtype.kind == "c":
        raise ValueError(f"sensor {name!r} is complex: give real and imaginary parts as columns")
    if values.dtype.kind not in "fiub":
        raise ValueError(f"sensor {name!r} has the type {values.dtype}: {remedy}")
    if values.ndim not in (1, 2) or len(values) != n_slots or values.size == 0:
        raise ValueError(f"sensor {name!r} has the shape {values.shape}: {remedy}")
    if (width := values.size // n_slots) > MAX_WIDTH:
        raise ValueError(
            f"sensor {name!r} has {width:,} values in a slot, and the limit is {MAX_WIDTH:,}: "
            "give features of them"
        )
    return values.reshape(n_slots, width)


def widths(held: Mapping[str, np.ndarray], names: Iterable[str]) -> dict[str, int]:
    """The k of each sensor that `readings` would give. Every receiver has a gyro."""
    known = {"gyro": 1} | {name: values.shape[1] for name, values in held.items()}
    for name in names:
        if name not in known:
            raise ValueError(
                f"unknown sensor {name!r}; this channel has {', '.join(sorted(known))}: choose "
                f"from those, or give each Trace or Sweeps sensors={{{name!r}: array}}"
            )
    return {name: known[name] for name in names}


def readings(
    held: Mapping[str, np.ndarray],
    names: Collection[str],
    rng: np.random.Generator,
    *,
    n_slots: int,
    slot_s: float | None,
    position_error_m: float,
    gyro_error_deg_s: float,
) -> dict[str, np.ndarray]:
    """The named sensors of an episode with their errors, each `[slot, k]`.

    A gyro that `held` lacks is that of a receiver that does not turn.
    """
    widths(held, names)
    true = {"gyro": np.zeros((n_slots, 1)), **held}
    read = {name: true[name] for name in names}
    # Both are always drawn, so that one sensor's error does not depend on asking for the other.
    position_shocks = rng.standard_normal((n_slots, 2))
    gyro_shocks = rng.standard_normal(true["gyro"].shape)
    if "position" in read and position_error_m:
        assert slot_s is not None
        error_m = gauss_markov(position_error_m * position_shocks, slot_s, POSITION_MEMORY_S)
        read["position"] = position = read["position"].astype(float)
        position[:, :2] += error_m[:, : position.shape[1]]
    if "gyro" in read:
        read["gyro"] = read["gyro"] + gyro_error_deg_s * gyro_shocks
    return read


def gauss_markov(white: np.ndarray, slot_s: float, memory_s: float) -> np.ndarray:
    """White noise, `[slot, ...]`, given the correlation time `memory_s` at the same variance."""
    memory = float(np.exp(-slot_s / memory_s))
    values = white.copy()
    values[1:] *= np.sqrt(1 - memory**2)
    # x(n) = memory · x(n − 1) + shock(n), with the lag that is summed doubling in each pass
    for lag in (2**doubling for doubling in range(len(values).bit_length())):
        values[lag:] += memory**lag * values[:-lag]
    return values
