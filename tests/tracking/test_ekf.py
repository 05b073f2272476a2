import numpy as np
import oracle
import pytest

from mmw_gym import Paths, Pattern, Pilots, Radio, Window
from mmw_gym.tracking import Ekf

SWEEP = [Window(Pattern.SWEEP)]
GAIN = np.array([14 - 6j, -9j, 5 + 11j])
THETA = np.array([0.7, 1.6, 2.5, 2.1, 0.9, 1.3])
DEG2 = np.deg2rad(1) ** 2

_rng = np.random.default_rng(0)
A = np.eye(6) + _rng.uniform(-0.002, 0.002, (6, 6))
ROOT = _rng.normal(size=(6, 6))
MODELS = {
    "the paper's": ({}, np.eye(6), 4 * np.eye(6)),
    "another drift": ({"drift_deg": 0.7}, np.eye(6), 0.49 * np.eye(6)),
    "general": ({"transition": A, "drift_cov_deg2": ROOT @ ROOT.T}, A, ROOT @ ROOT.T),
    "singular": ({"drift_cov_deg2": np.ones((6, 6))}, np.eye(6), np.ones((6, 6))),
}


def started(radio, theta=THETA, **options):
    ekf = Ekf(radio, **options)
    ekf.start(Paths(GAIN, *np.split(theta, 2)))
    return ekf


def weights(radio, windows=SWEEP):
    tx, rx, _ = radio.pairs(windows)
    return radio.tx.weights[tx], radio.rx.weights[rx]


def soundings(radio, count, a=None, windows=SWEEP, theta=THETA, drift_deg=0.5, gain=GAIN):
    rng, (tx, rx, repeats) = np.random.default_rng(1), radio.pairs(windows)
    f, w = weights(radio, windows)
    for _ in range(count):
        theta = (theta if a is None else a @ theta) + np.deg2rad(drift_deg) * rng.normal(size=6)
        noise = oracle.noise(rng, radio.noise_var / repeats, len(tx))
        yield Pilots(oracle.g(theta, gain, f, w) + noise, tx, rx, repeats)


def assert_state(ekf, theta, m):
    np.testing.assert_allclose(ekf.angles, theta, rtol=0, atol=1e-8)
    np.testing.assert_allclose(ekf.covariance, m, rtol=0, atol=1e-8 * np.abs(m).max())


def finite_differences(theta, f, w):
    g = [oracle.g(theta + s * h, GAIN, f, w) for h in 1e-6 * np.eye(6) for s in (1, -1)]
    return np.transpose(np.subtract(g[::2], g[1::2])) / 2e-6


@pytest.mark.parametrize("model", MODELS)
def test_it_is_algorithms_1_and_2_as_printed(model):
    options, a, q_u = MODELS[model]
    ekf, (f, w) = started(Radio(), **options), oracle.sweep(16, 16, 16, 16)
    theta, m = THETA, np.zeros((6, 6))
    for pilots in soundings(Radio(), 6, a):
        alarm = ekf.update(pilots)
        theta, m = oracle.ekf_step(theta, m, pilots.values, GAIN, f, w, a, DEG2 * q_u, 2.56)
        statistic = oracle.statistic(theta, pilots.values, GAIN, f, w, 2.56)
        assert_state(ekf, theta, m)
        assert ekf.statistic == pytest.approx(statistic, rel=1e-8)
        assert alarm == (statistic > oracle.threshold(256, 0.1))


@pytest.mark.parametrize("model", ["the paper's", "general"])
def test_it_agrees_with_filterpy(model):
    options, a, q_u = MODELS[model]
    ekf, (f, w) = started(Radio(), **options), oracle.sweep(16, 16, 16, 16)
    peer = pytest.importorskip("filterpy.kalman").ExtendedKalmanFilter(dim_x=6, dim_z=512)
    peer.x, peer.P, peer.F = THETA.copy(), np.zeros((6, 6)), a
    peer.Q, peer.R = DEG2 * q_u, 1.28 * np.eye(512)
    for pilots in soundings(Radio(), 6, a):
        ekf.update(pilots)
        peer.predict()
        peer.update(
            oracle.stack(pilots.values),
            lambda theta: oracle.stack(oracle.jacobian(theta, GAIN, f, w)),
            lambda theta: oracle.stack(oracle.g(theta, GAIN, f, w)),
        )
        assert_state(ekf, peer.x, peer.P)


def test_it_takes_any_beams_and_weighs_their_repeats():
    radio = Radio(n_tx=12, n_rx=5, phase_bits=3, snr_db=10)
    windows = [Window(Pattern.PATCH, 9, 3, 1, 0, 5), Window(Pattern.PATCH, 30, 12)] * 2
    ekf, (f, w) = started(radio), weights(radio, windows)
    theta, m, a = THETA, np.zeros((6, 6)), np.eye(6)
    for pilots in soundings(radio, 5, windows=windows):
        ekf.update(pilots)
        y, variance = pilots.values, radio.noise_var / pilots.repeats
        theta, m = oracle.ekf_step(theta, m, y, GAIN, f, w, a, 4 * DEG2 * a, variance)
        assert_state(ekf, theta, m)
        assert ekf.statistic == pytest.approx(oracle.statistic(theta, y, GAIN, f, w, variance))


@pytest.mark.parametrize(
    "theta",
    [THETA, np.arccos(np.array([1, -5, 15, 3, -15, 7]) / 16), np.array([0, np.pi, 4, -1, 0, 7])],
    ids=["off the beams", "on beams", "at end-fire and outside [0, π]"],
)
def test_the_jacobian_agrees_with_finite_differences(theta):
    """From M(0|0) = 0, an update gains the information CᵀQ_v⁻¹C and moves by MCᵀQ_v⁻¹(y − g)."""
    radio, ekf, (f, w) = Radio(), started(Radio(), theta), weights(Radio())
    c = finite_differences(theta, f, w)
    np.testing.assert_allclose(oracle.jacobian(theta, GAIN, f, w), c, atol=1e-6)
    (pilots,) = soundings(radio, 1, theta=theta)
    ekf.update(pilots)
    precision = np.linalg.inv(ekf.covariance)
    information = precision - np.eye(6) / (4 * DEG2)
    np.testing.assert_allclose(information, (c.conj().T @ c).real / 1.28, rtol=1e-6, atol=1e-3)
    score = (c.conj().T @ (pilots.values - oracle.g(theta, GAIN, f, w))).real / 1.28
    np.testing.assert_allclose(precision @ (ekf.angles - theta), score, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize(("beams", "rate"), [(16, 0.1), (8, 0.001), (1, 0.5)])
def test_the_threshold_is_half_a_chi_squared_quantile(beams, rate):
    radio = Radio(sweep_beams=beams)
    ekf = started(radio, false_alarm_rate=rate)
    ekf.update(*soundings(radio, 1))
    assert ekf.threshold == pytest.approx(oracle.threshold(beams**2, rate), rel=1e-10)


def test_a_blocked_path_raises_the_alarm():
    radio = Radio(snr_db=25)
    ekf = started(radio, false_alarm_rate=1e-3)
    assert not ekf.update(*soundings(radio, 1))
    assert ekf.update(*soundings(radio, 1, gain=GAIN * [0, 1, 1]))


def test_the_covariance_stays_positive_definite_in_a_long_run_at_high_snr():
    radio = Radio(snr_db=60)
    ekf, cycle = started(radio), list(soundings(radio, 50, drift_deg=0.1))
    covariances = []
    for pilots in (cycle + cycle[::-1]) * 100:
        ekf.update(pilots)
        covariances.append(ekf.covariance.copy())
    np.testing.assert_array_equal(covariances, np.swapaxes(covariances, 1, 2))
    assert np.linalg.eigvalsh(covariances).min() > 0
    np.testing.assert_allclose(ekf.angles, THETA, atol=0.01)


def test_with_no_pilots_it_only_predicts():
    ekf = started(Radio(), transition=A)
    assert not ekf.update(Pilots([], [], [], []))
    assert_state(ekf, A @ THETA, 4 * DEG2 * np.eye(6))


def test_with_no_paths_the_statistic_is_the_energy():
    ekf, (pilots,) = Ekf(Radio()), soundings(Radio(), 1)
    assert ekf.update(pilots)
    assert ekf.statistic == pytest.approx(np.linalg.norm(pilots.values) ** 2 / 2.56)


@pytest.mark.parametrize(
    "change",
    [
        {"values": [np.nan]},
        {"values": [1, 2]},
        {"tx": [320]},
        {"rx": [-1]},
        {"rx": [0.5]},
        {"rx": [0, 1]},
        {"tx": ["north"]},
        {"tx": [np.nan]},
        {"repeats": [0]},
    ],
)
def test_bad_pilots_are_refused_and_change_nothing(change):
    ekf = started(Radio())
    with pytest.raises(ValueError, match="pilot"):
        ekf.update(Pilots([1], [0], [0], [1])._replace(**change))
    assert_state(ekf, THETA, np.zeros((6, 6)))


def test_beams_may_come_as_a_text_file_gives_them():
    (pilots,) = soundings(Radio(), 1)
    plain, read = started(Radio()), started(Radio())
    plain.update(pilots)
    read.update(pilots._replace(tx=pilots.tx.astype(float), rx=pilots.rx.astype(np.uint8)))
    assert_state(read, plain.angles, plain.covariance)


def test_an_update_leaves_earlier_results_alone():
    ekf = started(Radio())
    angles, covariance = ekf.angles, ekf.covariance
    ekf.update(*soundings(Radio(), 1))
    np.testing.assert_array_equal(angles, THETA)
    assert not covariance.any()


def test_paths_that_are_not_finite_are_refused():
    with pytest.raises(ValueError, match="finite"):
        started(Radio(), THETA * np.nan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift_deg": np.nan}, "drift_deg"),
        ({"false_alarm_rate": 2}, "false_alarm_rate"),
        ({"transition": np.eye(3)}, "transition"),
        ({"drift_cov_deg2": -np.eye(6)}, "positive semidefinite"),
        ({"transition": np.eye(6), "drift_cov_deg2": np.eye(4)}, "6×6"),
        ({"transition": np.eye(4)}, "3 paths"),
    ],
)
def test_a_bad_model_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        started(Radio(), **options)
