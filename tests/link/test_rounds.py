"""The physics and the symbol budget of a sounding round, seen through `env.step`."""

import gymnasium as gym
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmw_gym import Pattern, Trace, Window

SWEEP = [Window(Pattern.SWEEP)]


def start(seed=0, **settings):
    env = gym.make("MmwTrack-v0", **settings).unwrapped
    return env, env.radio, env.radio.read(env.reset(seed=seed)[0])


def noiseless(env, slot, tx, rx):
    radio = env.radio
    matrix = oracle.trace_channel(env.trace, slot, radio.n_tx, radio.n_rx)
    return oracle.pilots(matrix, radio.tx.weights[tx], radio.rx.weights[rx])


@pytest.mark.parametrize(("n_tx", "n_rx", "beams"), [(16, 16, (16, 16)), (8, 5, (12, 3))])
def test_reset_sounds_the_papers_sweep(n_tx, n_rx, beams):
    env, _, heard = start(n_tx=n_tx, n_rx=n_rx, sweep_beams=beams, snr_db=100)
    matrix = oracle.trace_channel(env.trace, 0, n_tx, n_rx)
    expected = oracle.pilots(matrix, *oracle.sweep(n_tx, n_rx, *beams))
    np.testing.assert_allclose(heard.pilots.values, expected, atol=1e-3)
    assert heard[1:] == (1024 - len(expected) - 4, True, True, None)


@given(
    st.integers(0, 10**6),
    st.sampled_from([(16, 16), (12, 4), (1, 7), (1, 1)]),
    st.sampled_from([None, 2]),
    st.sampled_from([260, 400, 1024]),
)
def test_any_actions_follow_a_plain_statement_of_the_rules(seed, arrays, bits, symbols):
    env, radio, heard = start(
        seed,
        n_tx=arrays[0],
        n_rx=arrays[1],
        phase_bits=bits,
        slot_symbols=symbols,
        max_windows=3,
        snr_db=100,
        n_slots=12,
        drift_deg=5,
        p_appear=0.3,
        p_disappear=0.2,
    )
    slot, left = 0, heard.symbols_left
    while slot < 12:
        action = env.action_space.sample()
        kind, tx, rx, windows, alarm = radio.read_action(action)
        pairs = np.array(radio.pairs(SWEEP if kind == "reacquire" else windows))
        cost = pairs[2].sum() + 4 if pairs.size or kind != "transmit" else 0
        ended, data, rate = kind == "transmit" or cost > left, 0, 0
        if kind == "transmit":
            snr = abs(noiseless(env, slot, [tx], [rx])[0]) ** 2 / radio.noise_var
            data, rate = left, left / symbols * np.log2(1 + snr)
            slot, left = slot + 1, max(symbols - cost, 0)
            pairs = pairs if cost <= symbols else pairs[:, :0]
        elif ended:
            slot, left, pairs = slot + 1, symbols, pairs[:, :0]
        else:
            left -= cost

        observation, reward, terminated, truncated, info = env.step(action)
        heard = radio.read(observation)
        assert reward == pytest.approx(rate, abs=1e-9)
        assert (terminated, truncated) == (False, slot == 12)
        assert heard[1:4] == (left, ended, kind == "reacquire" and not ended)
        assert info == {
            "slot": slot,
            "pilots": 0 if truncated else pairs[2].sum(),
            "data_symbols": data,
            "slot_ended": ended,
            "alarm": alarm,
        }
        np.testing.assert_array_equal(heard.pilots[1:], pairs)
        expected = noiseless(env, min(slot, 11), *pairs[:2])
        np.testing.assert_allclose(heard.pilots.values, expected, atol=1e-3)


def test_the_reward_of_an_aligned_path_by_hand():
    broadside = np.full((2, 1), np.pi / 2)
    env, radio, _ = start(trace=Trace(np.ones((2, 1)), broadside, broadside, np.zeros(2)))
    aim = radio.transmit(radio.tx.direction(0), radio.rx.direction(0))
    assert env.step(aim)[1] == pytest.approx((1024 - 256 - 4) / 1024 * np.log2(101))
    assert env.step(aim)[1] == pytest.approx(np.log2(101))


@pytest.mark.parametrize(("spare", "fits"), [(5, True), (4, False)])
def test_a_round_may_take_the_last_symbol_but_no_more(spare, fits):
    env, radio, _ = start(slot_symbols=260 + spare)
    info = env.step(radio.probe([Window(Pattern.PAIR)]))[4]
    assert (info["pilots"], info["slot_ended"]) == (fits, not fits)


def test_empty_probes_cannot_stall():
    env, radio, _ = start(n_slots=1)
    truncated = [env.step(radio.probe([]))[3] for _ in range(764 // 4 + 1)]
    assert truncated[-1]


def test_a_sweep_in_any_window_takes_the_whole_round():
    env, radio, _ = start()
    action = radio.probe([Window(Pattern.PATCH)] * 16)
    action[-6] = Pattern.SWEEP
    np.testing.assert_array_equal(radio.read(env.step(action)[0]).pilots[1:], radio.pairs(SWEEP))


@pytest.mark.parametrize(("snr_db", "repeats", "variance"), [(20, 1, 2.56), (0, 4, 64)])
def test_noise_is_white_and_circular_with_the_papers_variance(snr_db, repeats, variance):
    env, radio, _ = start(snr_db=snr_db, slot_symbols=2048)
    action = radio.transmit(0, 0, [Window(Pattern.SWEEP, repeats=repeats)])
    rounds = [radio.read(env.step(action)[0]).pilots for _ in range(128)]
    errors = [p.values - noiseless(env, slot, p.tx, p.rx) for slot, p in enumerate(rounds, 1)]
    normals = np.concatenate(errors).view(float) / np.sqrt(variance / 2)
    np.testing.assert_allclose(np.cov(normals.reshape(-1, 2).T), np.eye(2), atol=0.03)
    assert abs(normals.mean()) < 0.016
    # A normal used twice would show at some lag.
    correlation = np.fft.irfft(np.abs(np.fft.rfft(normals)) ** 2) / len(normals)
    assert np.abs(correlation[1:]).max() < 0.022


def test_ideal_acquisition_hands_over_the_true_paths_of_its_slot():
    env, radio, _ = start(acquisition="ideal", drift_deg=60, p_appear=0.2, p_disappear=0.2)
    for slot in range(1, 40):
        assert radio.read(env.step(radio.transmit(0, 0))[0]).paths is None
        paths = radio.read(env.step(radio.reacquire())[0]).paths
        np.testing.assert_array_equal(paths.gain != 0, env.trace.present[slot])
        truth = oracle.trace_channel(env.trace, slot)
        np.testing.assert_allclose(oracle.channel(*paths, 16, 16), truth, atol=1e-4)


def test_noisy_acquisition_errs_in_the_gains_alone():
    env, radio, _ = start(acquisition="noisy", n_paths=100, n_slots=1)
    errors = []
    for _ in range(40):
        paths = radio.read(env.reset()[0]).paths
        np.testing.assert_allclose(paths[1:], [env.trace.aod[0], env.trace.aoa[0]], atol=1e-6)
        errors.append(paths.gain - 16 * env.trace.gain[0])
    parts = np.concatenate(errors).view(float).reshape(-1, 2)
    np.testing.assert_allclose(np.cov(parts.T), np.eye(2) * 2.56 / 2, atol=0.12)
