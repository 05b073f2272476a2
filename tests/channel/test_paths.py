import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmw_gym import Paths, Trace

angles = st.floats(-10, 10)
paths = st.lists(st.tuples(st.complex_numbers(max_magnitude=100), angles, angles), max_size=5)


@given(paths, st.integers(1, 256), st.integers(1, 20))
def test_channel_is_the_papers_sum(paths, n_tx, n_rx):
    fields = [np.array([path[i] for path in paths]) for i in range(3)]
    expected = oracle.channel(*fields, n_tx, n_rx)
    np.testing.assert_allclose(Paths(*fields).channel(n_tx, n_rx), expected, atol=1e-9)


def test_fields_of_unequal_length_are_refused():
    with pytest.raises(ValueError, match="one value a path"):
        Paths(np.ones(2), np.ones(2), np.ones(1)).channel(4, 4)


def test_a_traces_gain_is_between_two_single_antennas():
    trace = Trace([[2j]], [[np.pi / 3]], [[np.pi / 2]], [0])
    np.testing.assert_allclose(trace.channel(0, n_tx=3, n_rx=2), [[2j, -2, -2j]] * 2, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gain": np.ones(3)}, "gain has the shape"),
        ({"gain": np.ones((0, 2))}, "gain has the shape"),
        ({"aod": np.ones((3, 1))}, "aod has the shape"),
        ({"event_power": np.ones(2)}, "event_power has the shape"),
        ({"aoa": [[0, 0], [0, np.nan], [0, 0]]}, "aoa is not finite in slot 1"),
    ],
)
def test_a_malformed_trace_is_refused(change, message):
    fields = dict.fromkeys(["gain", "aod", "aoa"], np.ones((3, 2))) | {"event_power": np.zeros(3)}
    with pytest.raises(ValueError, match=message):
        Trace(**fields | change)


@pytest.mark.parametrize("arguments", [(1,), (-2,), (0.5,), (0, 0), (0, 16, 257)])
def test_a_channel_outside_the_trace_or_the_limits_is_refused(arguments):
    with pytest.raises(ValueError, match="whole number"):
        Trace([[1]], [[1]], [[1]], [0]).channel(*arguments)
