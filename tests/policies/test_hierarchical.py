import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmw_gym
from mmw_gym import Radio, Trace
from mmw_gym.policies import make_policy

VARIANTS = ["fair", "paper"]


def steering(cosines, n):
    return np.exp(-1j * np.pi * np.outer(np.arange(n), cosines)) / np.sqrt(n)


def bin_centres(count):
    return (2 * np.arange(count) + 1) / count - 1


def wrapped(cosine):
    return (cosine + 1) % 2 - 1


def one_path(cos_tx, cos_rx):
    """A trace with one path, at the given cosines in each slot."""
    aod, aoa = np.arccos(cos_tx).reshape(-1, 1), np.arccos(cos_rx).reshape(-1, 1)
    return Trace(np.ones(aod.shape), aod, aoa, np.zeros(len(aod)), calibrated=True)


def slots(env, policy, seed=0):
    """For each slot: its rounds of pilots, the acquisition aside, its last action, its estimate."""
    observation, _ = env.reset(seed=seed)
    policy.reset(env.radio, np.random.default_rng(0))
    rounds, truncated = [], False
    while not truncated:
        if not (heard := env.radio.read(observation)).acquired:
            rounds.append(heard.pilots)
        action = policy.act(observation)
        observation, _, _, truncated, info = env.step(action)
        if info["slot_ended"]:
            yield rounds, env.radio.read_action(action), policy.estimate()
            rounds = []


def make(**keywords):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "p_.*appear=0 has no effect")  # the id's, beside a trace
        return gym.make("MmwTrackDrift-v0", **keywords).unwrapped


def plain_search(radio, rounds, fair):
    """The method on 16 antennas and 16 levels, checking each round's beams as it goes."""
    y, tx, rx, repeats = map(np.concatenate, zip(*rounds, strict=True))
    centres = np.array([radio.tx.cosines[tx % 64], radio.rx.cosines[rx % 64]])
    first = {(t, r) for t in bin_centres(8) for r in bin_centres(8)}
    assert set(zip(*centres[:, :64], strict=True)) == first
    assert (np.array([tx, rx]) // 64 == (fair & (np.arange(len(y)) < 64))).all()

    def signatures(found, stop):
        cos_tx, cos_rx = np.reshape(found, (-1, 2)).T
        at_rx = radio.rx.weights[rx[:stop]].conj() @ steering(cos_rx, 16)
        at_tx = radio.tx.weights[tx[:stop]] @ steering(cos_tx, 16).conj()
        return np.sqrt(repeats[:stop, None]) * at_rx * at_tx

    def fit(found, stop):
        columns, scaled = signatures(found, stop), (np.sqrt(repeats) * y)[:stop]
        gain = np.linalg.lstsq(columns, scaled, rcond=None)[0]
        return gain, scaled - columns @ gain

    offsets = np.array([-3, -1, 1, 3] if fair else [-1, 1]) / 16
    found, stop = [], 64
    for _ in range(3):
        sector = centres[:, np.abs(fit(found, stop)[1][:64]).argmax()]
        start, stop = stop, stop + len(offsets) ** 2
        children = {tuple(wrapped(sector + np.array([t, r]))) for t in offsets for r in offsets}
        assert set(zip(*centres[:, start:stop], strict=True)) == children
        residual = fit(found, stop)[1]
        path = centres[:, start + np.abs(residual[start:]).argmax()]
        if fair:
            near = np.arange(-6, 7) / 64
            candidates = [wrapped(path + np.array([t, r])) for t in near for r in near]
            columns = signatures(candidates, stop)
            match = np.abs(residual.conj() @ columns) / np.linalg.norm(columns, axis=0)
            path = candidates[match.argmax()]
        found.append(path)
    assert stop == len(y)
    cos_tx, cos_rx = np.transpose(found)
    return steering(cos_rx, 16) * fit(found, stop)[0] @ steering(cos_tx, 16).conj().T


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("phase_bits", "snr_db"), [(None, 20), (None, 5), (3, 30)])
def test_agrees_with_a_plain_statement(variant, phase_bits, snr_db):
    env = make(n_slots=12, drift_deg=30, phase_bits=phase_bits, snr_db=snr_db)
    for rounds, action, estimate in slots(env, make_policy("hierarchical", variant=variant)):
        expected = plain_search(env.radio, rounds, variant == "fair")
        np.testing.assert_allclose(estimate.channel(16, 16), expected, atol=1e-5)
        power = np.abs(env.radio.rx.weights[:64].conj() @ expected @ env.radio.tx.weights[:64].T)
        assert power[action.rx, action.tx] == pytest.approx(power.max(), rel=1e-5)


@pytest.mark.parametrize(
    ("link", "options"),
    [
        ({}, {}),
        ({}, {"assumed_paths": 1}),
        ({}, {"oversampling": 1}),
        ({"sweep_beams": 8}, {}),
        ({"sweep_beams": 12}, {}),
        ({"sweep_beams": (28, 20)}, {}),
        ({"n_tx": 64, "n_rx": 8}, {}),
        ({"n_tx": 13, "n_rx": 5}, {}),
        ({"phase_bits": 3, "max_windows": 5}, {}),
    ],
)
def test_fair_variant_finds_every_single_path_on_the_grid(link, options):
    radio = Radio(**link)
    grid = np.meshgrid(bin_centres(len(radio.tx.sweep)), bin_centres(len(radio.rx.sweep)))
    trace = one_path(*grid)
    env = make(trace=trace, n_slots=len(trace), snr_db=70, **link)
    for slot, (*_, estimate) in enumerate(slots(env, make_policy("hierarchical", **options))):
        error = estimate.channel(radio.n_tx, radio.n_rx) - trace.channel(
            slot, radio.n_tx, radio.n_rx
        )
        assert np.mean(np.abs(error) ** 2) < 1e-4, slot
    assert slot == len(trace) - 1


@pytest.mark.parametrize("beams", [8, 12, 20, 32])
@pytest.mark.parametrize(("variant", "oversampling"), [("paper", None), ("fair", 1)])
def test_sweep_beams_sets_the_grid(beams, variant, oversampling):
    policy = make_policy("hierarchical", variant=variant, oversampling=oversampling)
    env = make(sweep_beams=beams, n_slots=150, drift_deg=60)
    cosines = np.cos([estimate[1:] for *_, estimate in slots(env, policy)])
    np.testing.assert_allclose(np.unique(cosines.round(9)), bin_centres(beams), atol=1e-8)


@pytest.mark.parametrize(("beams", "pilots"), [(8, None), (16, None), (32, None), (16, 150)])
def test_fair_variant_spends_about_its_budget(beams, pilots):
    env = make(sweep_beams=beams, n_slots=2)
    for rounds, *_ in slots(env, make_policy("hierarchical", pilots=pilots)):
        assert 0.7 <= sum(r.repeats.sum() for r in rounds) / (pilots or beams**2) <= 1


def test_a_slot_too_short_for_every_stage_ends_on_the_pilots_so_far():
    env = make(
        sweep_beams=4, slot_symbols=30, n_slots=6, snr_db=50, trace=one_path([0.3] * 6, [-0.6] * 6)
    )
    for rounds, action, _ in list(slots(env, make_policy("hierarchical")))[1:]:
        assert (len(rounds), action.kind) == (2, "transmit")
        assert env.radio.tx.cosines[action.tx] == pytest.approx(0.3, abs=1 / 8)
        assert env.radio.rx.cosines[action.rx] == pytest.approx(-0.6, abs=1 / 8)


@pytest.mark.parametrize("variant", VARIANTS)
def test_paths_handed_over_by_the_env_are_not_used(variant):
    policy = make_policy("hierarchical", variant=variant)
    env = make(n_slots=1)
    observation, _ = env.reset(seed=0)
    policy.reset(env.radio, np.random.default_rng(0))
    assert env.radio.read_action(policy.act(observation)).kind == "probe"
    assert not policy.estimate().gain.any()


def test_a_copy_in_mid_slot_acts_alike():
    env, policy = make(), make_policy("hierarchical")
    observation, _ = env.reset(seed=0)
    policy.reset(env.radio, np.random.default_rng(0))
    for _ in range(2):
        observation = env.step(policy.act(observation))[0]
    twin = copy.deepcopy(policy)
    for _ in range(8):
        action = policy.act(observation)
        np.testing.assert_array_equal(twin.act(observation), action)
        observation = env.step(action)[0]


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    variant=st.sampled_from(VARIANTS),
    assumed_paths=st.integers(1, 5),
    share=st.sampled_from([None, 0.01, 0.3, 0.7]),
    beams=st.tuples(st.integers(1, 20), st.integers(1, 20)),
    spare=st.sampled_from([0, 5, 30, 3000]),
    link=st.fixed_dictionaries(
        {
            "n_tx": st.sampled_from([1, 2, 5, 16, 24]),
            "n_rx": st.sampled_from([1, 3, 16]),
            "snr_db": st.sampled_from([-20, 20, 60]),
            "phase_bits": st.sampled_from([None, 1]),
            "max_windows": st.sampled_from([1, 3, 16]),
            "p_disappear": st.sampled_from([0, 1]),
        }
    ),
)
def test_any_link_gives_a_finite_estimate(variant, assumed_paths, share, beams, spare, link):
    env = make(n_slots=3, sweep_beams=beams, slot_symbols=beams[0] * beams[1] + 4 + spare, **link)
    pilots = share and 1 + int(share * env.radio.slot_symbols)
    policy = make_policy(
        "hierarchical", variant=variant, assumed_paths=assumed_paths, pilots=pilots
    )
    for _, action, estimate in slots(env, policy):
        assert action.kind == "transmit"
        assert np.isfinite(estimate).all()


def test_fair_variant_beats_the_papers():
    fair, paper = (
        mmw_gym.evaluate(
            make_policy("hierarchical", variant=variant), episodes=30, seed=1, n_slots=2
        )
        for variant in VARIANTS
    )
    assert fair.compare(paper)["nmse_db_ci"][1] < 0


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"variant": "fare"}, "did you mean 'fair'"),
        ({"assumed_paths": 0}, "assumed_paths=0"),
        ({"pilots": 0}, "pilots=0"),
        ({"oversampling": 1.5}, "oversampling=1.5"),
        ({"variant": "paper", "oversampling": 2}, "raise sweep_beams"),
        ({"pilots": 1024}, "raise slot_symbols"),
    ],
)
def test_bad_options(options, said):
    with pytest.raises(ValueError, match=said):
        make_policy("hierarchical", **options).reset(Radio(), np.random.default_rng(0))
