"""`mmw-gym export`, its replay, and `mmw-gym inspect` on sweeps."""

import json

import gymnasium as gym
import numpy as np
import pytest

from mmw_gym import Sweeps, Trace, load_sweeps
from mmw_gym._channel.packaged import packaged_routes
from mmw_gym._cli import main
from mmw_gym._envs.curriculum import links_of
from mmw_gym._envs.scenarios import SCENARIOS
from mmw_gym._io.sweeps.plot import plot


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def export(flags, out="a.npz"):
    assert main(["export", *flags.split(), "--out", out]) == 0
    with np.load(out) as arrays:
        return dict(arrays)


def channel(env, seed):
    env.reset(seed=seed)
    return links_of(env).channel(0)


@pytest.mark.parametrize("env_id", SCENARIOS)
def test_a_replayed_export_has_the_same_best_pairs_and_neighbours(env_id):
    export(f"--env {env_id} --episodes 2 --n-slots 40")
    source = gym.make(env_id, n_slots=40).unwrapped
    replay = gym.make("MmwTrackPower-v0", sweeps="a.npz", slot_symbols=4096).unwrapped
    for seed in range(2):
        ours, theirs = channel(source, seed).best, channel(replay, seed).best
        heard = ours.snr > 0
        assert heard.any() and np.array_equal(heard, theirs.snr > 0)
        assert np.array_equal(ours.tx[heard], theirs.tx[heard])
        assert np.array_equal(ours.rx[heard], theirs.rx[heard])
    for ours, theirs in (source.radio.tx, replay.radio.tx), (source.radio.rx, replay.radio.rx):
        assert np.array_equal(ours.neighbours[: ours.n_directions], theirs.neighbours)
        assert np.array_equal(ours.sweep, theirs.sweep)


def test_the_powers_are_the_snr_of_each_pair():
    arrays = export("--episodes 1 --n-slots 3 --n-tx 8 --n-rx 4 --snr-db 7")
    env = gym.make("MmwTrack-v0", n_slots=3, n_tx=8, n_rx=4, snr_db=7).unwrapped
    env.reset(seed=0)
    f, w = env.radio.tx.weights[:32], env.radio.rx.weights[:16]
    snr = np.abs(w.conj() @ env.trace.channel(2, 8, 4) @ f.T).T ** 2 / env.radio.noise_var
    np.testing.assert_allclose(arrays["power"][2], snr, rtol=1e-6)
    assert (arrays["mmw_gym_sweeps"], arrays["route"].tolist()) == (2, [-1])


def test_a_tie_goes_to_the_pair_that_the_genie_chose():
    between = np.arccos((np.arange(60)[:, None] + 0.5) / 32 - 1)
    trace = Trace(np.ones((60, 1)), between, between[::-1], np.zeros(60))
    trace.save("ties.npz")
    power = export("--trace ties.npz --episodes 1")["power"]
    best = channel(gym.make("MmwTrack-v0", trace=trace), 0).best
    assert np.array_equal(power.reshape(60, -1).argmax(axis=1), 64 * best.tx + best.rx)


def test_the_eval_split_holds_the_evaluated_episodes_with_their_routes_and_credit():
    arrays = export("--env MmwTrackVehicle-v0 --split eval --episodes 3 --seed 1")
    seeds = json.loads(arrays["about"].item())["env_seeds"]
    assert seeds == [2 * 10**9 + k for k in range(3)]
    env = gym.make("MmwTrackVehicle-v0", trace="city:drive:eval")
    for k, (seed, sweeps) in enumerate(zip(seeds, load_sweeps("a.npz"), strict=True)):
        truth = channel(env, seed)
        assert arrays["route"][k] == sweeps.route == truth.route
        np.testing.assert_allclose(arrays["power"][arrays["pass_index"] == k], truth.table(), 1e-6)
        assert "OpenStreetMap" in " ".join(sweeps.notes)


def test_seeds_share_no_episode():
    one, other = (export(f"--episodes 2 --n-slots 1 --seed {seed}")["power"] for seed in (0, 1))
    assert len(np.unique([*one, *other], axis=0)) == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--episodes 500", "give --episodes 122"),
        ("--episodes 0", "--episodes=0"),
        ("--seed 1000", "seed=1000: give a whole number from 0 to 999"),
        ("--out a.csv", "ends in .npz"),
        ("--env MmwTrackVehicel-v0", "did you mean 'MmwTrackVehicle-v0'"),
    ],
)
def test_a_bad_export_is_refused(flags, message, capsys, tmp_path):
    assert main(["export", *flags.split()]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mmw_gym_sweeps": 3}, "format version 3 .* upgrade"),
        ({"route": None}, "it has no route"),
        ({"pass_index": [0]}, "pass_index"),
        ({"sensor_a": [1.0]}, "sensor .a. has the shape"),
        ({"sensor_a": [1, np.nan]}, "sensor .a. is nan"),
        ({"tx_shape": [1, 1, 3]}, "not a readable export"),
    ],
)
def test_a_damaged_or_newer_export_is_refused(change, message):
    arrays = export("--episodes 1 --n-slots 2") | change
    np.savez("a.npz", **{name: value for name, value in arrays.items() if value is not None})
    with pytest.raises(ValueError, match=message):
        load_sweeps("a.npz")


def test_version_1_opens():
    layout = {"shape": [1, 1, 2], "wraps": True, "swept": [0], "neighbours": [[1, 1, -1, -1]] * 2}
    ends = {f"{end}_{name}": value for end in ("tx", "rx") for name, value in layout.items()}
    power = np.arange(12, dtype=np.float32).reshape(3, 2, 2)
    fields = {"power": power, "pass_index": [0, 0, 1], "route": [5, -1], "notes": ["a: b"]}
    np.savez("a.npz", mmw_gym_sweeps=1, about="{}", **fields, **ends)
    first, second = load_sweeps("a.npz")
    assert (first.route, second.route, first.rx_layout.wraps) == (5, None, True)
    assert np.array_equal(first.power, power[:2]) and np.array_equal(second.power, power[2:])


def test_inspect_says_which_unit_it_assumed_and_draws(capsys, tmp_path):
    (tmp_path / "log.csv").write_text("-60,-70,-100\n-72,-61,-80\n-100,-100,-100\n")
    assert main(["inspect", "log.csv"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "sweeps 3, 1 with no power" in said and "from -61.0 to -60.0 dB" in said
    assert "unit dB, assumed" in said and "4 given as -100" in said
    assert (tmp_path / "log-inspect.png").read_bytes().startswith(b"\x89PNG")
    assert main(["inspect", "log.csv", "--sweeps-unit", "dbm", "--no-plot"]) == 0
    assert "dBm, as stated" in capsys.readouterr().out


def test_the_picture_shows_each_end_at_the_best_beam_of_the_other():
    power = np.array([[[1, 10], [100, 1], [1, 1]], [[1, 1], [1, 1], [1, 1000]]])
    _, tx, rx, *_ = plot([Sweeps(power[:1]), Sweeps(power[1:])], "$title").axes
    np.testing.assert_allclose(tx.images[0].get_array().T, [[-10, 0, -20], [-30, -30, 0]])
    assert (tx.lines[0].get_ydata().tolist(), rx.lines[0].get_ydata().tolist()) == ([1, 2], [0, 1])


def test_an_export_holds_the_readings_that_a_policy_gets_and_replays_them():
    arrays = export("--env MmwTrackHandset-v0 --episodes 2 --n-slots 5")
    names = ["gyro", "position"]
    source = gym.make("MmwTrackHandset-v0", n_slots=5, sensors=names).unwrapped
    replay = gym.make("MmwTrackPower-v0", sweeps="a.npz", sensors=names, slot_symbols=999).unwrapped
    for seed in range(2):
        assert np.array_equal(source.reset(seed=seed)[0][-4:], replay.reset(seed=seed)[0][-4:])
        wanted = channel(source, seed).sensors["position"].astype("f4")
        assert np.array_equal(arrays["sensor_position"][arrays["pass_index"] == seed], wanted)
    assert "position with an error of 2 m" in " ".join(arrays["notes"])
    again = export("--sweeps a.npz --slot-symbols 999", "b.npz")
    assert all(np.array_equal(again[f"sensor_{x}"], arrays[f"sensor_{x}"]) for x in names)


def test_the_flags_choose_the_sensors_and_their_errors():
    flags = "--env MmwTrackVehicle-v0 --episodes 1"
    export(f"{flags} --sensors position --position-error-m 0")
    (sweeps,) = load_sweeps("a.npz")
    true = packaged_routes("city:drive:train")[sweeps.route].sensors["position"]
    assert list(sweeps.sensors) == ["position"] and np.array_equal(sweeps.sensors["position"], true)
    assert not any(name.startswith("sensor") for name in export(f"{flags} --sensors none"))


def test_only_the_sensors_of_every_route_are_exported_unasked():
    ones = np.ones((3, 30, 1))
    for k in 1, 2:
        held = {"all": ones[0], "wider": np.ones((30, k)), f"only{k}": ones[0]}
        Trace(*ones, np.zeros(30), sensors=held).save(f"{k}.npz")
    export("--trace 1.npz --trace 2.npz --episodes 1")
    assert list(load_sweeps("a.npz")[0].sensors) == ["all"]


def test_too_many_values_of_sensors_are_refused_or_if_unasked_left_out(capsys):
    Trace(*np.ones((3, 30, 1)), np.zeros(30), sensors={"a": np.ones((30, 9999))}).save("t.npz")
    flags = "--trace t.npz --episodes 70 --n-tx 2 --n-rx 2 --sweep-beams 2"
    assert main(["export", *flags.split(), "--sensors", "a"]) == 2
    assert "fewer --sensors" in capsys.readouterr().err
    assert "sensor_a" not in export(flags) and "sensors are left out" in capsys.readouterr().err


def test_beams_keep_their_stated_directions():
    azimuths = [10, -10, 20, 0]
    np.save("log.npy", np.exp(-(((np.linspace(-9, 9, 30)[:, None] - azimuths) / 20) ** 2)))
    export("--sweeps log.npy --sweeps-layout [10,-10,20,0]")
    assert load_sweeps("a.npz")[0].tx_layout == load_sweeps("log.npy", layout=azimuths)[0].tx_layout
