"""`steered` and `compressive`, against plain equations and on channels whose answer is known."""

import inspect
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmw_gym import Array, Radio, Trace, evaluate
from mmw_gym._radio.codebook import Unsuitable
from mmw_gym.policies import make_policy
from mmw_gym.policies._own_beams import Atoms, Cells, End, Sounding, angles_of
from mmw_gym.policies._steered_search import Search, search_beams

both = pytest.mark.parametrize("name", ["steered", "compressive"])
PLANAR = "MmwTrackPlanar-v0"
RADIO = Radio(tx_array="4x2", rx_array="4:handheld:panels=2", beamforming="phase")
arrays = st.builds(
    Array,
    st.integers(1, 5),
    st.integers(1, 3),
    element=st.sampled_from(["isotropic", "3gpp", "handheld"]),
    panels=st.integers(1, 2),
    bearing_deg=st.floats(-180, 180),
    downtilt_deg=st.floats(-30, 30),
    slant_deg=st.floats(-90, 90),
)


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def started(name, radio=RADIO, **options):
    policy = make_policy(name, **options)
    policy.reset(radio, np.random.default_rng(0))
    return policy


def random_pilots(rng, count, radio=RADIO):
    f, w = (end.realise(complex_normal(rng, count, 8)) for end in (radio.tx, radio.rx))
    return Sounding(complex_normal(rng, count), f, w)


def moving(gains, tx_deg, rx_deg, seed=0):
    """Paths in the horizontal plane, `[slot, path]`, whose phases are new in every slot."""
    gains, tx, rx = np.broadcast_arrays(gains, np.deg2rad(tx_deg), np.deg2rad(rx_deg))
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(gains.shape))
    departure, arrival = (np.stack([np.cos(x), np.sin(x), 0 * x], axis=-1) for x in (tx, rx))
    return Trace(
        gains * phases,
        np.arccos(departure[..., 1]),
        np.arccos(-arrival[..., 1]),
        (np.diff(gains, axis=0, prepend=gains[:1]) ** 2).sum(axis=1),
        departure=departure,
        arrival=arrival,
        tx_axis=(0.0, 1.0, 0.0),
        rx_axis=(0.0, 1.0, 0.0),
    )


def ramp(first, last, slots=40):
    return np.linspace(first, last, slots).reshape(slots, -1)


def score(policy, trace, **changes):
    changes = {"tx_array": "8x4:3gpp:sweep_step=1x2", "snr_db": 22} | changes
    changes.setdefault("slot_symbols", 1024)
    return evaluate(
        policy, PLANAR, episodes=1, trace=trace, n_slots=len(trace), **changes
    ).to_dict()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(arrays, st.booleans())
def test_the_grid_has_the_arrays_own_steering_vectors(array, is_tx):
    end = End(array, is_tx)
    true = array.steering(end.directions)
    true = (true.conj() if is_tx else true) / np.linalg.norm(true, axis=1, keepdims=True)
    np.testing.assert_allclose(abs((true.conj() * end.vectors).sum(axis=1)), 1)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(arrays, arrays, st.integers(0, 99))
def test_atoms_are_a_path_and_its_orthonormal_derivatives(tx, rx, seed):
    ends = End(tx, True), End(rx, False)
    slopes = np.concatenate([end.slopes for end in ends])
    angles = np.random.default_rng(seed).uniform(-1, 1, (1, len(slopes)))

    def flat(angles):
        atoms = Atoms(ends, angles)
        return np.array([atoms.matrix(one).ravel() for one in np.eye(1 + len(slopes))])

    atoms = flat(angles)
    np.testing.assert_allclose(atoms @ atoms.conj().T, np.eye(len(atoms)), atol=1e-9)
    for step, slope, atom in zip(1e-7 * np.eye(len(slopes)), slopes, atoms[1:], strict=True):
        np.testing.assert_allclose(
            (flat(angles + step)[0] - atoms[0]) / 1e-7, slope * atom, atol=1e-5
        )


def test_the_fit_and_the_kalman_update_follow_their_equations():
    rng, policy = np.random.default_rng(1), started("steered")
    for cell, snr in ((3, 2), 30), ((20, 9), 8):
        policy.add_path(angles_of(policy.ends, cell), snr)
    policy.predict()
    pilots = random_pilots(rng, 12)
    pilots = pilots._replace(y=3 * pilots.y)
    fit, state, cov = policy.fit(pilots), policy.state, policy.cov

    matrices = [policy.atoms.matrix(one) for one in np.eye(10)]
    A = np.array([[w.conj() @ H @ f for H in matrices] for _, f, w in zip(*pilots, strict=True)])
    prior = fit.prior.ravel()
    S = (A * prior) @ A.conj().T + fit.noise * np.eye(12)
    mean = prior * (A.conj().T @ np.linalg.solve(S, pilots.y))
    np.testing.assert_allclose((fit.prior * fit.score).ravel(), mean)
    policy.changed(pilots, fit)
    assert policy.statistic == pytest.approx((pilots.y.conj() @ np.linalg.solve(S, pilots.y)).real)

    policy.correct(fit, 0.5)
    for path, angle in np.ndindex(2, 4):
        k = 5 * path + 1 + angle
        others = np.linalg.inv(S - prior[k] * np.outer(A[:, k], A[:, k].conj()))
        variance = 1 / (A[:, k].conj() @ others @ A[:, k]).real
        scale = mean[5 * path] * policy.slopes[angle]
        error = (variance * A[:, k].conj() @ others @ pilots.y / scale).real
        P = cov[path, angle]
        K = P[0] / (P[0, 0] + variance / (2 * abs(scale) ** 2))
        np.testing.assert_allclose(policy.state[path, angle], state[path, angle] + K * error)
        np.testing.assert_allclose(policy.cov[path, angle], P - np.outer(K, P[0]))


def test_the_odds_are_multiplied_by_a_ratio_of_gaussian_likelihoods():
    ends, pilots = started("steered").ends, random_pilots(np.random.default_rng(2), 6)
    search = Search(RADIO, ends)
    odds = search.posterior(Cells(ends, pilots), pilots.y, 20.0)
    for cell in (0, 0), (7, 12):
        g = Atoms(ends, angles_of(ends, cell)[None]).responses(pilots)[0, 0]
        S = np.eye(6) + 20 * np.outer(g, g.conj())
        exponent = pilots.y.conj() @ (pilots.y - np.linalg.solve(S, pilots.y))
        assert odds[cell] / search.odds[cell] == pytest.approx(np.exp(exponent) / np.linalg.det(S))


@pytest.mark.parametrize("array", ["16", "1x16", "16x2:3gpp:panels=2"])
def test_search_beams_come_in_widths_up_to_four_beamwidths(array):
    radio = Radio(tx_array=array, rx_array="1", beamforming="phase")
    beams = search_beams(radio.tx, End(radio.tx.array, True))
    assert beams.peak.max() > 0.95
    assert beams.peak.min() > 0.1
    assert beams.cover[beams.peak < 0.45].max(axis=0).min() > 0.25  # wide ones miss no direction


def test_newton_steps_find_a_path_between_the_cells():
    policy, pilots = started("compressive"), random_pilots(np.random.default_rng(3), 24)
    true = Atoms(policy.ends, np.array([[0.31, -0.17, 0.43, 0.2]]))
    for _ in range(2):
        policy.learn(pilots._replace(y=1000j * true.responses(pilots)[0, 0]))
    np.testing.assert_allclose(policy.angles, [[0.31, -0.17, 0.43, 0.2]], atol=0.02)


def test_with_full_scatter_the_phases_are_uniform():
    policy = started("compressive", scatter_deg=180, pilots=32)
    policy.angles, policy.powers = np.zeros((1, 4)), np.ones(1)
    f = np.concatenate([policy.plan().tx for _ in range(20)])
    np.testing.assert_allclose(f.conj().T @ f * 8 / len(f), np.eye(8), atol=0.15)


@both
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"phase_bits": 1, "beamforming": "any"},
        {"phase_bits": 2},
        {"phase_error_deg": 10, "gain_error_db": 1},
        {"tx_array": "16", "rx_array": "8"},
        {"tx_array": "1x8", "rx_array": "1"},
        {"tx_array": "1", "rx_array": "1"},
        {"tx_array": "5x3:3gpp:slant_deg=40:bearing_deg=20", "rx_array": "2x2:panels=2"},
        {"snr_db": 80},
    ],
    ids=str,
)
def test_it_follows_a_moving_path_on_any_array(name, changes):
    scores = score(name, moving(1, ramp(-20, 10), ramp(35, 5)), **changes)
    assert scores["rate_ratio"] > 0.9
    assert scores["nmse_db"] < -7


def test_steered_follows_a_path_from_one_panel_to_the_other():
    scores = score("steered", moving(1, 10, ramp(30, 150, 60)))
    assert scores["beam_loss_db"] < 0  # off the grid, it beats the codebook's best
    assert scores["nmse_db"] < -13


def test_steered_raises_an_alarm_and_finds_the_path_that_takes_over():
    gains = np.repeat([[1.0, 0], [0, 1]], 30, axis=0)
    scores = score("steered", moving(gains, [-20, 25], [10, 160]))
    assert scores["detection_rate"] == 1
    assert scores["false_alarm_rate"] < 0.1
    assert scores["outage_rate"] < 0.1


def test_the_chi_squared_test_has_its_false_alarm_rate_under_the_filters_model():
    rng, policy = np.random.default_rng(4), started("steered", false_alarm_rate=0.2)
    policy.add_path(angles_of(policy.ends, (3, 2)), 5)
    policy.predict()
    pilots, alarms = random_pilots(rng, 6), 0
    deviations, A = np.sqrt(policy.fit(pilots).prior[0]), policy.atoms.responses(pilots)[0]
    for _ in range(1000):
        y = deviations * complex_normal(rng, 5) @ A + complex_normal(rng, 6)
        policy.changed(drawn := pilots._replace(y=y), policy.fit(drawn))
        alarms += policy.statistic > policy.threshold
    assert 150 < alarms < 230


@both
def test_two_chains_carry_two_streams(name):
    trace = moving([1, 0.8], ramp([-30, 20], [-25, 25]), [40, -10])
    scores = score(name, trace, tx_array="16", rx_array="16", rf_chains=2, snr_db=25)
    assert scores["capacity_ratio"] > 0.9
    assert scores["rate_ratio"] > 1.4


@both
@pytest.mark.parametrize(
    "changes",
    [
        {"max_beams": 1},
        {"snr_db": -60},
        {"n_tx": 1, "n_rx": 2, "slot_symbols": 6, "rf_chains": 1},
        {"p_disappear": 1, "p_appear": 0},
        {"rf_chains": (1, 4), "acquisition": "ideal"},
    ],
    ids=str,
)
def test_it_plays_on_with_no_room_or_no_path(name, changes):
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        report = evaluate(name, "MmwTrackHybrid-v0", episodes=1, n_slots=12, **changes)
    assert np.isfinite(report.to_dict()["nmse_db"])


@both
@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ({}, "beamforming=phase or any"),
        ({"beamforming": "phase", "measurement": "offset"}, "measurement=coherent.*offset"),
        ({"beamforming": "any", "measurement": "rsrp"}, "measurement=coherent.*rsrp"),
        (
            {"beamforming": "any", "tx_array": "32x16:beams=1x1", "rx_array": "32x16:beams=1x1"},
            "give smaller arrays",
        ),
    ],
)
def test_an_unsuitable_radio_is_refused(name, radio, message):
    with pytest.raises(Unsuitable, match=f"^{name} .*{message}"):
        started(name, Radio(**radio))


@both
def test_it_forgets_its_last_episode_and_checks_its_options(name):
    policy = make_policy(name)
    first, again = (evaluate(policy, PLANAR, episodes=1, n_slots=10, split="train") for _ in "12")
    assert first.to_dict() == again.to_dict()
    with pytest.raises(ValueError, match="max_paths"):
        make_policy(name, max_paths=0)


def test_steered_leads_on_the_training_drives():
    ours, rival = (
        evaluate(name, PLANAR, episodes=4, seed=1, split="train")
        for name in ("steered", "compressive")
    )
    assert ours.to_dict()["rate_ratio"] > 0.95
    assert ours.compare(rival)["rate_ratio"] > 0
    assert ours.compare(rival)["nmse_db"] < -1


def test_their_files_use_only_each_other_and_the_public_api():
    parts = make_policy("steered"), make_policy("compressive"), Search, End
    text = "".join(inspect.getsource(inspect.getmodule(part)) for part in parts)
    imported = set(re.findall(r"^(?:from|import) mmw_gym(\S*)", text, re.M))
    assert imported == {"", ".policies", ".policies._own_beams", ".policies._steered_search"}
    assert not re.search(r"(?<!self)(?<!policies)\._[a-z]", text)
