import gymnasium as gym
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmw_gym import Paths, Pattern, Radio, Window
from mmw_gym.tracking import find_paths

RADIO = Radio(n_tx=16, n_rx=8)
windows = st.builds(
    Window,
    st.sampled_from([Pattern.PAIR, Pattern.CLUSTER, Pattern.QUAD, Pattern.PATCH]),
    st.integers(0, 63),
    st.integers(0, 31),
    st.integers(0, 4),
    st.integers(0, 3),
    st.integers(1, 8),
)


@given(
    st.integers(-200, 200), st.integers(-200, 200), st.lists(windows, max_size=16), st.booleans()
)
def test_an_action_reads_back_as_built(tx, rx, windows, alarm):
    sent = RADIO.read_action(RADIO.transmit(tx, rx, windows, alarm=alarm))
    assert sent == ("transmit", tx % 64, rx % 32, tuple(windows), alarm)
    probed = RADIO.read_action(RADIO.probe(windows, alarm=alarm))
    assert (probed.kind, probed.windows, probed.alarm) == ("probe", tuple(windows), alarm)


def test_the_layout_of_an_action_is_the_documented_one():
    action = RADIO.transmit(5, 6, [Window(Pattern.QUAD, 7, 8, 1, 2, 4)], alarm=True)
    assert action.tolist() == [0, 1, 5, 6, 3, 7, 8, 1, 2, 3] + [0] * 90
    assert (RADIO.probe([])[0], RADIO.reacquire()[0]) == (1, 2)


@pytest.mark.parametrize(
    ("window", "pairs"),
    [
        (Window(Pattern.OFF, 3, 4), []),
        (Window(Pattern.PAIR, 3, 4), [(3, 4)]),
        (Window(Pattern.CLUSTER, 0, 31), [(62, 31), (2, 31), (0, 29), (0, 1)]),
        (Window(Pattern.QUAD, 10, 10), [(8, 8), (8, 12), (12, 8), (12, 12)]),
        (Window(Pattern.QUAD, 10, 10, 1, 2), [(t + 64, r + 64) for t in (6, 14) for r in (2, 18)]),
        (Window(Pattern.PATCH, 8, 8), [(t, r) for t in (2, 6, 10, 14) for r in (2, 6, 10, 14)]),
        (Window(Pattern.SWEEP), [(t, r) for t in range(2, 64, 4) for r in range(2, 32, 4)]),
    ],
)
def test_each_pattern_holds_its_pairs(window, pairs):
    tx, rx, repeats = RADIO.pairs([window._replace(repeats=3)])
    assert list(zip(tx, rx, strict=True)) == pairs
    assert repeats.tolist() == [3] * len(pairs)


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        ([Window(Pattern.PAIR)] * 17, "max_windows"),
        ([Window(Pattern.PAIR), Window(Pattern.SWEEP)], "whole round"),
        ([Window(6)], "pattern"),
        ([Window(Pattern.PAIR, 0.5)], "direction"),
        ([Window(Pattern.PAIR, rx_level=4)], "rx_level"),
        ([Window(Pattern.PAIR, repeats=0)], "repeats"),
        ([Window(Pattern.PAIR, repeats=9)], "repeats"),
    ],
)
def test_a_bad_window_is_refused(windows, message):
    with pytest.raises(ValueError, match=message):
        RADIO.probe(windows)


def test_what_is_not_an_action_or_an_observation_is_refused():
    with pytest.raises(ValueError, match="not an action"):
        RADIO.read_action(RADIO.reacquire() + 1)
    for shape in [(10,), (2, 1284)]:
        with pytest.raises(ValueError, match="observation of shape"):
            RADIO.read(np.zeros(shape))


def test_the_layout_of_an_observation_is_the_documented_one():
    env = gym.make("MmwTrackDetect-v0").unwrapped
    observation, _ = env.reset(seed=0)
    heard, scale = env.radio.read(observation), np.sqrt(256 + 2.56)
    (values, tx, rx, repeats), (gain, aod, aoa) = heard.pilots, heard.paths
    pilots = [values.real / scale, values.imag / scale, tx / 319, rx / 319, repeats / 8]
    paths = [gain.real / scale, gain.imag / scale, aod / np.pi, aoa / np.pi]
    expected = [1, 764 / 1024, 1, 1, *np.ravel(pilots, "F"), *np.ravel(paths, "F")]
    np.testing.assert_allclose(observation, expected, atol=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([None, 1, 3]))
def test_best_pair_equals_brute_force(seed, n_paths, bits):
    radio, rng = Radio(n_tx=16, n_rx=8, phase_bits=bits), np.random.default_rng(seed)
    paths = Paths(oracle.noise(rng, 1, n_paths), *rng.uniform(0, np.pi, (2, n_paths)))
    matrix, f, w = oracle.channel(*paths, 16, 8), radio.tx.weights[:64], radio.rx.weights[:32]
    tx, rx = radio.best_pair(paths)
    assert abs(w[rx].conj() @ matrix @ f[tx]) ** 2 == pytest.approx(oracle.best_power(matrix, f, w))


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda radio: radio.transmit(0, 0, Window(Pattern.PAIR)), "a list of windows"),
        (lambda radio: radio.read((np.zeros(1284), {})), "what reset or step returns"),
        (lambda radio: radio.best_pair(np.eye(16)), "give Paths"),
        (lambda radio: radio.tx.direction(45), "the cosine of the angle"),
        (lambda radio: find_paths(radio, np.zeros(1284)), "give Pilots"),
    ],
)
def test_a_newcomers_mistake_gets_its_remedy(mistake, remedy):
    with pytest.raises(ValueError, match=remedy):
        mistake(Radio())
