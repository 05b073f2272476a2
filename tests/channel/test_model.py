"""The statistics of the synthetic channel. Tolerances are about four standard errors."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

STEADY = {"p_appear": 0, "p_disappear": 0}


def draw(seed=0, **settings):
    env = gym.make("mmw_gym:MmwTrack-v0", **settings).unwrapped
    env.reset(seed=seed)
    return env.trace


def theta_deg(trace):
    return np.rad2deg(np.hstack([trace.aod, trace.aoa]))


def assert_fresh(gain, aod, aoa):
    """Gains are CN(0, 1), and the two angles are uniform on [0, π] and independent."""
    for part in (gain.real, gain.imag):
        assert stats.kstest(part, stats.norm(scale=0.5**0.5).cdf).pvalue > 1e-3
    for angle in (aod, aoa):
        assert stats.kstest(angle, stats.uniform(0, np.pi).cdf).pvalue > 1e-3
    correlation = np.corrcoef([gain.real, gain.imag, aod, aoa])
    np.testing.assert_allclose(correlation, np.eye(4), atol=4 / np.sqrt(len(gain)))


def test_every_path_starts_present_and_fresh():
    traces = [draw(seed, n_paths=200, n_slots=1) for seed in range(10)]
    assert all(trace.present.all() and not trace.events.any() for trace in traces)
    assert_fresh(*(np.hstack([getattr(t, f)[0] for t in traces]) for f in ("gain", "aod", "aoa")))


def test_a_path_that_returns_is_a_new_one():
    trace = draw(n_slots=4000, p_appear=0.5, p_disappear=0.5)
    born = trace.present[1:] & ~trace.present[:-1]
    assert_fresh(trace.gain[1:][born], trace.aod[1:][born], trace.aoa[1:][born])
    assert np.median(np.abs(np.diff(trace.aod, axis=0)[born])) > 0.5


def test_a_gain_holds_while_its_path_lasts():
    trace = draw(n_slots=2000)
    lasting = trace.present[1:] & trace.present[:-1]
    np.testing.assert_array_equal(trace.gain[1:][lasting], trace.gain[:-1][lasting])


def test_angles_take_independent_steps_of_drift_deg():
    steps = np.diff(theta_deg(draw(n_slots=20_000, drift_deg=1.5, **STEADY)), axis=0) / 1.5
    now_and_next = np.hstack([steps[:-1], steps[1:]])
    np.testing.assert_allclose(np.cov(now_and_next.T), np.eye(12), atol=0.04)
    np.testing.assert_allclose(steps.mean(axis=0), 0, atol=0.03)


@pytest.mark.parametrize("rank", [4, 1])
def test_angles_follow_any_transition_and_covariance(rank):
    rng = np.random.default_rng(1)
    a = 0.6 * np.eye(4) + rng.uniform(-0.15, 0.15, (4, 4))
    root = rng.normal(size=(4, rank))
    q_u = root @ root.T
    theta = theta_deg(draw(n_paths=2, n_slots=20_000, transition=a, drift_cov_deg2=q_u, **STEADY))
    u = theta[1:] - theta[:-1] @ a.T
    scale = np.sqrt(np.outer(q_u.diagonal(), q_u.diagonal()))
    np.testing.assert_allclose(np.cov(u.T) / scale, q_u / scale, atol=0.04)


def test_with_no_noise_the_angles_obey_the_transition_exactly():
    a = np.array([[0.9, 0.2], [-0.1, 1.0]])
    theta = theta_deg(draw(n_paths=1, n_slots=10, transition=a, drift_deg=0, **STEADY))
    np.testing.assert_allclose(theta[1:], theta[:-1] @ a.T, atol=1e-10)


def test_paths_come_and_go_independently_at_the_given_rates():
    present = draw(n_slots=100_000).present
    before, now = present[:-1], present[1:]
    assert (~now[before]).mean() == pytest.approx(0.0127, rel=0.08)
    assert now[~before].mean() == pytest.approx(0.0254, rel=0.08)
    np.testing.assert_allclose(np.corrcoef((before != now).T), np.eye(3), atol=0.015)


def test_an_events_power_is_that_of_the_paths_that_came_or_went():
    trace = draw(p_appear=0.3, p_disappear=0.3, doppler_turns=0.2, fading_db=3)
    power, changed = np.abs(trace.gain) ** 2, trace.present[1:] != trace.present[:-1]
    expected = ((power[1:] + power[:-1]) * changed).sum(axis=1)
    np.testing.assert_allclose(trace.event_power, [0, *expected])
    np.testing.assert_array_equal(trace.events[1:], changed.any(axis=1))


def test_each_phase_turns_steadily_at_its_own_rate():
    gain = draw(n_paths=256, n_slots=20, doppler_turns=0.3, **STEADY).gain
    step = gain[1:] / gain[:-1]
    np.testing.assert_allclose(np.abs(step), 1)
    np.testing.assert_allclose(step / step[0], 1)
    turns = np.angle(step[0]) / (2 * np.pi)
    assert stats.kstest(turns, stats.uniform(-0.3, 0.6).cdf).pvalue > 1e-3


def test_fading_is_slow_and_log_normal_and_keeps_the_mean_power():
    settings = {"n_paths": 50, "n_slots": 4000, **STEADY}
    factor = draw(fading_db=3, **settings).gain / draw(**settings).gain
    np.testing.assert_allclose(factor.imag, 0, atol=1e-12)
    level_db = 20 * np.log10(factor.real)
    assert (factor.real**2).mean() == pytest.approx(1, abs=0.1)
    assert level_db.std() == pytest.approx(3, rel=0.07)
    memory = np.corrcoef(level_db[100:].ravel(), level_db[:-100].ravel())[0, 1]
    assert memory == pytest.approx(np.exp(-1), abs=0.08)


def test_the_channel_does_not_depend_on_the_radio():
    plain, other = draw(), draw(n_tx=8, snr_db=0, acquisition="noisy", phase_bits=3)
    np.testing.assert_array_equal(plain.gain, other.gain)
    np.testing.assert_array_equal(theta_deg(plain), theta_deg(other))
