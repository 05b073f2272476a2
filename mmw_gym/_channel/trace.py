"""A channel over time."""

import os
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from mmw_gym import _checks
from mmw_gym._channel.paths import MAX_ANTENNAS, Paths

MAX_CELLS = 50_000_000
"""Slots times paths, in a trace or in all the links of an env."""
_ARRAYS = ("gain", "aod", "aoa", "event_power")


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
    """

    gain: np.ndarray
    aod: np.ndarray
    aoa: np.ndarray
    event_power: np.ndarray
    calibrated: bool = field(default=False, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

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

    @classmethod
    def _episode(cls, *arrays: np.ndarray) -> Self:
        """A calibrated trace from arrays of our own making, without the checks' cost a reset."""
        trace = cls.__new__(cls)
        vars(trace).update(zip(_ARRAYS, arrays, strict=True), calibrated=True, notes=())
        return trace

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
        """H in `slot`, complex `[n_rx, n_tx]`, unscaled."""
        slot = _checks.integer("slot", slot, -len(self), len(self) - 1)
        n_tx = _checks.integer("n_tx", n_tx, 1, MAX_ANTENNAS)
        n_rx = _checks.integer("n_rx", n_rx, 1, MAX_ANTENNAS)
        gain = self.gain[slot] * np.sqrt(n_tx * n_rx)
        return Paths(gain, self.aod[slot], self.aoa[slot]).channel(n_tx, n_rx)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file from which `load_trace` gives back exactly this trace."""
        from mmw_gym._channel import archive

        archive.write(self, path)
