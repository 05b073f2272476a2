"""The wrappers on radios with own beams and several chains."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO

import mmw_gym
from mmw_gym import rl
from mmw_gym._radio.codebook import Unsuitable

HYBRID, PLANAR = "MmwTrackHybrid-v0", "MmwTrackPlanar-v0"
SLOTS = 10


class Rounds(gym.Wrapper):
    def step(self, action):
        assert action in self.action_space
        self.action = self.unwrapped.radio.read_action(action)
        return self.env.step(action)


def steering(cosine, n=16):
    return np.exp(-1j * np.pi * np.arange(n) * cosine) / np.sqrt(n)


def one_path(cosines):
    aod = np.arccos(np.asarray(cosines))[:, None]
    return mmw_gym.Trace(np.ones_like(aod), aod, np.full_like(aod, 1.5), np.zeros(len(aod)))


def test_the_action_is_the_phases_of_the_data_beam_and_of_the_pilots():
    inner = Rounds(gym.make(HYBRID, trace=one_path([1 / 16] * SLOTS), snr_db=60))
    env, across = rl.own_beams(inner, pilots=2), np.arange(-15, 16, 2) / 16
    env.reset(seed=0)

    def phases_are(weights, polynomial):
        wanted = steering(1 / 16) * np.exp(0.5j * np.pi * polynomial)
        return abs(np.vdot(wanted, inner.unwrapped.radio.tx.realise(weights))) > 1 - 1e-6

    action = np.zeros((3, 4))  # [data, pilot, pilot] × [tx steer, tx widen, rx steer, rx widen]
    action[0, :2], action[2, 0] = (0.2, 0.6), -0.5
    env.step(np.append(action, 0))
    assert phases_are(inner.action.tx[0], 0.2 * across + 0.6 * (3 * across**2 - 1) / 2)
    for pair, steer in zip(inner.action.windows, (0.2, 0.2 + 1, 0.2 - 1 - 0.5), strict=True):
        assert phases_are(pair.tx, steer * across)
    assert env.step(np.zeros(13))[4]["pilots"] == 3
    assert phases_are(inner.action.tx[0], 0.2 * across)  # the steering lasts, and the width not
    assert env.step(np.append(np.zeros(12), 1))[4]["alarm"]
    env.step(np.zeros(13))
    assert phases_are(inner.action.tx[0], 0)


def test_its_features_are_enough_to_follow_a_path():
    trace, settings = one_path(np.linspace(0, 0.5, 100)), {"snr_db": 30, "beamforming": "phase"}

    def monopulse(observation):
        leads, action = observation[5:9], np.zeros(11)
        action[:2] = 0.25 * (leads[::2] - leads[1::2])
        return action

    env = rl.own_beams(gym.make("MmwTrack-v0", **settings), degree=1)
    reports = [
        mmw_gym.evaluate(rl.as_policy(choose, env), trace=trace, episodes=1, **settings)
        for choose in (monopulse, lambda _: np.zeros(11))
    ]
    following, still = (report.to_dict()["rate_ratio"] for report in reports)
    assert following > 0.97 and still < 0.7


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (HYBRID, {}),
        (PLANAR, {}),
        (HYBRID, {"beamforming": "any", "rf_chains": 1, "n_rx": 1, "measurement": "power"}),
        ("MmwTrackHandset-v0", {"beamforming": "phase", "phase_bits": 3}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_the_checker_and_each_link_is_the_single_env(env_id, settings):
    single = rl.own_beams(gym.make(env_id, n_slots=3, **settings), reward="regret")
    check_env(single, skip_render_check=True)
    native = rl.own_beams(gym.make_vec(env_id, 2, n_slots=3, **settings), reward="regret")
    sync = gym.make_vec(EnvSpec.from_json(single.spec.to_json()), 2, "sync")
    np.testing.assert_allclose(native.reset(seed=1)[0], sync.reset(seed=1)[0], atol=1e-5)
    for _ in range(9):
        actions = native.action_space.sample()
        for got, wanted in zip(native.step(actions)[:4], sync.step(actions)[:4], strict=True):
            np.testing.assert_allclose(got, wanted, atol=1e-5)


def test_a_stored_agent_scores_its_return_and_refuses_other_arrays(tmp_path):
    env = rl.own_beams(gym.make(PLANAR, n_slots=SLOTS, trace="city:drive:eval"))
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)
    rl.Agent.from_sb3(model, env).save(tmp_path)
    observation, total = env.reset(seed=10**9)[0], 0
    for _ in range(SLOTS):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        total += reward
    for policy in tmp_path, rl.as_policy(model):
        rate = mmw_gym.evaluate(policy, PLANAR, episodes=1, n_slots=SLOTS).to_dict()["rate"]
        assert rate == pytest.approx(total / SLOTS, 1e-4)
    for env_id, message in (HYBRID, "terms"), ("MmwTrackVehicle-v0", "beamforming"):
        with pytest.raises(Unsuitable, match=message):
            mmw_gym.evaluate(tmp_path, env_id, episodes=1)
    settings = json.loads((tmp_path / "agent.json").read_text())
    (tmp_path / "agent.json").write_text(json.dumps(settings | {"options": {"pilots": 6}}))
    with pytest.raises(ValueError, match="'degree' is missing"):
        rl.Agent.load(tmp_path)


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"beamforming": "codebook"}, {}, "set beamforming"),
        ({"max_beams": 4}, {}, "raise max_beams"),
        ({"n_tx": 1, "n_rx": 1, "rf_chains": 1}, {}, "larger arrays"),
        ({}, {"degree": 0}, "degree=0"),
        ({}, {"pilots": 2.5}, "pilots=2.5"),
    ],
)
def test_what_cannot_work_is_named(settings, options, message):
    with pytest.raises(ValueError, match=message):
        rl.own_beams(gym.make(HYBRID, **settings), **options)


@pytest.mark.parametrize("name", ["ppo", "ppo-powers", "ppo-assisted"])
def test_a_shipped_agent_ignores_own_beams_and_gains_from_a_second_chain(name):
    def scores(**settings):
        report = mmw_gym.evaluate(name, episodes=3, seed=1, n_slots=40, **settings).to_dict()
        return report["rate"], report["pilots_per_slot"]

    usual = scores()
    assert scores(beamforming="any") == usual
    rate, symbols = scores(beamforming="phase", rf_chains=2)
    assert rate > 0.97 * usual[0] and symbols < usual[1]


@pytest.mark.parametrize(
    ("wrap", "reward"),
    [(rl.from_pilots, "regret"), (rl.from_powers, "beam_loss"), (rl.assisted, "nmse")],
)
def test_the_other_wrappers_and_their_rewards_play_two_chains(wrap, reward):
    envs = rl.to_sb3(wrap(gym.make_vec(HYBRID, 1, n_slots=SLOTS), reward=reward))
    single = wrap(gym.make(HYBRID, n_slots=SLOTS), reward=reward)
    envs.seed(0), envs.reset(), single.reset(seed=0)
    for _ in range(SLOTS):
        action = single.action_space.sample()
        wanted = single.step(action)[1]
        assert envs.step(action[None])[1][0] == pytest.approx(wanted) and wanted < 0
