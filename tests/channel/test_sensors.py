"""Sensors in a trace, and the errors of their readings."""

import io
import warnings
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmw_gym import Sweeps, Trace, load_trace
from mmw_gym._channel import motion, sensors
from mmw_gym._channel.packaged import packaged_routes
from mmw_gym._channel.replay import cut


def trace_with(held, n_slots=3):
    ones = np.ones((n_slots, 1))
    return Trace(ones, ones, ones, np.zeros(n_slots), sensors=held)


def pass_with(held, n_slots=3):
    return Sweeps(np.ones((n_slots, 4)), sensors=held)


def read(held, names, seed=0, n_slots=50, **changes):
    usual = {"slot_s": 0.5, "position_error_m": 2, "gyro_error_deg_s": 3}
    rng = np.random.default_rng(seed)
    return sensors.readings(held, names, rng, n_slots=n_slots, **usual | changes)


@pytest.mark.parametrize("make", [trace_with, pass_with])
@pytest.mark.parametrize(
    ("held", "message"),
    [
        ([1, 2, 3], "give a dict"),
        ({"a/b": [1, 2, 3]}, "'a/b' cannot name a sensor"),
        ({7: [1, 2, 3]}, "7 cannot name a sensor"),
        ({"a": [1, 2]}, r"'a' has the shape \(2,\): give numbers as \[3, k\]"),
        ({"a": np.ones((2, 3))}, r"shape \(2, 3\)"),
        ({"a": np.ones((3, 0))}, r"shape \(3, 0\)"),
        ({"a": np.ones((3, 2, 2))}, r"shape \(3, 2, 2\)"),
        ({"a": [[1], [1, 2], [3]]}, "'a' is not an array"),
        ({"a": ["1", "2", "3"]}, "has the type"),
        ({"a": [1j, 2, 3]}, "real and imaginary"),
        ({"a": [1, np.nan, 3]}, "'a' is nan in slot 1"),
        ({"a": np.float16([1, 2, -np.inf])}, "'a' is -inf in slot 2"),
        ({"a": np.ma.masked_equal([1, 2, 3], 2)}, "masked"),
        ({"a": [1e39, 2, 3]}, "scale it"),
        ({"a": np.broadcast_to(0.0, (3, 10**10))}, "limit is 65,536"),
        ({f"a{k}": [1, 2, 3] for k in range(65)}, "65 arrays"),
    ],
)
def test_bad_sensors_are_refused(make, held, message):
    with pytest.raises(ValueError, match=message):
        make(held)


def test_too_many_values_are_refused_before_they_are_copied():
    with pytest.raises(ValueError, match="100,000,000"):
        sensors.checked({"a": np.broadcast_to(0, (10**6, 60_000))}, 10**6)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    names=st.lists(st.sampled_from(["gain", "a", "A", "sensor_a", "sub-6", "npy"]), unique=True),
    kind=st.sampled_from(["f8", "f4", "i2", "?"]),
    shape=st.sampled_from([(3,), (3, 1), (3, 5)]),
)
def test_sensors_are_saved_exactly(names, kind, shape, tmp_path_factory):
    held = {name: np.random.default_rng(k).normal(0, 9, shape) for k, name in enumerate(names)}
    held = {name: values.astype(kind) for name, values in held.items()}
    trace_with(held).save(path := tmp_path_factory.mktemp("sensors") / "a.npz")
    back = load_trace(path).sensors
    assert list(back) == names
    for name in names:
        assert np.array_equal(back[name], held[name].reshape(3, -1))
        assert back[name].dtype == ("f4" if kind == "f4" else "f8")


def test_a_bad_sensor_is_neither_saved_nor_loaded(tmp_path):
    trace, path = trace_with({"a": [1, 2, 3]}), tmp_path / "a.npz"
    trace.save(path)
    trace.sensors["a"] = np.ones(2)
    with pytest.raises(ValueError, match="shape"):
        trace.save(path)
    with np.load(path) as saved:
        arrays = dict(saved)
    for bad in np.ones((2, 1)), np.full((3, 1), np.nan), np.array([{}] * 3):
        np.savez(path, **arrays | {"sensor_a": bad})
        with pytest.raises(ValueError, match=r"not a readable trace \(sensor"):
            load_trace(path)
    del arrays["sensor_a"]
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match="8 of its 9 arrays"):
        load_trace(path)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (3, 10**12)}
    )
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("sensor_a.npy", header.getvalue())
    with pytest.raises(ValueError, match="limit is 100,000,000"):
        load_trace(path)


def test_shortening_the_other_arrays_leaves_the_sensors_out():
    route = packaged_routes("city:walk:eval")[0]
    names = "gain", "aod", "aoa", "event_power", "departure", "arrival"
    short = {name: getattr(route, name)[:50] for name in names}
    with pytest.warns(UserWarning, match="position are not of these 50 slots"):
        assert replace(route, **short).sensors == {}
    with pytest.warns(UserWarning, match="a are not of these 2 slots"):
        assert replace(pass_with({"a": [1, 2, 3]}), power=np.ones((2, 4))).sensors == {}
    with warnings.catch_warnings(action="error"):
        assert list(replace(route, gain=2 * route.gain).sensors) == ["position"]
    with pytest.raises(ValueError, match=r"shape \(200, 3\)"):
        replace(route, **short, sensors={"position": route.sensors["position"]})


def test_an_episode_has_the_sensors_of_its_own_slots():
    trace = trace_with({"clock": np.arange(9)}, 9)
    episode = cut(trace, slice(4, 7), 2.0)
    assert episode.sensors["clock"].tolist() == [[4], [5], [6]]
    assert not np.shares_memory(episode.sensors["clock"], trace.sensors["clock"])


@pytest.mark.parametrize("name", ["city:walk:eval", "city:drive:eval"])
def test_the_gyro_undoes_the_turn_of_the_direct_path(name):
    """In a frame that does not turn, the direct path points from the position to the origin."""
    route = packaged_routes(name)[0]
    trace = motion.turned(route, np.random.default_rng(0), 90, route.slot_s)
    x, y, _ = trace.arrival[np.arange(len(trace)), np.abs(trace.gain).argmax(axis=1)].T
    east, north, _ = trace.sensors["position"].T
    bearing_deg = np.degrees(np.unwrap(np.angle(-(east + 1j * north) / (x + 1j * y))))
    turn_deg_s = np.diff(bearing_deg) / route.slot_s
    np.testing.assert_allclose(trace.sensors["gyro"][1:, 0], turn_deg_s, atol=0.01)
    assert np.abs(turn_deg_s).max() > 50 and np.ptp(route.sensors.get("gyro", 0)) < 1e-4


def test_the_errors_have_their_deviations_and_correlation_times():
    held = {"position": np.ones((50, 3)), "gyro": np.full((50, 1), 5.0)}
    episodes = [read(held, list(held), seed) for seed in range(2000)]
    position, gyro = (np.array([x[name] - held[name] for x in episodes]) for name in held)
    assert not position[..., 2].any() and (held["position"] == 1).all()
    errors = np.concatenate([position[..., :2] / 2, gyro / 3], axis=2)
    for slot in 0, 29:
        np.testing.assert_allclose(errors[:, slot].mean(axis=0), 0, atol=0.07)
        for lag in 0, 1, 20:
            found = errors[:, slot].T @ errors[:, slot + lag] / len(errors)
            memory = np.exp(-lag * 0.5 / 10)
            np.testing.assert_allclose(found, np.diag([memory, memory, lag == 0]), atol=0.1)


def test_an_error_does_not_depend_on_the_other_sensors_asked_for():
    held = {"position": np.ones((50, 2)), "camera": np.ones((50, 4))}
    together = read(held, ["gyro", "camera", "position"])
    for name, values in together.items():
        assert np.array_equal(read(held, [name])[name], values)
    assert (together["camera"] == 1).all()
    exact = read(held, ["position", "gyro"], position_error_m=0, gyro_error_deg_s=0, slot_s=None)
    assert (exact["position"] == 1).all() and exact["gyro"].tolist() == [[0]] * 50
