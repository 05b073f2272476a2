import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mmw_gym._link.noise import fill_normals


def streams(*generators):
    return np.array([generator.bit_generator.state["state"]["state"] for generator in generators])


def numpys(seed):
    return np.random.Generator(np.random.SFC64(seed))


def test_a_stream_is_numpys_tails_included():
    peer, ours = numpys(0), np.empty(2_000_000)
    state = streams(peer)
    fill_normals(state, 0, ours)
    np.testing.assert_allclose(ours, peer.standard_normal(len(ours)), rtol=0, atol=1e-13)
    np.testing.assert_array_equal(state, streams(peer))
    assert ours.min() < -4.5 < 4.5 < ours.max()


@given(st.integers(0, 2**64), st.lists(st.integers(0, 600), min_size=1, max_size=8))
def test_a_stream_goes_on_where_it_stopped_and_leaves_the_others(seed, counts):
    other, peer = numpys(1), numpys(seed)
    state, parts = streams(other, peer), [np.empty(count) for count in counts]
    for part in parts:
        fill_normals(state, 1, part)
    np.testing.assert_allclose(np.hstack(parts), peer.standard_normal(sum(counts)), atol=1e-13)
    np.testing.assert_array_equal(state, streams(other, peer))
