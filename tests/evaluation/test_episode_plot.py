import numpy as np
import pytest

import mmw_gym
from mmw_gym import Paths, Settings, Sweeps, Trace
from mmw_gym._evaluation import episode_plot
from mmw_gym._evaluation.scenario import episode_seeds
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
    beams = "phase" if name in ("compressive", "steered") else "codebook"
    report = mmw_gym.evaluate(name, episodes=1, seed=1, n_slots=20, beamforming=beams)
    episode = episode_plot.record(make_policy(name), report.settings, episode_seeds(1, 1)[0])
    assert episode.rate.mean() == pytest.approx(report.to_dict()["rate"])


def test_each_panel_draws_its_own_data(blocked):
    departure, arrival, test, marks, loss, rate = episode_plot.draw(blocked, "").axes
    assert set(departure.lines[0].get_ydata().round()) == {60, 120}
    assert set(arrival.lines[1].get_ydata().round()) == {100, 45}
    np.testing.assert_array_equal(test.lines[0].get_ydata(), blocked.statistic)
    np.testing.assert_array_equal(test.lines[1].get_ydata(), blocked.threshold)
    assert [row.get_positions() for row in marks.collections[:2]] == [[5], [5]]
    np.testing.assert_array_equal(rate.lines[0].get_ydata(), blocked.rate)
    np.testing.assert_array_equal(loss.lines[0].get_ydata(), blocked.loss_db)


@pytest.mark.filterwarnings("error")
def test_one_slot_with_no_test_or_paths_and_a_title_that_is_not_mathtext(tmp_path):
    episode = episode_plot.record(make_policy("sweep"), Settings(n_slots=1), 0)
    assert len(episode_plot.draw(episode, "").axes) == 5
    episode_plot.save(episode, tmp_path / "run.svg", r"runs/$\bad{$")
    assert r"runs/$\bad{$" in (tmp_path / "run.svg").read_text()


class Holds:
    """Serves one pair, and has one estimate."""

    def __init__(self, tx, rx, paths=None):
        self.pair, self.estimate = (tx, rx), lambda: paths

    def reset(self, radio, rng):
        self.radio = radio

    def act(self, observation):
        return self.radio.transmit(*self.pair)


def test_an_estimate_across_the_seam_is_drawn_beside_its_path():
    aod, aoa = np.radians([[[178, 90]] * 2, [[2, 170]] * 2])
    settings = Settings(trace=Trace(np.ones((2, 2)), aod, aoa, np.zeros(2)), n_slots=2)
    paths = Paths(np.ones(3), np.radians([3, 91, 40]), np.radians([175, 169, 140]))
    episode = episode_plot.record(Holds(0, 0, paths), settings, 0)
    np.testing.assert_allclose(episode.tracked_deg[:, 1], [[183, 91, 40], [-5, 169, 140]])
    np.testing.assert_allclose(episode.served_deg[:, 1, 0], [180, 0])
    departure, arrival, *_ = episode_plot.draw(episode, "").axes
    assert departure.get_ylim()[1] > 183 and arrival.get_ylim()[0] < -5


@pytest.mark.filterwarnings("error")
def test_measured_sweeps_show_the_served_beam_against_the_best():
    sweeps = Sweeps(np.array([[1.0, 10, 1], [1, 1, 100], [0, 0, 0]]))
    episode = episode_plot.record(Holds(1, 0), Settings(sweeps=sweeps, measurement="power"), 0)
    (track,) = episode.beams
    np.testing.assert_allclose(track.below_best_db[:2], [[10, 0, 10], [20, 20, 0]], atol=1e-4)
    np.testing.assert_allclose(episode.loss_db, [0, 20, np.nan], atol=1e-4)
    best, served = episode_plot.draw(episode, "").axes[0].lines
    assert (best.get_ydata().tolist(), served.get_ydata().tolist()) == ([1, 2], [1, 1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Offset", "Power", "Handset", "Vehicle"])
def test_a_real_radios_picture_has_the_loss_that_is_scored(name, tmp_path):
    env = f"MmwTrack{name}-v0"
    report = mmw_gym.evaluate("local", env, episodes=1, seed=1, split="train", n_slots=30)
    episode = episode_plot.record(make_policy("local"), report.settings, episode_seeds(1, 1)[0])
    assert np.nanmean(episode.loss_db) == pytest.approx(report.to_dict()["beam_loss_db"], abs=1e-4)
    assert [track.below_best_db.shape[1] for track in episode.beams] in ([], [16, 4, 8])
    if episode.beams:
        on_best = np.all([track.served == track.best for track in episode.beams], axis=0)
        np.testing.assert_array_equal(on_best, episode.loss_db == 0)
    episode_plot.save(episode, tmp_path / "run.svg", name)
