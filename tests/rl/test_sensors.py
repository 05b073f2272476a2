"""Sensors' readings end an agent's features."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import mmw_gym
from mmw_gym import rl
from mmw_gym._radio.codebook import Unsuitable

SLOTS = 8
RNG = np.random.default_rng(0)
SENSORS = {
    "camera": RNG.normal(size=(SLOTS, 2)) * [1, 1e30],
    "position": RNG.random((SLOTS, 3)) * 99,
}
TRACE = mmw_gym.Trace(*RNG.random((3, SLOTS, 2)), np.zeros(SLOTS), sensors=SENSORS)


def settings(*sensors, **more):
    exact = {"position_error_m": 0} if "position" in sensors else {}
    return {"trace": TRACE, "sensors": sensors, **exact, **more}


@pytest.mark.parametrize("wrap", [rl.from_pilots, rl.from_powers, rl.assisted, rl.own_beams])
@pytest.mark.parametrize("acquisition", ["sweep", "ideal"])
def test_the_open_slots_readings_follow_the_usual_features(wrap, acquisition):
    radio = {"beamforming": "phase", "acquisition": acquisition}
    plain = wrap(gym.make("MmwTrack-v0", **settings(**radio)))
    envs = wrap(gym.make_vec("MmwTrack-v0", 2, **settings("camera", "position", **radio)))
    got, usual = envs.reset(seed=0)[0], plain.reset(seed=0)[0]
    for slot in range(SLOTS):
        x = np.hstack([SENSORS["camera"][slot], SENSORS["position"][slot] / 50])
        assert np.array_equal(got[0, :-5], usual) and got in envs.observation_space
        assert got[0, -5:] == pytest.approx((np.sign(x) * np.log(1 + abs(x))).clip(-10, 10), 1e-5)
        actions = envs.action_space.sample()
        got, usual = envs.step(actions)[0], plain.step(actions[0])[0]


def test_a_stored_agent_finds_its_sensors_by_name(tmp_path):
    env = rl.from_pilots(gym.make("MmwTrack-v0", **settings("position", "camera")))
    model = PPO("MlpPolicy", env, seed=0)
    model.policy.mlp_extractor.policy_net[0].weight.data[:, -5:] *= 5
    rl.Agent.from_sb3(model, env).save(tmp_path)
    observation, total = env.reset(seed=10**9)[0], 0
    for _ in range(SLOTS):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        total += reward

    def rate(policy, *sensors, **more):
        report = mmw_gym.evaluate(policy, episodes=1, **settings(*sensors, **more))
        return report.to_dict()["rate"]

    other = replace(TRACE, sensors={name: -values for name, values in SENSORS.items()})
    for policy in tmp_path, rl.as_policy(model):
        assert rate(policy, "position", "camera") == pytest.approx(total / SLOTS)
        assert rate(policy, "gyro", "camera", "position") == pytest.approx(total / SLOTS)
        assert rate(policy, "position", "camera", trace=other) != pytest.approx(total / SLOTS)
        for fewer in ["camera"], []:
            with pytest.raises(Unsuitable, match=r"position of width 3.*set sensors="):
                rate(policy, *fewer)


@pytest.mark.parametrize("name", ["ppo", "ppo-powers", "ppo-assisted"])
def test_an_agent_that_knows_no_sensors_has_its_usual_scores(name):
    first, second = (
        mmw_gym.evaluate(name, episodes=2, **settings(*sensors, acquisition="ideal")).to_dict()
        for sensors in ([], ["position", "gyro"])
    )
    assert first | {"settings": 0} == second | {"settings": 0}
