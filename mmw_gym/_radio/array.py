"""One end of the link: its antennas, how they are mounted, and the beams that they form."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mmw_gym import _checks
from mmw_gym._channel.layouts import MAX_BEAMS
from mmw_gym._channel.paths import MAX_ANTENNAS
from mmw_gym._radio import antenna
from mmw_gym._radio.weights import checked_weights, read_weights

MAX_ELEMENTS = 1024
"""On all the panels of one end."""
_EXAMPLE = "8x4:element=3gpp:downtilt_deg=10:beams=16x4:sector_deg=-60..60"
_GRID = ("beams", "sector_deg", "vertical_cosines")


@dataclass(frozen=True, eq=False, repr=False)
class Array:
    """Panels of `columns` × `rows` elements, half a wavelength apart, and their beams.

    A panel faces +x of its own frame, with its columns along +y and its rows along +z. Antenna
    `(panel * rows + row) * columns + column` is that entry of a beam's weights. `Array(n)` alone
    is the paper's linear array.

    Attributes:
        columns: Elements side by side.
        rows: Elements above one another.
        element: `isotropic`, or TR 38.901's `3gpp` (8 dBi, 65°) or `handheld` (5.3 dBi, 125°).
        panels: 1, or 2 back to back.
        bearing_deg: The turn of the first panel's boresight from +x towards +y.
        downtilt_deg: Its tilt below the horizon.
        slant_deg: The roll about it.
        beams: Each panel's grid of beams as (across, up), in equal steps of the direction
            cosines. By default it has a beam for each element.
        sector_deg: The azimuths of the first and the last beam across; one number means ± that.
            By default the beams are the centres of equal bins of all directions.
        vertical_cosines: The cosines of the zenith angle of the lowest and the highest beams,
            with the same default.
        sweep_step: A sweep sounds every n-th beam: one number, or (across, up).
        weights: Your own beams in place of the grid, complex `[beams, antennas]`, or the path of
            an `.npy`, `.npz`, `.mat` or `.csv` file of them. They are f at the transmitter and w
            at the receiver in y = wᴴHf, and the radio scales each to unit norm. Weights for one
            panel serve both. A path that ends in `#deg` or `#rad` is of phases.
    """

    columns: int
    rows: int = 1
    _: KW_ONLY
    element: str = "isotropic"
    panels: int = 1
    bearing_deg: float = 0.0
    downtilt_deg: float = 0.0
    slant_deg: float = 0.0
    beams: Any = None
    sector_deg: Any = None
    vertical_cosines: Any = None
    sweep_step: Any = (1, 1)
    weights: Any = None

    def __post_init__(self) -> None:
        self._check("columns", _checks.integer, 1, MAX_ANTENNAS)
        self._check("rows", _checks.integer, 1, MAX_ANTENNAS)
        self._check("element", _checks.choice, antenna.ELEMENTS)
        self._check("panels", _checks.integer, 1, 2)
        self._check("bearing_deg", _checks.number, -360, 360)
        self._check("downtilt_deg", _checks.number, -90, 90)
        self._check("slant_deg", _checks.number, -180, 180)
        self._check("sweep_step", _counts, None)
        if self.n_antennas > MAX_ELEMENTS:
            raise ValueError(
                f"an array of {self.n_antennas:,} elements: give at most {MAX_ELEMENTS:,}"
            )
        if self.weights is None:
            self._check_grid()
        else:
            self._check_weights()

    def _check(self, name: str, check: Any, *limits: Any) -> None:
        object.__setattr__(self, name, check(name, getattr(self, name), *limits))

    def _check_grid(self) -> None:
        for name, check, limit in zip(_GRID, (_counts, _span, _span), (1, 90, 1), strict=True):
            if getattr(self, name) is not None:
                self._check(name, check, limit)
        across, up = self.beams or (self.columns, self.rows)
        if (across > 1 and self.columns == 1) or (up > 1 and self.rows == 1):
            raise ValueError(
                f"beams={across}x{up} on {self.columns}x{self.rows} elements: one element cannot "
                "steer, so give 1 beam along that side"
            )
        if (count := self.panels * across * up) > MAX_BEAMS:
            raise ValueError(f"beams={across}x{up} makes {count:,}: give at most {MAX_BEAMS:,}")

    def _check_weights(self) -> None:
        for name in _GRID:
            if getattr(self, name) is not None:
                raise ValueError(f"{name} shapes a grid of beams: leave it out, or the weights")
        if len(set(self.sweep_step)) > 1:
            raise ValueError(f"sweep_step={self.sweep_step}: with weights, give one number")
        shape = (self.panels, self.rows, self.columns)
        if isinstance(self.weights, str | os.PathLike):
            vars(self)["_file"] = os.fspath(self.weights)
            object.__setattr__(self, "weights", read_weights(os.fspath(self.weights), shape))
        else:
            self._check("weights", checked_weights, shape)

    @property
    def n_antennas(self) -> int:
        """The elements of all panels."""
        return self.panels * self.rows * self.columns

    @property
    def is_linear(self) -> bool:
        """Whether this is the paper's array, `Array(n)` with nothing else."""
        return len(self._changed) == 1

    @cached_property
    def rotation(self) -> np.ndarray:
        """The first panel's axes in the device's frame, as the columns of `[3, 3]`."""
        return antenna.rotation(self.bearing_deg, self.downtilt_deg, self.slant_deg)

    def steering(self, directions: Any) -> np.ndarray:
        """What each antenna makes of a path: a = √(element's gain) · exp(jπ position·u).

        `directions` are unit vectors u away from the device, in its frame, `[..., 3]`. The result
        is complex `[..., n_antennas]`, in single precision if they are. H = Σ gain · a_rx a_txᵀ.
        """
        directions = np.asarray(directions)
        if directions.shape[-1:] != (3,) or directions.dtype.kind not in "fiu":
            raise ValueError(
                f"directions of {directions.dtype} in the shape {directions.shape}: "
                "give unit vectors, [..., 3]"
            )
        flat = np.array(directions.reshape(-1, 3), float, order="C")
        vectors = np.empty((len(flat), self.n_antennas), complex)
        antenna.steer_all(geometry_of(self), flat, vectors)
        kind = np.complex64 if directions.dtype == np.float32 else complex
        return vectors.astype(kind, copy=False).reshape(*directions.shape[:-1], self.n_antennas)

    @classmethod
    def parse(cls, value: "Array | Mapping[str, Any] | str | int") -> "Array":
        """The array of a text such as `8x4:element=3gpp:beams=16x4`, or of `to_dict`'s result."""
        if isinstance(value, Array):
            return value
        if isinstance(value, int | np.integer):
            return cls(value)
        given = _from_text(value) if isinstance(value, str) else value
        if not isinstance(given, Mapping) or "columns" not in given:
            raise ValueError(
                f"the array {value!r:.80}: give an Array, a dict with its columns, "
                f"or a text such as {_EXAMPLE}"
            )
        _checks.names("field of an array", given, [field.name for field in fields(cls)])
        return cls(**given)

    def to_dict(self) -> dict[str, Any]:
        """The fields that differ from their defaults, for JSON. It holds the weights themselves."""
        plain = {k: list(v) if isinstance(v, tuple) else v for k, v in self._changed.items()}
        if self.weights is not None:
            plain["weights"] = {
                "real": self.weights.real.tolist(),
                "imag": self.weights.imag.tolist(),
            }
        return plain

    @cached_property
    def _changed(self) -> dict[str, Any]:
        """The fields that differ from their defaults, with a digest in place of the weights."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.weights is not None:
            digest = hashlib.sha256(self.weights.tobytes()).hexdigest()[:16]
            values["weights"] = f"<{len(self.weights)} beams {digest}>"
        return {f.name: values[f.name] for f in fields(self) if values[f.name] != f.default}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self._changed == other._changed

    def __hash__(self) -> int:
        return hash(tuple(self._changed.items()))

    def __repr__(self) -> str:
        return f"Array({', '.join(f'{name}={value!r}' for name, value in self._changed.items())})"

    def __str__(self) -> str:
        """The text that `parse` reads. Weights that came from no file show only as a digest."""
        values = {k: v for k, v in self._changed.items() if k not in ("columns", "rows")}
        if "_file" in vars(self):
            values["weights"] = vars(self)["_file"]
        size = f"{self.columns}x{self.rows}" if self.rows > 1 else str(self.columns)
        return ":".join([size, *(f"{name}={_to_text(value)}" for name, value in values.items())])


@lru_cache(maxsize=64)
def geometry_of(*arrays: Array) -> np.ndarray:
    """A `Geometry` record for each."""
    fields = [
        (a.panels, a.rows, a.columns, *antenna.ELEMENTS[a.element], a.rotation) for a in arrays
    ]
    return np.array(fields, antenna.GEOMETRY)


def _counts(name: str, value: Any, up: int | None) -> tuple[int, ...]:
    """(across, up). One number has `up` beside it, or else itself."""
    pair = value if isinstance(value, tuple | list) else (value, up or value)
    if len(pair) != 2:
        raise ValueError(f"{name}={value!r}: give one number, or two as (across, up)")
    return tuple(_checks.integer(name, count, 1, MAX_BEAMS) for count in pair)


def _span(name: str, value: Any, limit: float) -> tuple[float, ...]:
    if not isinstance(value, tuple | list):
        half = _checks.number(name, value, 0, limit)
        value = (-half, half)
    span = tuple(_checks.number(name, end, -limit, limit) for end in value)
    if len(span) != 2 or span[0] >= span[1]:
        raise ValueError(f"{name}={value!r}: give a lower end, and then a higher one")
    return span


def _to_text(value: Any) -> str:
    if isinstance(value, tuple):
        return ("x" if isinstance(value[0], int) else "..").join(map(_to_text, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _from_text(text: str) -> Any:
    """The fields that a text gives, or None if it is no array's."""
    if text.lstrip().startswith("{"):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            return None
    # A colon that no "name=" follows may be part of a path.
    head, *parts = re.split(r":(?=\w+=)", text.strip())
    if not (size := re.fullmatch(r"(\d{1,9})(?:[x×](\d{1,9}))?(?::(\w+))?", head)):
        return None
    given: dict[str, Any] = {"columns": int(size[1]), "rows": int(size[2] or 1)}
    if size[3]:
        given["element"] = size[3]
    for name, value in (part.split("=", 1) for part in parts):
        if name in given:
            raise ValueError(f"the array {text!r} has {name} twice: give it once")
        given[name] = value if name in ("element", "weights") else _numbers(value)
    return given


def _numbers(text: str) -> Any:
    """The number or the pair in `text`; or else the text, for the field's own check to refuse."""
    try:
        numbers = [
            int(part) if part.isdecimal() else float(part) for part in re.split(r"[x×]|\.\.", text)
        ]
    except ValueError:
        return text
    return numbers[0] if len(numbers) == 1 else tuple(numbers)
