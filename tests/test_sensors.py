"""Sensors as a policy meets them: in envs, vector envs, evaluation and wrappers."""

import gymnasium as gym
import numpy as np
import pytest

import mmw_gym
from mmw_gym import Sweeps, Trace
from mmw_gym._channel.packaged import packaged_routes
from mmw_gym._envs.curriculum import links_of
from mmw_gym.policies import make_policy

HANDSET, VEHICLE, BOTH = "MmwTrackHandset-v0", "MmwTrackVehicle-v0", ["position", "gyro"]
SCORES = "rate_ratio", "pilots_per_slot", "top1_rate", "beam_loss_db"


def with_clock(kind, n_slots=30, width=2, **fields):
    """A channel whose sensor `clock` is the slot's number."""
    sensors, ones = {"clock": np.arange(n_slots).repeat(width).reshape(n_slots, -1)}, np.ones
    if kind == "sweeps":
        return Sweeps(ones((n_slots, 1)) * np.arange(1, 9), sensors=sensors)
    arrays = *ones((3, n_slots, 1)), np.zeros(n_slots)
    return Trace(*arrays, **{"sensors": sensors} | fields)


def play(env, seed):
    """An episode of `local`: its observations, and its rewards."""
    policy, done = make_policy("local"), False
    observation, _ = env.reset(seed=seed)
    policy.reset(env.unwrapped.radio, np.random.default_rng(0))
    observations, rewards = [observation], []
    while not done:
        observation, reward, *ends, _ = env.step(policy.act(observation))
        observations.append(observation)
        rewards.append(reward)
        done = any(ends)
    return np.array(observations), rewards


@pytest.mark.parametrize(
    ("env_id", "settings", "names"),
    [
        (HANDSET, {"n_slots": 20}, BOTH),
        (VEHICLE, {"n_slots": 20, "phase_error_deg": 10}, BOTH),
        ("MmwTrack-v0", {"n_slots": 20}, ["gyro"]),
        ("MmwTrackPower-v0", {"sweeps": with_clock("sweeps")}, ["clock"]),
    ],
)
def test_they_change_nothing_else_over_seeded_and_unseeded_resets(env_id, settings, names):
    plain, sensing = gym.make(env_id, **settings), gym.make(env_id, sensors=names, **settings)
    for seed in 3, None, None, None:
        (before, old_rewards), (after, rewards) = play(plain, seed), play(sensing, seed)
        assert rewards == old_rewards and any(rewards)
        assert np.array_equal(after[:, : before.shape[1]], before)
        assert after.shape[1] > before.shape[1]
        assert all(map(sensing.observation_space.contains, after))


@pytest.mark.parametrize("policy", ["noncoherent", "local", "random"])
def test_a_policy_that_ignores_them_has_exactly_its_scores(policy):
    plain, sensing = (
        mmw_gym.evaluate(policy, env=HANDSET, episodes=3, n_slots=20, sensors=names).to_dict()
        for names in (None, BOTH)
    )
    assert [sensing[key] for key in SCORES] == [plain[key] for key in SCORES]


@pytest.mark.parametrize("kind", ["trace", "sweeps"])
def test_a_reading_is_of_the_open_slot_through_its_probes(kind):
    env = gym.make("MmwTrackPower-v0", sensors="clock", **{kind: with_clock(kind)})
    radio, (observation, _) = env.unwrapped.radio, env.reset(seed=0)
    for slot in range(30):
        for action in radio.probe([mmw_gym.Window(0, 1, 0)]), radio.transmit(0, 0):
            assert radio.read(observation).sensors["clock"].tolist() == [slot, slot]
            observation, *_ = env.step(action)


def test_the_settings_give_the_errors_round_the_routes_own_position():
    env = gym.make(VEHICLE, n_slots=2, sensors=BOTH, position_error_m=3, gyro_error_deg_s=0.5)
    errors = []
    for episode in range(600):
        observation, _ = env.reset(seed=0 if episode == 0 else None)
        read, channel = env.unwrapped.radio.read(observation).sensors, links_of(env).channel(0)
        errors.append(np.hstack([read[name] - channel.trace.sensors[name][0] for name in BOTH]))
        whole = packaged_routes("city:drive:train")[channel.route].sensors["position"]
        assert (whole == channel.trace.sensors["position"][0]).all(axis=1).any()
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(errors), 0)), [3, 3, 0, 0.5], rtol=0.1)


def test_a_car_turns_faster_in_shorter_slots():
    turns = []
    for slot_ms in 40, 10:
        env = gym.make(VEHICLE, sensors="gyro", gyro_error_deg_s=0, slot_ms=slot_ms)
        turns.append(env.unwrapped.radio.read(env.reset(seed=0)[0]).sensors["gyro"].item())
    assert turns[1] == pytest.approx(4 * turns[0]) and abs(turns[0]) > 0.1


def test_each_link_of_a_vector_env_is_a_single_env():
    settings = {"n_slots": 4, "sensors": BOTH}
    ours = gym.make_vec(HANDSET, 3, **settings)
    theirs = gym.make_vec(HANDSET, 3, vectorization_mode="sync", **settings)
    actions = np.array([theirs.envs[0].unwrapped.radio.transmit(1, 2)] * 3)
    assert np.array_equal(ours.reset(seed=5)[0], theirs.reset(seed=5)[0])
    for _ in range(12):  # through two resets
        observations = ours.step(actions)[0]
        assert np.array_equal(observations, theirs.step(actions)[0])
        assert len(np.unique(observations[:, -4:], axis=0)) == 3


def test_workers_read_what_one_process_reads(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "follow.py").write_text(
        "class Follow:\n"
        "    def reset(self, radio, rng):\n"
        "        self.radio = radio\n"
        "    def act(self, observation):\n"
        "        read = self.radio.read(observation).sensors\n"
        "        return self.radio.transmit(int(read['clock'][0] + read['gyro'][0] ** 2), 0)\n"
    )
    settings = {"trace": with_clock("trace"), "sensors": ["clock", "gyro"], "episodes": 4}
    one, two = (
        mmw_gym.evaluate("follow:Follow", jobs=jobs, **settings).to_dict() for jobs in (1, 2)
    )
    assert [one[key] for key in SCORES] == [two[key] for key in SCORES]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trace": "city:walk:train", "sensors": "postion"}, "unknown sensor 'postion'.*position"),
        ({"sensors": "position"}, "unknown sensor 'position'"),
        ({"sensors": [3]}, "3 cannot name a sensor"),
        ({"sweeps": with_clock("sweeps"), "sensors": "gyro"}, "hold no gyro"),
        ({"trace": [with_clock("trace"), "city:walk:eval"], "sensors": "clock"}, "unknown sensor"),
        ({"trace": [with_clock("trace", width=k) for k in (1, 2)], "sensors": "clock"}, "widths"),
        (
            {"trace": with_clock("trace", sensors={"position": [0] * 30}), "sensors": "position"},
            "slot_ms",
        ),
    ],
)
def test_a_sensor_that_cannot_be_read_is_refused_at_once(settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make("MmwTrackPower-v0", **settings)


@pytest.mark.parametrize("kind", ["trace", "sweeps"])
@pytest.mark.parametrize(("values", "message"), [([1, 2], "shape"), ([np.nan] * 30, "nan")])
def test_a_bad_array_put_in_afterwards_is_refused(kind, values, message):
    channel = with_clock(kind)
    channel.sensors["clock"] = values
    with pytest.raises(ValueError, match=f"'clock'.*{message}"):
        gym.make("MmwTrackPower-v0", sensors="clock", **{kind: channel})
