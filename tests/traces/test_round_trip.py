import gymnasium as gym
import numpy as np
import pytest

import mmw_gym


@pytest.mark.parametrize("env_id", ["MmwTrack-v0", "MmwTrackDoppler-v0"])
def test_a_saved_episode_replays_with_the_same_channel_and_events(env_id, tmp_path):
    env = gym.make(env_id)
    env.reset(seed=4)
    env.unwrapped.trace.save(tmp_path / "episode.npz")
    again = gym.make("MmwTrack-v0", trace=tmp_path / "episode.npz")
    again.reset(seed=99)
    first, second = env.unwrapped.trace, again.unwrapped.trace
    assert isinstance(second, mmw_gym.Trace) and first.events.any()
    assert np.array_equal(first.event_power, second.event_power)
    action = env.unwrapped.radio.transmit(20, 40)
    for slot in range(200):
        assert np.array_equal(first.channel(slot), second.channel(slot))
        assert env.step(action)[1] == again.step(action)[1]
