"""From settings to a radio and its episodes."""

import copy
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from mmw_gym._channel import motion, sensors
from mmw_gym._channel.layouts import BeamLayout
from mmw_gym._channel.model import Model, covariance_root
from mmw_gym._channel.packaged import is_packaged
from mmw_gym._channel.sweeps import Sweeps
from mmw_gym._channel.trace import Trace
from mmw_gym._envs.loading import passes_of, traces_of
from mmw_gym._envs.routes import Routes
from mmw_gym._envs.settings import OF_A_FILE, OF_A_FILE_OF_SWEEPS, Settings, radio_of
from mmw_gym._link.channels import Channel, MeasuredChannel, PathChannel
from mmw_gym._radio.measured import with_sweep
from mmw_gym._radio.radio import Radio

FEWEST_SLOTS = 20
"""In a shorter trace, the first sweep alone costs several hundredths of the rate."""
_CALIBRATION, _SENSORS = range(2)
_OF_ROUTES = (
    *("trace", *OF_A_FILE, "n_slots"),
    *("n_tx", "n_rx", "tx_array", "rx_array", "sweep_beams", "phase_bits"),
)
_OF_PASSES = ("sweeps", *OF_A_FILE_OF_SWEEPS)


class Scenario:
    """The `Source` that settings describe. Get one from `scenario_of`."""

    radio: Radio
    n_slots: int
    n_paths = 0

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.acquired_paths = 0 if settings.acquisition == "sweep" else settings.n_paths

    def draw(self, rng: np.random.Generator, episode: int) -> Channel:
        raise NotImplementedError

    def _with_errors(self, trace: Trace, route: int | None, rng: np.random.Generator) -> Channel:
        """`trace` between antennas and sensors that have the errors of the settings."""
        settings, channel = self.settings, PathChannel(self.radio, trace, route)
        if settings.phase_error_deg or settings.gain_error_db:
            deviations = (
                np.log(10) / 20 * settings.gain_error_db,
                np.deg2rad(settings.phase_error_deg),
            )
            draws = _side_stream(rng, _CALIBRATION).standard_normal
            logs = (draws((n, 2)) * deviations for n in (self.radio.n_tx, self.radio.n_rx))
            channel.element_errors = [np.exp(log.view(complex)[:, 0]) for log in logs]
        if settings.sensors:
            channel.sensors = sensors.readings(
                trace.sensors,
                settings.sensors,
                _side_stream(rng, _SENSORS),
                n_slots=len(trace),
                slot_s=_time_and_carrier(settings, trace)[0],
                position_error_m=settings.position_error_m,
                gyro_error_deg_s=settings.gyro_error_deg_s,
            )
        return channel


def scenario_of(settings: Settings, earlier: Scenario | None = None) -> Scenario:
    """`earlier` is a scenario whose files to use again, if the settings name the same."""
    if settings.sweeps is not None:
        if isinstance(earlier, _Measured) and _same(earlier.settings, settings, _OF_PASSES):
            return _Measured(settings, earlier.passes)
        return _Measured(settings, passes_of(settings))
    if settings.trace is None:
        return _Synthetic(settings)
    if (
        isinstance(earlier, _Traced)
        and _same(earlier.settings, settings, _OF_ROUTES)
        and bool(earlier.settings.turn_deg_s) == bool(settings.turn_deg_s)
    ):
        return _Traced(settings, earlier.routes)
    if all(map(is_packaged, settings.trace)):
        shared = tuple((name, getattr(settings, name)) for name in _OF_ROUTES)
        return _Traced(settings, _shared_routes(shared, bool(settings.turn_deg_s)))
    return _Traced(settings, _routes(settings, bool(settings.turn_deg_s)))


class _Synthetic(Scenario):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        slot_s = settings.slot_ms and settings.slot_ms / 1e3
        self.radio = radio_of(settings, **_sensing(settings, [{}], {slot_s}))
        self.n_slots, self.n_paths = settings.n_slots, settings.n_paths
        identity = np.eye(2 * settings.n_paths)
        if settings.drift_cov_deg2 is None:
            root_deg = settings.drift_deg * identity
        else:
            root_deg = covariance_root(np.array(settings.drift_cov_deg2))
        self._model = Model(
            settings.n_slots,
            settings.n_paths,
            identity if settings.transition is None else np.array(settings.transition),
            np.deg2rad(root_deg),
            settings.p_appear,
            settings.p_disappear,
            settings.doppler_turns,
            settings.fading_db,
        )

    def draw(self, rng: np.random.Generator, episode: int) -> Channel:
        return self._with_errors(self._model.draw(rng), None, rng)


class _Traced(Scenario):
    def __init__(self, settings: Settings, routes: Routes) -> None:
        super().__init__(settings)
        held = [_checked_sensors(trace) for trace in routes.traces if settings.sensors]
        slots_s = {_time_and_carrier(settings, trace)[0] for trace in routes.traces}
        self.radio, self.routes = radio_of(settings, **_sensing(settings, held, slots_s)), routes
        self.n_slots, self.n_paths = routes.n_slots, routes.n_paths
        for trace in routes.traces:
            _check_motion(settings, trace)

    def draw(self, rng: np.random.Generator, episode: int) -> Channel:
        (trace, route), settings = self.routes.draw(rng), self.settings
        slot_s, carrier_hz = _time_and_carrier(settings, trace)
        if "gyro" in trace.sensors and trace.slot_s and slot_s != trace.slot_s:
            trace.sensors["gyro"][:] *= trace.slot_s / slot_s  # the same turns, in other times
        if settings.blockers:
            trace = motion.blocked(trace, rng, settings.blockers, slot_s, carrier_hz)
        if settings.turn_deg_s:
            trace = motion.turned(trace, rng, settings.turn_deg_s, slot_s)
        return self._with_errors(trace, route, rng)


class _Measured(Scenario):
    def __init__(self, settings: Settings, passes: list[Sweeps]) -> None:
        super().__init__(settings)
        self.passes, self.n_slots = passes, max(map(len, passes))
        layouts = [_layouts(sweeps, settings) for sweeps in (passes[0], *_unlike(passes))]
        if len(set(layouts)) > 1:
            raise ValueError(
                f"sweeps holds {passes[0]!r} and {_unlike(passes)[-1]!r}, whose beams differ: "
                "replay them apart"
            )
        held = [_checked_sensors(sweeps) for sweeps in passes if settings.sensors]
        if "gyro" in (settings.sensors or ()) and not all("gyro" in one for one in held):
            raise ValueError(
                "these sweeps hold no gyro: leave it out of sensors, or give each Sweeps "
                'sensors={"gyro": array}'
            )
        sensing = _sensing(settings, held, {settings.slot_ms and settings.slot_ms / 1e3})
        tx, rx = layouts[0]
        self.radio = radio_of(
            settings, n_tx=tx.n_beams, n_rx=rx.n_beams, measured=(tx, rx), **sensing
        )
        # A pass that does not name its route is a route of its own.
        names = [
            (s.route, None) if s.route is not None else (None, k) for k, s in enumerate(passes)
        ]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        self._routes = [numbers[name] for name in names]

    def draw(self, rng: np.random.Generator, episode: int) -> Channel:
        index = episode % len(self.passes)
        sweeps = self.passes[index]
        channel = MeasuredChannel(self.radio, sweeps, self._routes[index])
        channel.sensors = {name: sweeps.sensors[name] for name, _ in self.radio.sensors}
        return channel


def _side_stream(rng: np.random.Generator, purpose: int) -> np.random.Generator:
    """Draws that follow from the episode's, and leave its noise and all later episodes alone."""
    return np.random.default_rng([*copy.deepcopy(rng.bit_generator).random_raw(8)[4:], purpose])


def _checked_sensors(route: Any) -> dict[str, np.ndarray]:
    """Of a trace or a pass, to which a user may have added some since it was made."""
    route.sensors.update(sensors.checked(route.sensors, len(route)))
    return route.sensors


def _sensing(
    settings: Settings, held: list[dict[str, np.ndarray]], slots_s: set[float | None]
) -> dict[str, Any]:
    """What a radio knows of its sensors, from what each route holds and the length of its slots."""
    if not settings.sensors:
        return {}
    widths = {tuple(sensors.widths(one, settings.sensors).items()) for one in held}
    if len(widths) > 1:
        one, other = map(dict, sorted(widths)[:2])
        raise ValueError(
            f"the sensors have the widths {one} on one route and {other} on another: give each "
            "sensor as many columns on all"
        )
    return {"sensors": widths.pop(), "slot_s": slots_s.pop() if len(slots_s) == 1 else None}


def _same(one: Settings, other: Settings, names: tuple[str, ...]) -> bool:
    return all(getattr(one, name) == getattr(other, name) for name in names)


def _routes(settings: Settings, turning: bool) -> Routes:
    traces = traces_of(settings)
    shortest = min(traces, key=len)
    if len(shortest) < min(settings.n_slots, FEWEST_SLOTS):
        warnings.warn(
            f"{shortest!r} is too short to score: its episode shows the first acquisition, not "
            f"tracking. Give a trace of {FEWEST_SLOTS} slots or more",
            stacklevel=1,
        )
    return Routes(traces, settings.n_slots, radio_of(settings), turning)


@lru_cache(maxsize=4)
def _shared_routes(settings: tuple[tuple[str, Any], ...], turning: bool) -> Routes:
    """The packaged routes never change, so all the envs of a process share the work on them."""
    return _routes(Settings(slot_symbols=2**20, **dict(settings)), turning)


def _time_and_carrier(settings: Settings, trace: Trace) -> tuple[Any, Any]:
    slot_s = trace.slot_s if settings.slot_ms is None else settings.slot_ms / 1e3
    return slot_s, trace.carrier_hz if settings.carrier_ghz is None else settings.carrier_ghz * 1e9


def _check_motion(settings: Settings, trace: Trace) -> None:
    slot_s, carrier_hz = _time_and_carrier(settings, trace)
    lacks = {}
    if slot_s is None and (settings.turn_deg_s or settings.blockers):
        lacks["the length of a slot"] = "slot_ms"
    elif slot_s is None and "position" in (settings.sensors or ()) and settings.position_error_m:
        raise ValueError(
            f"a position's error needs the length of a slot, which {trace!r} does not give: "
            "set slot_ms, or position_error_m=0"
        )
    if carrier_hz is None and settings.blockers:
        lacks["the carrier"] = "carrier_ghz"
    if lacks:
        raise ValueError(
            f"turning and passers-by need {' and '.join(lacks)}, which {trace!r} does not give: "
            f"set {' and '.join(lacks.values())}"
        )


def _unlike(passes: list[Sweeps]) -> list[Sweeps]:
    """The passes whose beams are not described as the first's are."""
    kinds = [(sweeps.power.shape[1:], sweeps.tx_layout, sweeps.rx_layout) for sweeps in passes]
    return [sweeps for sweeps, kind in zip(passes, kinds, strict=True) if kind != kinds[0]]


def _layouts(sweeps: Sweeps, settings: Settings) -> tuple[BeamLayout, BeamLayout]:
    """How the beams of each end lie, with `sweep_beams` of them swept if that is given."""
    beams = settings.sweep_beams
    counts = beams if isinstance(beams, tuple) else (beams, beams)
    layouts = []
    given = sweeps.tx_layout, sweeps.rx_layout
    for layout, n_beams, count in zip(given, sweeps.power.shape[1:], counts, strict=True):
        layout = layout or BeamLayout.row(n_beams)
        layouts.append(layout if count is None else with_sweep(layout, count))
    return layouts[0], layouts[1]
