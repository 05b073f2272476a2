import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmw_gym import Paths, Pattern, Pilots, Radio, Window
from mmw_gym.tracking import find_paths

THREE = Paths(np.array([20j, -14, 8 + 8j]), np.array([0.7, 1.6, 2.5]), np.array([2.1, 0.9, 1.3]))


def sweep(radio, paths, rng, repeats=1):
    tx, rx, counts = radio.pairs([Window(Pattern.SWEEP, repeats=repeats)])
    matrix = oracle.channel(*paths, radio.n_tx, radio.n_rx)
    values = oracle.pilots(matrix, radio.tx.weights[tx], radio.rx.weights[rx])
    return Pilots(values + oracle.noise(rng, radio.noise_var / repeats, len(tx)), tx, rx, counts)


def squared_error(radio, found, paths):
    size = radio.n_tx, radio.n_rx
    return np.linalg.norm(oracle.channel(*found, *size) - oracle.channel(*paths, *size)) ** 2


@pytest.mark.parametrize(
    "settings", [{}, {"n_rx": 8}, {"phase_bits": 3}, {"sweep_beams": (24, 20)}], ids=str
)
def test_it_finds_paths_off_the_grid_strongest_first(settings):
    radio = Radio(snr_db=60, **settings)
    found = find_paths(radio, sweep(radio, THREE, np.random.default_rng(0)), false_alarm_rate=1e-4)
    np.testing.assert_allclose(found.gain, THREE.gain, atol=0.15)
    np.testing.assert_allclose(found[1:], THREE[1:], atol=1e-3)


@given(st.floats(0, np.pi), st.floats(0, np.pi))
def test_it_finds_one_path_anywhere_end_fire_included(aod, aoa):
    radio, path = Radio(snr_db=40), Paths([16], [aod], [aoa])
    found = find_paths(radio, sweep(radio, path, np.random.default_rng(0)), false_alarm_rate=1e-6)
    assert len(found.gain) == 1
    assert squared_error(radio, found, path) < 15 * radio.noise_var


@pytest.mark.parametrize(("snr_db", "repeats"), [(20, 1), (14, 4), (50, 1)])
def test_it_counts_the_paths_and_meets_the_cramer_rao_bound(snr_db, repeats):
    """Each of the 4L real parameters adds σ²/2 to the squared error of an efficient estimate."""
    radio, rng = Radio(snr_db=snr_db), np.random.default_rng(0)
    counts, errors = [], []
    for _ in range(100):
        paths = THREE._replace(aod=THREE.aod + rng.uniform(-0.2, 0.2, 3))
        found = find_paths(radio, sweep(radio, paths, rng, repeats))
        counts.append(len(found.gain))
        errors.append(squared_error(radio, found, paths) * repeats / radio.noise_var)
    assert counts.count(3) >= 95
    assert np.mean(errors) == pytest.approx(6, rel=0.2)


def test_it_splits_two_paths_half_a_beamwidth_apart():
    radio = Radio(snr_db=50)
    paths = Paths([16, 12j], np.arccos([0.3, 0.3 + 1 / 16]), np.arccos([-0.2, -0.2 + 1 / 16]))
    found = find_paths(radio, sweep(radio, paths, np.random.default_rng(0)))
    np.testing.assert_allclose(found[1:], paths[1:], atol=3e-3)


@pytest.mark.parametrize("settings", [{}, {"snr_db": 0}, {"n_tx": 8, "n_rx": 4}], ids=str)
def test_noise_alone_gives_a_path_at_the_stated_rate(settings):
    """The threshold is an approximation, and 600 trials add a standard error of 0.012."""
    radio, rng = Radio(**settings), np.random.default_rng(0)
    tx, rx, repeats = radio.pairs([Window(Pattern.SWEEP)])
    noise = oracle.noise(rng, radio.noise_var, (600, len(tx)))
    found = [find_paths(radio, Pilots(y, tx, rx, repeats), false_alarm_rate=0.1) for y in noise]
    assert np.mean([len(paths.gain) > 0 for paths in found]) == pytest.approx(0.1, abs=0.045)


def test_max_paths_keeps_the_strongest():
    radio = Radio(snr_db=40)
    found = find_paths(radio, sweep(radio, THREE, np.random.default_rng(0)), max_paths=2)
    np.testing.assert_allclose(found.aod, THREE.aod[:2], atol=0.01)


@pytest.mark.parametrize("pilots", [Pilots([], [], [], []), Pilots([0], [0], [0], [1])])
def test_silence_holds_no_path(pilots):
    assert len(find_paths(Radio(), pilots).gain) == 0


@pytest.mark.parametrize("options", [{"false_alarm_rate": 0}, {"max_paths": 0}])
def test_a_bad_option_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        find_paths(Radio(), Pilots([0], [0], [0], [1]), **options)
