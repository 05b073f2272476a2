import numpy as np
import pytest

import mmw_gym
from mmw_gym import Settings, Trace
from mmw_gym._evaluation import episode_plot
from mmw_gym._evaluation.evaluate import episode_seeds
from mmw_gym.policies import make_policy
from mmw_gym.policies._registry import BUILT_IN


@pytest.fixture(scope="module")
def blocked():
    """The EKF on two still paths, one of them at mirrored angles and blocked from slot 5."""
    gain, events = np.ones((10, 2)), np.zeros(10)
    gain[5:, 1], events[5] = 0, 1
    aod, aoa = np.radians([[[60, 240]] * 10, [[100, -45]] * 10])
    settings = Settings(
        trace=Trace(gain, aod, aoa, events), n_slots=10, snr_db=40, acquisition="ideal"
    )
    return episode_plot.record(make_policy("ekf", false_alarm_rate=1e-6), settings, 0)


def test_the_record_holds_the_truth_the_track_and_the_test(blocked):
    for aod, aoa in blocked.true_deg, blocked.tracked_deg:
        np.testing.assert_allclose(aoa[:, 0], 100, atol=0.5)
        np.testing.assert_allclose(aod[:, 1], [120] * 5 + [np.nan] * 5, atol=0.5)
    for column in blocked.event_power, blocked.alarm, blocked.statistic > blocked.threshold:
        assert np.flatnonzero(column).tolist() == [5]


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_episode_is_the_one_that_evaluate_scores(name):
    report = mmw_gym.evaluate(name, episodes=1, seed=1, n_slots=20)
    episode = episode_plot.record(make_policy(name), report.settings, episode_seeds(1, 1)[0])
    assert episode.rate.mean() == pytest.approx(report.to_dict()["rate"])


def test_each_panel_draws_its_own_data(blocked):
    departure, arrival, test, marks, rate = episode_plot.draw(blocked, "").axes
    assert set(departure.lines[0].get_ydata().round()) == {60, 120}
    assert set(arrival.lines[1].get_ydata().round()) == {100, 45}
    np.testing.assert_array_equal(test.lines[0].get_ydata(), blocked.statistic)
    np.testing.assert_array_equal(test.lines[1].get_ydata(), blocked.threshold)
    assert [row.get_positions() for row in marks.collections[:2]] == [[5], [5]]
    np.testing.assert_array_equal(rate.lines[0].get_ydata(), blocked.rate)


@pytest.mark.filterwarnings("error")
def test_one_slot_with_no_test_or_paths_and_a_title_that_is_not_mathtext(tmp_path):
    episode = episode_plot.record(make_policy("sweep"), Settings(n_slots=1), 0)
    assert len(episode_plot.draw(episode, "").axes) == 4
    episode_plot.save(episode, tmp_path / "run.svg", r"runs/$\bad{$")
    assert r"runs/$\bad{$" in (tmp_path / "run.svg").read_text()
