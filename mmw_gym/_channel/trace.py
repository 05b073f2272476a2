"""A channel over time."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym import _checks
from mmw_gym._channel import archive, sensors
from mmw_gym._channel.axis import Vector, angle_from, parse_axis
from mmw_gym._channel.paths import MAX_ANTENNAS, Paths

MAX_CELLS = 50_000_000
"""Slots times paths, in a trace or in all the links of an env."""
SLOT_S = (1e-9, 1e9)
CARRIER_HZ = (1e6, 1e13)
AXIS_SIGN = {"tx": 1, "rx": -1}
"""The paper's cosine over a direction's y: cos φ = +y, and cos ψ = −y."""
_ARRAYS = ("gain", "aod", "aoa", "event_power")
_TOLERANCE = 1e-5
"""Of a length or a cosine: well above the rounding of single precision."""


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The paths of every slot. A column follows one path for as long as it is present.

    Attributes:
        gain: Complex gain between two single antennas, `[slots, paths]`; 0 where absent.
            The paper's α is this times √(n_tx·n_rx).
        aod: The paper's φ in radians, `[slots, paths]`.
        aoa: The paper's ψ in radians, `[slots, paths]`.
        event_power: Σ|gain|² of the paths that came or went on entering each slot, `[slots]`.
            A slot has an event where this is positive.
        calibrated: The gains are already on the simulator's scale, so replay leaves them alone.
        notes: Where the trace came from, and the conventions assumed in reading it.
        departure: Unit vectors along which the paths leave, `[slots, paths, 3]`. None where the
            source had one angle at each end; the paths then lie in the horizontal plane.
        arrival: Unit vectors that point back along the arriving paths, `[slots, paths, 3]`.
        tx_axis: The unit vector on which `departure` was projected: cos φ = departure · tx_axis.
        rx_axis: The same for `arrival`: cos ψ = −arrival · rx_axis.
        slot_s: The length of a slot in seconds, or None where the source does not say.
        carrier_hz: The carrier frequency, or None.
        sensors: Side information by name, each `[slots, k]`. The setting `sensors` gives it to a
            policy.
    """

    gain: np.ndarray
    aod: np.ndarray
    aoa: np.ndarray
    event_power: np.ndarray
    calibrated: bool = field(default=False, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    departure: np.ndarray | None = field(default=None, kw_only=True)
    arrival: np.ndarray | None = field(default=None, kw_only=True)
    tx_axis: Vector | None = field(default=None, kw_only=True)
    rx_axis: Vector | None = field(default=None, kw_only=True)
    slot_s: float | None = field(default=None, kw_only=True)
    carrier_hz: float | None = field(default=None, kw_only=True)
    sensors: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        shape = np.shape(self.gain)
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"gain has the shape {shape}: give [slots, paths], neither of them 0")
        for name in _ARRAYS:
            values = np.ascontiguousarray(getattr(self, name), complex if name == "gain" else float)
            wanted = shape[:1] if name == "event_power" else shape
            if values.shape != wanted:
                raise ValueError(f"{name} has the shape {values.shape}: give {wanted}")
            if not np.isfinite(values).all():
                slot = np.argwhere(~np.isfinite(values))[0, 0]
                raise ValueError(f"{name} is not finite in slot {slot}: give an absent path gain 0")
            object.__setattr__(self, name, values)
        for name, low, high in ("slot_s", *SLOT_S), ("carrier_hz", *CARRIER_HZ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checks.number(name, value, low, high))
        if (self.departure is None) != (self.arrival is None):
            raise ValueError("one of departure and arrival is None: give both, or neither")
        vars(self).update(
            _checked_directions(self), sensors=sensors.checked(self.sensors, len(self))
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"sensors": {}} | state)  # a pickle may have no sensors

    def __len__(self) -> int:
        return len(self.gain)

    def __repr__(self) -> str:
        return f"<Trace of {len(self)} slots and up to {self.gain.shape[1]} paths>"

    @property
    def present(self) -> np.ndarray:
        """Whether each path is there, `[slots, paths]`."""
        return self.gain != 0

    @property
    def events(self) -> np.ndarray:
        """Whether a path appears or disappears in each slot, `[slots]`."""
        return self.event_power > 0

    def channel(self, slot: int, n_tx: int = 16, n_rx: int = 16) -> np.ndarray:
        """H in `slot` between two linear arrays, complex `[n_rx, n_tx]`, unscaled.

        It is not a panel's, whatever its shape. For the H that an env plays, use
        `env.unwrapped.channel_matrices()` or `mmw_gym.channels`.
        """
        slot = _checks.integer("slot", slot, -len(self), len(self) - 1)
        n_tx = _checks.integer("n_tx", n_tx, 1, MAX_ANTENNAS)
        n_rx = _checks.integer("n_rx", n_rx, 1, MAX_ANTENNAS)
        gain = self.gain[slot] * np.sqrt(n_tx * n_rx)
        return Paths(gain, self.aod[slot], self.aoa[slot]).channel(n_tx, n_rx)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file from which `load_trace` gives back exactly this trace."""
        archive.write(vars(self), path, MAX_CELLS)


def read_saved(path: Path) -> Trace:
    """The trace that `Trace.save` wrote, in this release or an earlier one."""
    with archive.reading(path, MAX_CELLS) as fields:
        return Trace(**fields)


def trusted(
    gain: np.ndarray, aod: np.ndarray, aoa: np.ndarray, event_power: np.ndarray, **fields: Any
) -> Trace:
    """A calibrated trace from arrays of our own making, without the checks' cost a reset."""
    trace = Trace.__new__(Trace)
    vars(trace).update(
        {"calibrated": True, "notes": (), **fields},
        gain=gain,
        aod=aod,
        aoa=aoa,
        event_power=event_power,
        sensors=sensors.CheckedSensors(fields.get("sensors", {}), len(gain)),
    )
    return trace


def directions(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """Departure and arrival as unit vectors, `[slots, paths, 3]`.

    A trace with one angle at each end lies in the horizontal plane, with both arrays along +y.
    """
    if trace.departure is not None and trace.arrival is not None:
        return trace.departure, trace.arrival
    return in_the_plane(trace.aod, "tx"), in_the_plane(trace.aoa, "rx")


def in_the_plane(angles: np.ndarray, end: str) -> np.ndarray:
    """The paper's angles as horizontal unit vectors, `[..., 3]`."""
    vectors = np.zeros((*angles.shape, 3))
    vectors[..., 0], vectors[..., 1] = np.sin(angles), AXIS_SIGN[end] * np.cos(angles)
    return vectors


def single_precision(trace: Trace) -> Trace:
    """`trace` rounded so that `save` needs at most 24 bytes for a path of a slot."""
    gain = trace.gain.astype(np.complex64)
    fields: dict[str, Any] = {"gain": gain, "event_power": trace.event_power.astype(np.float32)}
    for name, axis_field, angle, sign in archive.ENDS:
        vectors, axis = getattr(trace, name), getattr(trace, axis_field)
        fields[angle] = getattr(trace, angle).astype(np.float32)
        if vectors is not None:
            fields[name] = archive.vectors(archive.single_angles(vectors, gain != 0), gain != 0)
            if axis is not None:
                fields[angle] = angle_from(axis, sign * fields[name], gain != 0)
    return replace(trace, **fields)


def _checked_directions(trace: Trace) -> dict[str, Any]:
    """The directions and axes of a trace whose other arrays have been checked."""
    fields: dict[str, Any] = {}
    present = trace.present
    for name, axis_field, angle, sign in archive.ENDS:
        if (axis := getattr(trace, axis_field)) is not None:
            unit = parse_axis(axis_field, axis)
            # Scaling a unit vector again would change its last digits.
            is_unit = isinstance(axis, tuple) and np.allclose(np.array(axis, float), unit, 0, 1e-12)
            fields[axis_field] = axis = tuple(map(float, axis)) if is_unit else unit
        if getattr(trace, name) is None:
            continue
        fields[name] = vectors = np.ascontiguousarray(getattr(trace, name), float)
        wanted = (*present.shape, 3)
        fits = vectors.shape == wanted
        if fits:
            length = np.sqrt(np.einsum("spk,spk->sp", vectors, vectors))
            if (bad := ~np.isfinite(length) | present & (np.abs(length - 1) > _TOLERANCE)).any():
                slot, path = np.argwhere(bad)[0]
                raise ValueError(
                    f"{name} has the length {length[slot, path]:.6g} in slot {slot}: "
                    "give unit vectors"
                )
        if axis is None:
            if not fits:
                raise ValueError(f"{name} has the shape {vectors.shape}: give {wanted}")
        elif not fits or np.any(
            present & (np.abs(sign * (vectors @ axis) - np.cos(getattr(trace, angle))) > _TOLERANCE)
        ):
            # As after `dataclasses.replace` of the four arrays alone, which are then what is meant.
            warnings.warn(
                f"{angle} is not the angle of {name} from {axis_field}, so the trace keeps only "
                "aod and aoa: change departure and arrival with them, or give None for both",
                stacklevel=4,
            )
            return dict.fromkeys(("departure", "arrival", "tx_axis", "rx_axis"))
    return fields
