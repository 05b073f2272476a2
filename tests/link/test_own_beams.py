"""Own beams and several chains, against their definitions written plainly from H."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import mmw_gym
from mmw_gym import Beams, Pattern, Radio, Sweeps, Trace, Window

SEEDS = st.integers(0, 2**32)
ARRAYS = {
    "linear": ("MmwTrack-v0", {"n_tx": 6, "n_rx": 4}),
    "panels": ("MmwTrackHandset-v0", {"measurement": "coherent", "slot_symbols": 1024}),
    "trace": ("MmwTrackCanyon-v0", {"n_tx": 8, "n_rx": 5}),
}
RADIOS = st.tuples(
    st.sampled_from(list(ARRAYS)),
    st.fixed_dictionaries(
        {
            "beamforming": st.sampled_from(["phase", "any"]),
            "rf_chains": st.sampled_from([1, 2, (3, 1), (1, 3), (2, 4)]),
            "phase_bits": st.sampled_from([None, 2]),
            "gain_error_db": st.sampled_from([0, 2]),
        }
    ),
)
UNBOUNDED = "rate_ratio_ci", "beam_loss_db_ci"  # own beams may pass 1, and go below 0
STILL = Trace(np.ones((3000, 1)), np.full((3000, 1), 1.2), np.full((3000, 1), 2.0), np.zeros(3000))


def start(env_id="MmwTrackHybrid-v0", seed=0, **settings):
    env = gym.make(env_id, **{"n_slots": 6} | settings).unwrapped
    env.reset(seed=seed)
    return env, env.radio, env.channel_matrices()


def drawn(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def realised(weights, end):
    """`realise` written plainly, for one beam."""
    by_panel = np.reshape(weights, (end.array.panels, -1))
    panel = np.linalg.norm(by_panel, axis=1).argmax()
    size, phase = np.abs(by_panel[panel]), np.angle(by_panel[panel])
    if end.phase_bits:
        step = 2 * np.pi / 2**end.phase_bits
        phase = step * np.round(phase / step)
    made = np.zeros(by_panel.shape, complex)
    made[panel] = (1 if end.beamforming == "phase" else size) * np.exp(1j * phase)
    return made.ravel() / np.linalg.norm(made)


def columns(rows, end):
    return np.array([realised(row, end) for row in rows]).T


def rate(matrix, f, w, precoder, noise_var):
    x = f @ precoder / np.linalg.norm(f @ precoder)
    heard = w @ np.linalg.pinv(w, rcond=1e-9) @ matrix @ x
    return np.linalg.slogdet(np.eye(x.shape[1]) + heard.conj().T @ heard / noise_var)[1] / np.log(2)


def capacity(matrix, radio):
    gains = np.linalg.svd(matrix, compute_uv=False)[: min(radio.chains)] ** 2 / radio.noise_var
    if not len(gains := gains[gains > 1e-12]):
        return 0.0
    level = brentq(lambda v: (v - 1 / gains).clip(min=0).sum() - 1, 0, 2 + 1 / gains[0], xtol=1e-14)
    return np.log2((level * gains).clip(min=1)).sum()


def bits_a_symbol(env, action):
    _, reward, _, _, info = env.step(action)
    return reward * env.radio.slot_symbols / info["data_symbols"]


def sound(env, windows):
    return env.radio.read(env.step(env.radio.transmit(0, 0, windows))[0]).pilots


@given(SEEDS, RADIOS)
def test_pilots_are_w_h_f_in_the_order_given(seed, radio):
    (env_id, arrays), rng = ARRAYS[radio[0]], np.random.default_rng(seed)
    env, radio, matrices = start(env_id, seed, snr_db=100, **arrays, **radio[1])
    f, w = drawn(rng, 3, radio.n_tx), drawn(rng, 3, radio.n_rx)
    windows = [
        Beams(f, w),
        Window(Pattern.PAIR, 3, 5, repeats=2),
        Beams(f[0], w[:2], 3),
        Beams(2, w[2]),
    ]
    pilots = sound(env, windows)
    f, w = columns(f, radio.tx), columns(w, radio.rx)
    sent = np.column_stack([f, radio.tx.weights[3], f[:, [0, 0]], radio.tx.weights[2]])
    heard = np.column_stack([w, radio.rx.weights[5], w])
    expected = np.diag(heard.conj().T @ matrices[1] @ sent)
    np.testing.assert_allclose(pilots.values, expected, atol=1e-3)
    listed = [[-1, -1, -1, 3, -1, -1, 2], [-1, -1, -1, 5, -1, -1, -1], [1, 1, 1, 2, 3, 3, 1]]
    assert np.array(pilots[1:]).tolist() == np.array(radio.pairs(windows)).tolist() == listed


@given(SEEDS, RADIOS, st.booleans())
def test_the_rate_is_the_log_det_and_never_above_capacity(seed, radio, precoded):
    (env_id, arrays), rng = ARRAYS[radio[0]], np.random.default_rng(seed)
    env, radio, matrices = start(env_id, seed, **arrays, **radio[1])
    for matrix in matrices[:3]:
        n_f, n_w = rng.integers(1, np.add(radio.chains, 1))
        f, w = drawn(rng, n_f, radio.n_tx), drawn(rng, n_w, radio.n_rx)
        precoder = drawn(rng, n_f, rng.integers(1, n_f + 1)) if precoded else None
        action = radio.transmit(f, w, precoder=precoder)
        assert action in env.action_space
        beams = columns(f, radio.tx), columns(w, radio.rx), precoder if precoded else np.eye(n_f)
        assert bits_a_symbol(env, action) == pytest.approx(rate(matrix, *beams, radio.noise_var))
    for matrix in matrices[3:]:
        tx, rx, precoder = radio.beams_for(matrix)
        found = bits_a_symbol(env, radio.transmit(tx, rx, precoder=precoder))
        assert found == pytest.approx(rate(matrix, tx.T, rx.T, precoder, radio.noise_var))
        assert found <= capacity(matrix, radio) + 1e-9


@given(SEEDS, st.sampled_from(["codebook", "phase"]))
def test_any_action_of_the_space_is_played_as_it_reads(seed, beamforming):
    settings = {"n_tx": 4, "n_rx": 3, "rf_chains": (3, 2), "max_windows": 2, "snr_db": 100}
    env, radio, matrices = start(seed=seed, beamforming=beamforming, **settings)
    twin = start(seed=seed, beamforming=beamforming, **settings)[0]
    for matrix in matrices:
        action = env.action_space.sample()
        action["codes"][0] = 0
        said = radio.read_action(action)
        again = radio.transmit(
            said.tx, said.rx, said.windows, alarm=said.alarm, precoder=said.precoder
        )
        (observation, reward, *rest), other = env.step(action), twin.step(again)
        assert observation in env.observation_space and rest == list(other[2:])
        np.testing.assert_allclose(observation, other[0], atol=1e-4)
        assert reward == pytest.approx(other[1]) and reward <= capacity(matrix, radio) + 1e-6


@pytest.mark.parametrize("repeats", [1, 4])
def test_the_noise_of_a_shared_symbol_has_the_covariance_w_h_w(repeats):
    env, radio, matrices = start(trace=STILL, n_slots=3000, rf_chains=3, n_tx=4, n_rx=4)
    rng = np.random.default_rng(0)
    f, w = radio.tx.weights[2], radio.rx.realise(1 + 0.7 * drawn(rng, 5, 4))
    w[2] = w[0]
    action = radio.transmit(0, 0, [Beams(f, w, repeats)])
    values = np.array([radio.read(env.step(action)[0]).pilots.values for _ in range(3000)])
    noise = (values - w.conj() @ matrices[0] @ f) / (radio.noise_var / repeats) ** 0.5
    symbol = np.array([0, 0, 0, 1, 1])
    expected = w.conj() @ w.T * (symbol[:, None] == symbol)
    np.testing.assert_allclose(noise.T @ noise.conj() / 3000, expected, atol=0.06)
    np.testing.assert_allclose(noise.T @ noise / 3000, 0, atol=0.08)
    np.testing.assert_allclose(values[:, 0], values[:, 2], atol=1e-5)


def test_powers_on_a_shared_symbol_are_correlated_in_each_repeat():
    env, radio, _ = start(trace=STILL, n_slots=3000, measurement="power", snr_db=-60)
    action = radio.transmit(0, 0, [Beams(0, radio.rx.weights[[8, 9, 8, 8]], 3)])
    powers = np.array(
        [radio.read(env.step(action)[0]).pilots.values.real ** 2 for _ in range(3000)]
    )
    overlap = abs(np.vdot(*radio.rx.weights[[8, 9]])) ** 2
    np.testing.assert_allclose(np.corrcoef(powers.T)[0], [1, overlap, 0, 0], atol=0.05)
    np.testing.assert_allclose(powers[:, 2], powers[:, 3], rtol=1e-5)
    assert powers.var(axis=0) == pytest.approx(np.full(4, radio.noise_var**2 / 3), rel=0.15)


def test_pilots_on_one_symbol_share_the_oscillators_phase():
    env, radio, matrices = start(trace=STILL, measurement="offset", offset_deg=40, snr_db=100)
    f, w = radio.tx.towards([np.sin(1.2), np.cos(1.2), 0]), radio.rx.weights[17:22]
    turn = sound(env, [Beams(f, w)]).values / (w.conj() @ matrices[1] @ f)
    step = turn[2] / turn[0]
    assert abs(np.angle(step)) > 0.01
    np.testing.assert_allclose(turn, turn[0] * step ** np.array([0, 0, 1, 1, 2]), atol=1e-3)


def test_consecutive_pairs_of_one_transmit_beam_and_repeats_share_a_symbol():
    env, radio, _ = start(n_slots=20)
    f, w = radio.tx.weights, radio.rx.weights
    pair = Window(Pattern.PAIR, 3, 5)
    for windows, symbols in (
        ([Window(Pattern.SWEEP)], 128),
        ([Window(Pattern.CLUSTER)], 3),
        ([Beams(f[3], w[:5], 2)], 6),
        ([Beams(f[[3, 4, 3]], w[0])], 3),
        ([pair, Beams(1e9 * f[3].astype(np.complex64), w[0])], 1),
        ([pair, Beams(1j * f[3], w[0])], 2),
        ([pair, Beams(3, w[0], 2)], 3),
    ):
        observation, _, _, _, info = env.step(radio.transmit(0, 0, windows))
        assert radio.symbols(windows) == info["pilots"] == symbols
        assert radio.read(observation).symbols_left == 1024 - symbols - 4


@pytest.mark.parametrize("measurement", ["coherent", "offset", "power", "rsrp"])
@pytest.mark.parametrize("settings", [{"rf_chains": 2}, {"phase_bits": 2}])
@pytest.mark.parametrize("env_id", ["MmwTrackHybrid-v0", "MmwTrackPlanar-v0"])
def test_a_codebooks_beam_reads_the_same_as_weights(env_id, settings, measurement):
    pairs, results = [(3, 1), (3, 6), (40, 6)], []
    for as_weights in False, True:
        env, radio, _ = start(env_id, measurement=measurement, **settings)
        f, w = radio.tx.weights, radio.rx.weights
        if as_weights:
            action = radio.transmit(f[9], w[2], [Beams(f[t], w[r], 2) for t, r in pairs])
        else:
            action = radio.transmit(9, 2, [Window(Pattern.PAIR, *p, repeats=2) for p in pairs])
        observation, reward, _, _, info = env.step(action)
        results.append([*radio.read(observation).pilots.values, reward, info["pilots"]])
    np.testing.assert_allclose(*results, rtol=1e-6)


@given(st.floats(-300, 300), st.floats(-300, 300))
def test_no_scale_and_no_repeated_beam_buys_power(weights_log, precoder_log):
    def earned(*beams, **precoder):
        env, radio, _ = start(beamforming="any")
        return env.step(radio.transmit(*beams, **precoder))[1]

    left, _, right = np.linalg.svd(start(beamforming="any")[2][0])
    f, w, scale = right[0].conj(), left[:, 0], 10**weights_log
    alone = earned(f, w)
    assert earned(scale * f, w / scale) == pytest.approx(alone)
    assert earned([f, scale * f], [w, 1j * w.astype(np.complex64)]) == pytest.approx(alone)
    assert earned([f, f], w, precoder=10**precoder_log * np.ones((2, 2))) == pytest.approx(alone)
    assert earned([f, f], w, precoder=[1, -1]) == 0


def test_the_link_realises_the_weights_of_an_action_built_by_hand():
    env, radio, matrices = start(phase_bits=1)
    f, w = drawn(np.random.default_rng(1), 2, 16)
    action = radio.transmit(f, w, precoder=[[1]])
    action["tx"][0], action["precoder"] = (
        1e200 * f.view(float).reshape(-1, 2),
        action["precoder"] * 9,
    )
    beams = columns([f], radio.tx), columns([w], radio.rx), np.eye(1)
    assert bits_a_symbol(env, action) == pytest.approx(rate(matrices[0], *beams, radio.noise_var))


def test_several_chains_on_the_codebook():
    env, radio, matrices = start(beamforming="codebook")
    beams = radio.tx.weights[[3, 40]].T, radio.rx.weights[[5, 6]].T, np.eye(2)
    found = bits_a_symbol(env, radio.transmit([3, 40], np.array([5, 70])))
    assert found == pytest.approx(rate(matrices[0], *beams, radio.noise_var))
    tx, rx, precoder = radio.beams_for(matrices[1])
    found = bits_a_symbol(env, radio.transmit(tx, rx, precoder=precoder))
    assert tx.dtype.kind == "i" and found > 0.95 * capacity(matrices[1], radio)


def test_beams_for_is_the_best_pair_on_a_plain_radio():
    radio, paths = (
        Radio(),
        mmw_gym.Paths(np.array([9, 8j]), np.array([1.0, 2]), np.array([2.0, 0.4])),
    )
    tx, rx, precoder = radio.beams_for(paths)
    expected = radio.transmit(*radio.best_pair(paths))
    np.testing.assert_array_equal(radio.transmit(tx, rx, precoder=precoder), expected)


@pytest.mark.parametrize("beamforming", ["codebook", "phase", "any"])
@pytest.mark.parametrize("rf_chains", [2, 3, (2, 4)])
@pytest.mark.parametrize("gains", [[9], [9, 0.5j], [9, 7j]])
def test_rounding_in_an_estimate_does_not_steer_a_spare_chain(beamforming, rf_chains, gains):
    angles = np.arccos([[0.0625, 0.5625], [-0.3125, 0.1875]])[:, : len(gains)]  # orthogonal paths
    estimate = mmw_gym.Paths(np.array(gains), *angles).channel(16, 16)
    rates = []
    for seed in range(4):
        env, radio, _ = start(beamforming=beamforming, rf_chains=rf_chains)
        rounding = 1e-15 * drawn(np.random.default_rng(seed), 16, 16)
        tx, rx, precoder = radio.beams_for(estimate + rounding)
        rates.append(bits_a_symbol(env, radio.transmit(tx, rx, precoder=precoder)))
    assert np.ptp(rates) < 1e-6


def test_beams_for_the_true_channel_nearly_reach_capacity():
    earned = most = 0
    for seed in range(12):
        _, radio, matrices = start(seed=seed, n_slots=200)
        for matrix in matrices[::20]:
            tx, rx, precoder = radio.beams_for(matrix)
            earned += rate(matrix, tx.T, rx.T, precoder, radio.noise_var)
            most += capacity(matrix, radio)
    assert 0.98 < earned / most <= 1


@pytest.mark.parametrize("end", ["tx", "rx"])
def test_towards_has_a_whole_panels_gain(end):
    book = getattr(start("MmwTrackPlanar-v0")[1], end)
    directions = drawn(np.random.default_rng(0), 5, 3).real
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    beams, steering = book.towards(directions), book.array.steering(directions)
    gain = np.abs((steering * (beams if end == "tx" else beams.conj())).sum(axis=1)) ** 2
    by_panel = np.abs(steering.reshape(5, book.array.panels, -1)) ** 2
    np.testing.assert_allclose(gain, by_panel.sum(axis=2).max(axis=1))


def test_reports_hold_the_rate_against_water_filling():
    class Steady:
        def reset(self, radio, rng):
            self.radio = radio

        def act(self, observation):
            return self.radio.transmit([3, 30], [8, 50])

    report = mmw_gym.evaluate(Steady(), "MmwTrackHybrid-v0", episodes=2, n_slots=9).to_dict()
    played = mmw_gym.channels("MmwTrackHybrid-v0", 2, "eval", n_slots=9)
    most = np.mean(
        [capacity(matrix, played.radio) for matrix in played.matrices.reshape(-1, 16, 16)]
    )
    assert report["capacity_ratio"] == pytest.approx(report["rate"] / most)
    assert report["beam_loss_db"] is report["top1_rate"] is None
    assert mmw_gym.evaluate("sweep", episodes=1, n_slots=2).to_dict()["capacity_ratio"] is None


@pytest.mark.parametrize("policy", ["local", "nr", "noncoherent"])
@pytest.mark.parametrize("env_id", ["MmwTrackOffset-v0", "MmwTrackHandset-v0"])
def test_with_one_chain_a_codebook_policy_scores_as_before(policy, env_id):
    plain, free = (
        mmw_gym.evaluate(policy, env_id, episodes=2, n_slots=40, beamforming=allowed).to_dict()
        for allowed in ("codebook", "any")
    )
    differing = {name for name in plain if plain[name] != free[name]}
    assert differing - {"too_short", *UNBOUNDED} == {
        "capacity_ratio",
        "capacity_ratio_ci",
        "settings",
    }


def test_a_vector_envs_links_equal_single_envs():
    settings = {"n_slots": 3, "rf_chains": 2, "sensors": ["gyro"], "phase_error_deg": 20}
    native, sync = (
        gym.make_vec("MmwTrackPlanar-v0", 3, mode, slot_symbols=4096, **settings)
        for mode in ("vector_entry_point", "sync")
    )
    assert native.action_space == sync.action_space
    np.testing.assert_array_equal(native.reset(seed=4)[0], sync.reset(seed=4)[0])
    for _ in range(30):
        actions = native.action_space.sample()
        actions["beams"][:, ::2, :2] = -1
        for ours, theirs in zip(native.step(actions)[:4], sync.step(actions)[:4], strict=True):
            np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(
        native.channel_matrices(2), sync.envs[2].unwrapped.channel_matrices()
    )


ONES = np.ones(16)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda r: r.transmit(ONES[:15], 0), r"tx weights of shape \(15,\): give 16"),
        (lambda r: r.probe([Beams(ONES, ONES[:3])]), r"rx weights of shape \(3,\): give 16"),
        (lambda r: r.probe([Beams(r.tx.sweep, ONES)]), "could be directions or weights"),
        (lambda r: r.probe([(1, 2, 3)]), r"\(1, 2, 3\) is no window"),
        (lambda r: Radio(sensors=["gyro"]), "give each sensor's name and width"),
        (lambda r: r.probe([Beams([ONES, np.nan * ONES], ONES)]), "tx beam 1 holds .*nan"),
        (lambda r: r.transmit(0, 0 * ONES), "rx beam 0 is all zeros"),
        (lambda r: r.transmit("wide", 0), "direction 'wide'"),
        (lambda r: r.transmit([ONES, ONES[:3]], 0), "give a NumPy array"),
        (lambda r: r.transmit([ONES] * 3, 0), "3 tx beams .* 2 RF chains.* raise rf_chains"),
        (lambda r: r.transmit([], 0), "shape"),
        (lambda r: r.probe([Beams([ONES] * 33, ONES)]), "33 pairs.* raise max_beams"),
        (lambda r: r.probe([Beams([ONES] * 2, [ONES] * 3)]), "2 tx and 3 rx rows"),
        (lambda r: r.probe([Beams(ONES, ONES, 9)]), "repeats=9"),
        (lambda r: r.probe(Beams(ONES, ONES)), "give a list"),
        (lambda r: r.probe([Beams(ONES, ONES), Window(Pattern.SWEEP)]), "the whole round"),
        (lambda r: r.transmit([1, 2], 0, precoder=np.eye(3)), r"precoder of shape \(3, 3\)"),
        (lambda r: r.transmit([1, 2], 0, precoder=[np.inf, 1]), "give finite numbers"),
        (lambda r: r.transmit([1, 2], 0, precoder=[0, 0]), "not all 0"),
        (lambda r: r.beams_for(np.ones((4, 4))), r"shape \(4, 4\)"),
        (lambda r: r.beams_for(np.full((16, 16), np.nan)), "256 entries not finite"),
        (lambda r: r.tx.towards([0, 30, 0]), "length 30: give unit vectors"),
        (lambda r: Radio().transmit(ONES, ONES), "set beamforming to phase"),
        (lambda r: Radio().probe([Beams(3, 5)]), "set beamforming to phase"),
        (lambda r: Radio().transmit([1, 2], 0), "1 RF chain: .* raise rf_chains"),
        (lambda r: Radio(measured=True, measurement="power").transmit(ONES, 0), "measured"),
        (lambda r: Radio(rf_chains=9), "rf_chains=9"),
        (lambda r: Radio(rf_chains=3, rx_array="2:panels=2"), "a panel at rx has 2 antennas"),
        (lambda r: start("MmwTrackPlanar-v0", max_beams=5000), "max_beams=5000"),
        (lambda r: start(sweeps=Sweeps(np.ones((9, 4))), measurement="power"), "measured sweeps"),
        (lambda r: start()[0].reset(options={"rf_chains": 3}), "would change the action"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(ValueError, match=message):
        build(Radio(beamforming="phase", rf_chains=2))


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("tx", lambda values: values * np.nan, "tx row 0 of the action holds"),
        ("rx", lambda values: values * 0, "rx row 2 of the action is all zeros"),
        ("precoder", lambda values: values + np.inf, "precoder is .*inf"),
        ("beams", lambda values: values + 99, r"action\['beams'\]\[0, 0\]=98"),
        ("codes", lambda values: values - 1, r"action\[0\]=-1"),
        ("tx", lambda values: values[1:], r"action\['tx'\] of shape \(33, 16, 2\)"),
        ("weights", lambda values: 0, "the keys .*weights"),
    ],
)
def test_an_action_spoilt_by_hand_is_refused_and_changes_nothing(key, change, message):
    (env, radio, _), twin = start(), start()[0]
    action = radio.transmit(ONES, 3, [Beams(ONES, ONES)])
    with pytest.raises(ValueError, match=message):
        env.step(action | {key: change(action.get(key))})
    ours, theirs = env.step(action), twin.step(action)
    assert np.array_equal(ours[0], theirs[0]) and ours[1:] == theirs[1:]


def test_torchs_tensors_serve_as_directions_and_as_weights():
    torch, radio = pytest.importorskip("torch"), Radio(beamforming="phase", rf_chains=2)
    for tensor, plain in (
        (torch.tensor([3]), 3),
        (torch.tensor([3, 4]), [3, 4]),
        (torch.ones(16), ONES),
    ):
        np.testing.assert_equal(radio.transmit(tensor, tensor), radio.transmit(plain, plain))
    with pytest.raises(ValueError, match="give a NumPy array"):
        radio.transmit(torch.ones(16, requires_grad=True), 0)


def test_whole_numbers_are_directions_unless_they_are_a_sign_for_each_antenna():
    radio = Radio(beamforming="any", rf_chains=2, n_rx=2)
    assert radio.read_action(radio.transmit([3, 40], [1, 5]))[1:3] == ([3, 40], [1, 5])
    np.testing.assert_equal(radio.transmit([1, -1] * 8, 0), radio.transmit([1.0, -1.0] * 8, 0))
