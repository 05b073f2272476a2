"""Every setting of the environment, validated once."""

import os
import reprlib
import warnings
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mmw_gym import _checks
from mmw_gym._channel.axis import parse_axis, parse_pair
from mmw_gym._channel.packaged import is_packaged
from mmw_gym._channel.sensors import check_name
from mmw_gym._channel.sweeps import Sweeps
from mmw_gym._channel.trace import MAX_CELLS, Trace
from mmw_gym._envs.values import as_text, plain
from mmw_gym._option import option
from mmw_gym._radio.array import Array
from mmw_gym._radio.config import LinkConfig
from mmw_gym._radio.radio import Radio

Matrix = tuple[tuple[float, ...], ...]
OF_A_FILE = ("tx_axis", "rx_axis", "trace_link", "trace_arrays", "trace_array_counts")
OF_A_FILE_OF_SWEEPS = (
    *("sweeps_unit", "sweeps_variable"),
    *("sweeps_axes", "sweeps_layout", "sweeps_rx_layout"),
)
_OF_THE_MODEL = (
    *("drift_deg", "transition", "drift_cov_deg2", "p_appear", "p_disappear"),
    *("doppler_turns", "fading_db"),
)


@dataclass(frozen=True, kw_only=True)
class Settings(LinkConfig):
    """The keywords of `gym.make`, which are also the command line's flags.

    The defaults are `MmwTrack-v0`. With a `trace`, the settings of the synthetic model play no
    part, except that `ideal` and `noisy` acquisition give the `n_paths` strongest paths.
    A setting that plays no part gets a warning.
    """

    n_slots: int = option(200, "slots in an episode", within=(1, 10_000_000))
    n_paths: int = option(
        3, "paths L of the synthetic channel, all present in slot 0", within=(1, 256)
    )
    drift_deg: float = option(
        0.5, "standard deviation of each angle's step, degrees a slot", within=(0.0, 180.0)
    )
    transition: Matrix | None = option(None, "the 2L×2L matrix A; by default the identity")
    drift_cov_deg2: Matrix | None = option(None, "the 2L×2L Q_u in degrees²; replaces drift_deg")
    p_appear: float = option(
        0.0254, "probability a slot that an absent path appears", within=(0.0, 1.0)
    )
    p_disappear: float = option(
        0.0127, "probability a slot that a present path is blocked", within=(0.0, 1.0)
    )
    doppler_turns: float = option(
        0.0, "a path's phase turns steadily by up to this, turns a slot", within=(0.0, 0.5)
    )
    fading_db: float = option(
        0.0, "standard deviation of a path's slow fading, in dB", within=(0.0, 20.0)
    )
    trace: Any = option(None, "replay this file, Q-D folder or Trace, or a list of them")
    tx_axis: str | tuple[float, ...] = option("+y", "the transmit array's axis in a trace file")
    rx_axis: str | tuple[float, ...] = option("+y", "the receive array's axis in a trace file")
    trace_link: tuple[int, int] | None = option(None, "a file's nodes TX,RX; by default the first")
    trace_arrays: tuple[int, int] | None = option(None, "its arrays TX,RX; by default the first")
    trace_array_counts: tuple[int, int] | None = option(
        None, "how many arrays the nodes TX,RX have in Q-D text, where nothing says so"
    )
    turn_deg_s: float = option(
        0.0, "standard deviation of the receiver's rate of turn, degrees/s", within=(0.0, 3_600.0)
    )
    blockers: int = option(0, "passers-by round the receiver", within=(0, 256))
    slot_ms: float | None = option(
        None,
        "a slot's length, for motion and sensors; by default the trace's own",
        within=(0.001, 10_000.0),
    )
    carrier_ghz: float | None = option(
        None, "the carrier, for passers-by; by default the trace's", within=(0.1, 1_000.0)
    )
    phase_error_deg: float = option(
        0.0, "standard deviation of each antenna's phase error, degrees", within=(0.0, 180.0)
    )
    gain_error_db: float = option(
        0.0, "standard deviation of each antenna's gain error, in dB", within=(0.0, 20.0)
    )
    sensors: str | tuple[str, ...] | None = option(
        None, "side information to give the policy: position, gyro, or the channel's own"
    )
    position_error_m: float = option(
        2.0, "standard deviation of a position's error in x and in y", within=(0.0, 10_000.0)
    )
    gyro_error_deg_s: float = option(
        1.0, "standard deviation of the gyro's error, degrees/s", within=(0.0, 3_600.0)
    )
    sweeps: Any = option(None, "replay these measured sweeps: a path, Sweeps, or a list of them")
    sweeps_unit: str | None = option(None, "the unit of their files; by default it is inferred")
    sweeps_variable: str | None = option(None, "their variable in a .mat or .npz file of several")
    sweeps_axes: str | None = option(None, "their table's axes, as in beam,sweep or sweep,rx,tx")
    sweeps_layout: Any = option(None, "their transmit beams: 16x16, or where each points, degrees")
    sweeps_rx_layout: Any = option(None, "the same for their receive beams")

    def __post_init__(self) -> None:
        for name in "sweeps_unit", "sweeps_variable", "sweeps_axes":
            if not isinstance(value := getattr(self, name), str | None):
                raise ValueError(f"{name}={value!r}: give a name")
        self._check("sweeps_layout", _layout)
        self._check("sweeps_rx_layout", _layout)
        self._check("trace", _items, Trace)
        self._check("sweeps", _items, Sweeps)
        _check_combination(self)
        super().__post_init__()
        self._check("sensors", _sensor_names)
        self._check("transition", _matrix, _checks.square, 2 * self.n_paths)
        self._check("drift_cov_deg2", _matrix, _checks.covariance, 2 * self.n_paths)
        self._check("tx_axis", _axis)
        self._check("rx_axis", _axis)
        self._check("trace_link", parse_pair)
        self._check("trace_arrays", parse_pair)
        self._check("trace_array_counts", parse_pair, 1)
        if self.n_slots * self.n_paths > MAX_CELLS:
            raise ValueError(
                f"n_slots={self.n_slots} × n_paths={self.n_paths} is over the limit of "
                f"{MAX_CELLS:,}: lower one of them"
            )
        if self.transition is not None:
            growth = np.abs(np.linalg.eigvals(self.transition)).max()
            if growth > 10 ** (100 / self.n_slots):
                raise ValueError(
                    f"transition has an eigenvalue of size {growth:.4g}, so the angles overflow "
                    f"within n_slots={self.n_slots}: bring it nearer to 1"
                )

    @property
    def _is_measured(self) -> bool:
        return self.sweeps is not None

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values. A `Trace` or `Sweeps` stands as a digest of its contents."""
        return {name: plain(getattr(self, name), self.sensors or ()) for name in NAMES}


NAMES = tuple(field.name for field in fields(Settings))


def from_keywords(keywords: dict[str, Any], base: Settings | None = None) -> Settings:
    """`base`, or the defaults, with these changes. One that plays no part gets a warning."""
    _checks.names("setting", keywords, NAMES)
    settings = Settings(**keywords) if base is None else replace(base, **keywords)
    for count, name in ("n_tx", "tx_array"), ("n_rx", "rx_array"):
        if keywords.get(count, getattr(Settings, count)) not in (
            getattr(Settings, count),
            getattr(settings, count),
        ):
            warnings.warn(
                f"{count}={keywords[count]} has no effect: {name} replaces it", stacklevel=1
            )
    for name, reason in _unused(settings).items():
        value = getattr(settings, name)
        if value != getattr(Settings, name) and value != getattr(base or Settings, name):
            warnings.warn(f"{name}={as_text(value)} has no effect: {reason}", stacklevel=1)
    return settings


def keywords_of(settings: Settings) -> dict[str, Any]:
    """What makes an env of these settings, with no second warning of the unused ones."""
    unused = _unused(settings)
    return {name: getattr(Settings if name in unused else settings, name) for name in NAMES}


def radio_of(settings: Settings, **of_the_channel: Any) -> Radio:
    """Measured beams and sensors are known only once they are read: `scenario_of(...).radio`."""
    keywords = {field.name: getattr(settings, field.name) for field in fields(LinkConfig)}
    return Radio(**keywords | of_the_channel)


def _check_combination(settings: Settings) -> None:
    moving = [name for name in ("turn_deg_s", "blockers") if getattr(settings, name)]
    if settings.sweeps is not None:
        others = [name for name in ("trace", "tx_array", "rx_array") if getattr(settings, name)]
        if clashing := others + moving:
            raise ValueError(
                f"measured sweeps have their own channel and beams, so {' and '.join(clashing)} "
                "cannot act on them: use MmwTrackPower-v0, and leave that out"
            )
    elif moving and settings.trace is None:
        raise ValueError(
            f"{moving[0]} acts on a trace, and the synthetic channel has no place or time: "
            "give a trace, or use MmwTrackHandset-v0"
        )


def _unused(settings: Settings) -> dict[str, str]:
    """The settings that the others leave with no part to play, and why."""
    unused = {}
    if settings.drift_cov_deg2 is not None:
        unused["drift_deg"] = "drift_cov_deg2 replaces it"
    if settings.trace is not None:
        unused |= dict.fromkeys(_OF_THE_MODEL, "a trace replaces the synthetic channel")
        if settings.acquisition == "sweep":
            unused["n_paths"] = "a trace has its own paths"
    items = settings.trace or ()
    if all(isinstance(item, Trace) or is_packaged(item) for item in items):
        unused |= dict.fromkeys(OF_A_FILE, "it is for reading a trace file, and none is read")
    if settings.sweeps is not None:
        names = (*_OF_THE_MODEL, "n_paths", "n_slots", "n_tx", "n_rx", "phase_bits")
        unused |= dict.fromkeys(names, "measured sweeps are played whole, on their own beams")
        errors = ("phase_error_deg", "gain_error_db", "position_error_m", "gyro_error_deg_s")
        unused |= dict.fromkeys(errors, "measured sweeps hold their own errors")
    if settings.beamforming == "codebook":
        unused["max_beams"] = "it is for own weights, which need the setting beamforming"
    for sensor, name in ("position", "position_error_m"), ("gyro", "gyro_error_deg_s"):
        if sensor not in (settings.sensors or ()):
            unused[name] = f"it is for sensors={sensor}"
    if all(isinstance(item, Sweeps) for item in settings.sweeps or ()):
        unused |= dict.fromkeys(
            OF_A_FILE_OF_SWEEPS, "it is for reading a file of sweeps, and none is read"
        )
    if settings.measurement != "offset":
        unused["offset_deg"] = "it is for measurement=offset"
    if not settings.blockers:
        unused["carrier_ghz"] = "only passers-by need it"
        if not (settings.turn_deg_s or settings.sensors):
            unused["slot_ms"] = "only turning, passers-by and sensors need it"
    panels = [
        isinstance(a, Array) and not a.is_linear for a in (settings.tx_array, settings.rx_array)
    ]
    if all(panels):
        unused["sweep_beams"] = "each array has its own sweep_step"
    for name, is_panel in zip(("tx_axis", "rx_axis"), panels, strict=True):
        if is_panel:
            unused[name] = "a panel has its own bearing_deg, downtilt_deg and slant_deg"
    return unused


def _matrix(name: str, value: Any, check: Any, size: int) -> Matrix | None:
    return None if value is None else tuple(map(tuple, check(name, value, size).tolist()))


def _items(name: str, value: Any, kind: type) -> tuple[Any, ...] | None:
    if value is None:
        return None
    items = value if isinstance(value, tuple | list) else [value]
    if not items or not all(isinstance(item, (str, os.PathLike, kind)) for item in items):
        raise ValueError(
            f"{name}={reprlib.repr(value)}: give a path, a {kind.__name__}, or a list of them"
        )
    return tuple(os.fspath(item) if isinstance(item, os.PathLike) else item for item in items)


def _sensor_names(name: str, value: Any) -> tuple[str, ...] | None:
    if isinstance(value, str):
        value = [part.strip() for part in value.split(",") if part.strip()]
    if not isinstance(value, tuple | list | None):
        raise ValueError(f'{name}={reprlib.repr(value)}: give a list of names, such as ["gyro"]')
    return tuple(dict.fromkeys(map(check_name, value or ()))) or None


def _axis(name: str, value: Any) -> str | tuple[float, ...]:
    parse_axis(name, value)
    return value if isinstance(value, str) else tuple(map(float, value))


def _layout(name: str, value: Any) -> Any:
    """Directions become tuples, so that settings can be compared. The reader checks the rest."""
    if value is None or isinstance(value, str | os.PathLike):
        return value and os.fspath(value)
    try:
        degrees = np.asarray(value, float)
    except (TypeError, ValueError):
        degrees = np.empty(())
    if degrees.ndim not in (1, 2):
        raise ValueError(
            f'{name}={reprlib.repr(value)}: give a grid such as "16x16", or where each beam '
            "points, in degrees, as [beam] or [beam, 2]"
        )
    return tuple(degrees.tolist() if degrees.ndim == 1 else map(tuple, degrees.tolist()))
