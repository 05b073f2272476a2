"""Each form of measured sweeps, written here as its users' tools write it."""

import csv
import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mmw_gym
from mmw_gym import Sweeps, load_sweeps
from mmw_gym._channel.layouts import BeamLayout
from mmw_gym._io.sweeps import readings

DEEPSENSE = Path(__file__).parents[3] / "shared" / "measured" / "deepsense"
POWER = np.random.default_rng(0).uniform(0.01, 0.5, (9, 16)).round(6)
DBM = (10 * np.log10(POWER) - 50).round(2)
LABELS = [1, 1, 1, 1, 2, 2, 7, 7, 7]
pytestmark = pytest.mark.filterwarnings("error")


def write_csv(path, rows, **dialect):
    with path.open("w", newline="") as file:
        csv.writer(file, **dialect).writerows(rows)
    return path


def joined(passes):
    return np.concatenate([sweeps.power for sweeps in passes]).squeeze()


def assert_dbm(passes, dbm=DBM):
    np.testing.assert_allclose(joined(passes), 10 ** (dbm / 10), rtol=1e-12)


def assert_three_passes(passes, power=POWER):
    assert list(map(len, passes)) == [4, 2, 3]
    np.testing.assert_allclose(joined(passes), power, rtol=1e-12)


@pytest.fixture
def scenario(tmp_path):
    """DeepSense as it is downloaded, but with its rows out of order."""
    folder = tmp_path / "scenario9"
    (folder / "unit1" / "mmWave_data").mkdir(parents=True)
    rows = [["index", "unit1_rgb", "unit1_pwr_60ghz", "unit1_loc", "unit2_loc", "seq_index"]]
    for k in 8, 3, 0, 1, 5, 2, 4, 7, 6:
        name = f"./unit1/mmWave_data/mmWave_power_{k + 1}.txt"
        np.savetxt(folder / name, POWER[k])
        rows.append([k + 1, f"./image_{k}.jpg", name, "./gps.txt", f"./gps_{k}.txt", LABELS[k]])
    write_csv(folder / "scenario9.csv", rows)
    write_csv(folder / "labels.csv", [["index", "beam"], [1, 2]])
    return folder


@pytest.mark.skipif(not DEEPSENSE.is_dir(), reason="needs DeepSense 6G's arrays in ../shared")
@pytest.mark.parametrize(
    ("number", "n_sweeps", "n_passes", "first_best", "held_loss_db"),
    [
        (1, 2422, 29, 62, 5.9917),
        (3, 1487, 52, 62, 3.5116),
        (5, 2300, 29, 4, 5.1488),
        (8, 4043, 83, 49, 3.6946),
    ],
)
def test_deepsense_has_its_known_figures(number, n_sweeps, n_passes, first_best, held_loss_db):
    passes = load_sweeps(next(DEEPSENSE.glob(f"scenario{number}_unit1_pwr*")))
    tables = [sweeps.power[..., 0] for sweeps in passes]
    loss = np.concatenate([t.max(axis=1) / t[:, t[0].argmax()] for t in tables])
    assert (len(loss), len(passes), tables[0][0].argmax()) == (n_sweeps, n_passes, first_best)
    assert np.mean(10 * np.log10(loss)) == pytest.approx(held_loss_db, abs=1e-4)


def test_deepsense_arrays_take_their_passes_from_the_file_beside_them(tmp_path):
    for number in 10, 2:
        np.save(tmp_path / f"scenario{number}_unit1_pwr_60ghz_1-9.npy", POWER / number)
        np.save(tmp_path / f"scenario{number}_seq_index_1-9.npy", LABELS)
    passes = load_sweeps(tmp_path)
    assert_three_passes(passes[:3], POWER / 2)
    assert_three_passes(passes[3:], POWER / 10)
    (tmp_path / "scenario2_seq_index_1-9.npy").unlink()
    with pytest.raises(FileNotFoundError, match=r"scenario2_seq_index_1-9\.npy is missing"):
        load_sweeps(tmp_path / "scenario2_unit1_pwr_60ghz_1-9.npy")


def test_deepsense_as_downloaded_is_sorted_by_its_index(scenario):
    assert_three_passes(load_sweeps(scenario))
    assert_three_passes(load_sweeps(scenario / "scenario9.csv"))


def test_a_file_of_the_index_may_hold_nan_but_not_be_short_or_missing(scenario):
    file = scenario / "unit1" / "mmWave_data" / "mmWave_power_2.txt"
    np.savetxt(file, [np.nan, *POWER[1, 1:]])
    with pytest.warns(UserWarning, match="1 empty or NaN, of 144; the first is in line 5"):
        assert load_sweeps(scenario)[0].power[1, :2, 0].tolist() == [0, POWER[1, 1]]
    np.savetxt(file, POWER[1, 1:])
    with pytest.raises(ValueError, match=r"line 5: .* 15 readings where line 2 has 16"):
        load_sweeps(scenario)
    file.unlink()
    with pytest.raises(FileNotFoundError, match=r"line 5: .*mmWave_power_2\.txt is missing"):
        load_sweeps(scenario)


def test_the_four_arrays_of_a_vehicle_are_joined(tmp_path):
    names = [f"unit1_pwr{k}" for k in (1, 2, 3, 4)]
    rows = [["abs_index", "seq_index", *names, *(f"{name}_best-beam" for name in names)]]
    for k, sweep in enumerate(POWER):
        for name, part in zip(names, np.split(sweep, 4), strict=True):
            np.savetxt(tmp_path / f"{name}_{k}.txt", part)
        rows.append([k, LABELS[k], *(f"{name}_{k}.txt" for name in names), 1, 2, 3, 0])
    arrays = dict(zip(names, np.split(POWER, 4, axis=1), strict=True))
    scipy.io.savemat(tmp_path / "s.mat", arrays | {"seq_index": LABELS, "gps": np.ones((9, 2))})
    for path in write_csv(tmp_path / "s.csv", rows), tmp_path / "s.mat":
        assert_three_passes(load_sweeps(path))
        assert_three_passes(load_sweeps(path, variable="unit1_pwr2"), POWER[:, 4:8])


@pytest.mark.parametrize(
    "spell", [lambda x: str(x.tolist()), str, lambda x: str(list(x)), repr], ids=range(4)
)
def test_lists_in_a_cell_are_read_without_their_repeats(tmp_path, spell):
    rows = [[LABELS[k], "33.4", spell(POWER[k])] for k in (0, 1, 1, 2, 1, 3, 4, 5, 6, 7, 8, 8)]
    path = write_csv(tmp_path / "v2v.csv", [["seq_index", "lat", "beams"], *rows])
    with pytest.warns(UserWarning, match="repeated rows, left out: 3"):
        passes = load_sweeps(path)
    assert_three_passes(passes)
    assert any("repeated rows" in note for note in passes[0].notes)


def test_rows_that_may_be_equal_by_chance_or_design_are_kept(tmp_path):
    coarse = write_csv(tmp_path / "log.csv", [[-60, -70, -65]] * 5)
    np.save(tmp_path / "still.npy", np.tile(POWER[0], (5, 1)))
    for path in coarse, tmp_path / "still.npy":
        (sweeps,) = load_sweeps(path)
        assert (
            len(sweeps) == 5
            and "repeats: sweeps that equal an earlier one, kept: 4" in sweeps.notes
        )


@pytest.mark.parametrize("marker", [-100, -999, -128, 0, "", "NaN", "#N/A"])
def test_a_log_in_dbm_has_no_power_where_it_has_no_reading(tmp_path, marker):
    rows, dbm = DBM.tolist(), DBM.copy()
    for sweep, beam in (0, 0), (2, 15), (2, 3):
        rows[sweep][beam], dbm[sweep, beam] = marker, -np.inf
    with pytest.warns(UserWarning, match="missing readings.*: 3 .* of 144; the first is in line 1"):
        passes = load_sweeps(write_csv(tmp_path / "log.csv", rows))
    assert_dbm(passes, dbm)
    assert "unit: dB, assumed as values are negative" in passes[0].notes


def test_readings_are_not_taken_for_markers(tmp_path):
    weak = np.random.default_rng(1).integers(-104, -80, (11, 73))
    relative = np.where(np.eye(9, 16), 0, DBM + 30)
    for values in weak, relative:
        assert_dbm(load_sweeps(write_csv(tmp_path / "log.csv", values.tolist())), values)


@pytest.mark.parametrize(
    ("header", "lead"),
    [
        (None, lambda k: [k]),
        (None, lambda k: [1.7e9 + 0.13 * k]),
        (None, lambda k: [f"2024-01-02 10:00:0{k}"]),
        (["", *range(16)], lambda k: [k]),
        (np.linspace(-45, 45, 16).round(1).tolist(), lambda k: []),
        (["time", "best", *(f"Beam {k} (dBm)" for k in range(16))], lambda k: [0.1 * k, 3]),
    ],
)
def test_a_clock_and_a_header_are_not_taken_for_readings(tmp_path, header, lead):
    rows = [header] * bool(header) + [[*lead(k), *row] for k, row in enumerate(DBM.tolist())]
    assert_dbm(load_sweeps(write_csv(tmp_path / "log.csv", rows)))


@settings(max_examples=40, derandomize=True, suppress_health_check=list(HealthCheck), deadline=None)
@given(
    delimiter=st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Sweeps of the testbed"], ["# run 3, at 60 GHz"]]),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans(), st.booleans()),
)
def test_a_log_reads_the_same_however_it_was_saved(
    tmp_path, delimiter, encoding, ending, title, flags
):
    header, trailing, comma, packed = flags
    rows = [[f"b{k}" for k in range(16)]] * header + DBM.tolist()
    lines = [delimiter.join(map(str, row)) + delimiter * trailing for row in rows]
    if comma and delimiter in ";\t":
        lines = [line.replace(".", ",") for line in lines]
    data = ending.join(title + lines).encode(encoding)
    (tmp_path / "log.csv").write_bytes(gzip.compress(data) if packed else data)
    assert_dbm(load_sweeps(tmp_path / "log.csv"))


def test_numbered_columns_are_sorted_and_may_name_both_ends(tmp_path):
    names = [f"tx{tx}_rx{rx}" for tx in (1, 2, 10, 11) for rx in range(4)]
    order = np.argsort(names)
    rows = [["pass", *np.array(names)[order]], *([LABELS[k], *POWER[k, order]] for k in range(9))]
    assert_three_passes(load_sweeps(write_csv(tmp_path / "a.csv", rows)), POWER.reshape(9, 4, 4))


def test_a_header_that_recurs_starts_a_pass(tmp_path):
    header = [f"b{k}" for k in range(16)]
    rows = [row for part in np.split(POWER, [4, 6]) for row in [header, *part.tolist()]]
    assert_three_passes(load_sweeps(write_csv(tmp_path / "joined.csv", rows)))


def test_a_silent_sweep_stays_and_a_silent_pass_goes(tmp_path):
    power = POWER.copy()
    power[[1, 4, 5]] = np.nan
    np.savez(tmp_path / "a.npz", power=power, seq_index=LABELS)
    with pytest.warns(UserWarning) as said:
        first, last = load_sweeps(tmp_path / "a.npz")
    assert (len(first), len(last), first.power[1].max()) == (4, 3, 0)
    assert "passes with no reading, left out: 1" in str(said[1].message)


@pytest.mark.parametrize("save", [scipy.io.savemat, lambda path, arrays: np.savez(path, **arrays)])
def test_a_variable_is_found_among_others_or_must_be_named(tmp_path, save):
    path = tmp_path / ("a.mat" if save is scipy.io.savemat else "a.npz")
    save(path, {"table": DBM.reshape(9, 8, 2), "t": np.arange(9.0), "fc": 60e9, "who": "lab"})
    assert_dbm(load_sweeps(path), DBM.reshape(9, 8, 2))
    save(path, {"rsrp": DBM, "position": POWER[:, :3]})
    assert_dbm(load_sweeps(path))
    save(path, {"morning": DBM, "evening": DBM - 3})
    with pytest.raises(ValueError, match=r"\(morning, evening\): name one"):
        load_sweeps(path)
    with pytest.raises(ValueError, match="no sweeps named 'noon': choose from morning, evening"):
        load_sweeps(path, variable="noon")
    assert_dbm(load_sweeps(path, variable="evening"), DBM - 3)


def test_each_cell_of_a_matlab_cell_array_is_a_pass(tmp_path):
    cells = np.empty(3, object)
    cells[:] = np.split(POWER, [4, 6])
    scipy.io.savemat(tmp_path / "a.mat", {"log": {"runs": cells}})
    assert_three_passes(load_sweeps(tmp_path / "a.mat"))


def test_the_unit_is_stated_named_or_assumed(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, values=POWER)
    assert_dbm(load_sweeps(path, unit="dBm"), POWER)
    assert joined(load_sweeps(path, unit="amplitude")) == pytest.approx(POWER**2)
    np.savez(path, snr_db=DBM + 80)
    assert_dbm(load_sweeps(path), DBM + 80)
    np.savez(path, snr=DBM + 80)
    with pytest.warns(UserWarning, match="may be in dB"):
        load_sweeps(path)
    np.savez(path, values=np.where(POWER < 0.1, -1, POWER))
    with pytest.raises(ValueError, match=r"only negative value is -1.*state the unit"):
        load_sweeps(path)
    with pytest.warns(UserWarning, match="given as -1"):
        assert joined(load_sweeps(path, unit="linear")) == pytest.approx(POWER * (POWER >= 0.1))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("-60,-61,-65\n-60,-62\n", {}, "line 2: 2 values where line 1 has 3"),
        ("-60,-61\n\n-60,-62,-63\n", {}, "line 3: 3 values where line 1 has 2"),
        ("b0,b1,b2,b3\n-60,-61,-65\n", {}, "line 2: 3 values where the header has 4"),
        ("-60,-61,-65\n-60,oops,-63\n", {}, "line 2: column 2 is 'oops'"),
        ("-60,oops,-62\n-60,-61,-63\n", {}, "line 1: column 2 is 'oops'"),
        ("-60,-61,-65\n-60,inf,-63\n", {}, "line 2: beam 1 has inf"),
        ("-60,-61,-65\n", {"unit": "linear"}, "line 1: beam 0 has -60, which is no reading"),
        ("-60,-61,-65\n", {"unit": "watt"}, "unknown unit 'watt'"),
        ("-60,-61,-65\n", {"variable": "p"}, "has no header"),
        ("#DIV/0!,-61,-65\n-60,-61,-63\n", {}, "line 1: column 1 is '#DIV/0!'"),
        ("t,b0,b1\n0,-60,-61\nTotal,-60,-61\n", {}, "line 3: 'Total' is a summary"),
        ("0,0,0\n", {}, "no reading above 0"),
        ("", {}, "no row of readings"),
        ("time,beam,power\n0,1,-60\n", {}, "one beam in every row"),
        ("x,y,power\n0,1,-60\n", {}, "no sweeps among its columns"),
        ("a0,a1,b0,b1\n5,2,3,1\n", {}, r"\(a, b\): name one"),
        ("b0,b1,b1\n5,2,3\n", {}, "skip or repeat a beam"),
        ("pass,b0,b1\n1,5,2\n,3,4\n", {}, "line 3: pass is '': fill in"),
        ('seq_index,p\n1,"[0.1 0.2 ... 0.4]"\n', {}, "line 2: the list was cut short"),
    ],
)
def test_a_bad_table_is_named_with_its_line(tmp_path, text, options, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_sweeps(tmp_path / "bad.csv", **options)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"t": np.arange(5.0)}, r"no numbers as .*t \(5,\)"),
        ({"y": POWER + 1j}, "y is complex"),
        ({"p": POWER.T, "seq_index": LABELS}, "seq_index has 9 values for 16 sweeps"),
        ({"p": np.ones((2, 5000))}, "4,096 beams"),
        ({"p": np.array([{}, {}])}, "pickled objects"),
        ({"mmw_gym_trace": 2, "gain": POWER}, "is a trace of paths"),
    ],
)
def test_bad_arrays_are_named(tmp_path, arrays, message):
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        load_sweeps(tmp_path / "bad.npz")


def test_a_path_that_holds_no_sweeps_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv is no file"):
        load_sweeps(tmp_path / "absent.csv")
    with pytest.raises(FileNotFoundError, match="no index CSV"):
        load_sweeps(tmp_path)
    for name in "a.csv", "b.csv":
        write_csv(tmp_path / name, DBM.tolist())
    with pytest.raises(ValueError, match=r"\(a.csv, b.csv\): name one"):
        load_sweeps(tmp_path)


def test_a_table_over_the_limit_is_refused_before_its_rows_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(readings, "MAX_READINGS", 100)
    with pytest.raises(ValueError, match="10 rows of 16 beams"):
        load_sweeps(write_csv(tmp_path / "long.csv", [*DBM.tolist(), ["ragged"]]))


def test_a_line_over_the_limit_is_refused_before_it_is_split(tmp_path):
    (tmp_path / "flat.csv").write_text("-60," * 300_000)
    with pytest.raises(ValueError, match="line 1: over 1,000,000 characters"):
        load_sweeps(tmp_path / "flat.csv")


def test_the_env_replays_a_file_with_its_options(tmp_path):
    np.savez(tmp_path / "a.npz", one=POWER, other=POWER[:4], run=LABELS)
    options = {"sweeps": tmp_path / "a.npz", "sweeps_variable": "one", "sweeps_unit": "amplitude"}
    from_file = mmw_gym.evaluate("sweep", "MmwTrackPower-v0", episodes=3, **options)
    passes = [Sweeps(part**2) for part in np.split(POWER, [4, 6])]
    from_arrays = mmw_gym.evaluate("sweep", "MmwTrackPower-v0", episodes=3, sweeps=passes)
    assert from_file.to_dict()["rate_ratio"] == from_arrays.to_dict()["rate_ratio"] > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sweeps(DBM), "in slot 0: give linear powers"),
        (lambda: Sweeps(POWER[0]), r"shape \(16,\)"),
        (lambda: Sweeps(0 * POWER), "0 everywhere"),
        (lambda: Sweeps(POWER, tx_layout=BeamLayout((1, 2, 4), False, (0,))), "has 8 beams"),
        (lambda: BeamLayout((1, 1, 4), False, (0, 4)), "swept=4"),
        (lambda: BeamLayout((1, 1, 1), False, (0,), ((0, 0, 0, 1),)), "does not fit"),
    ],
)
def test_sweeps_are_checked(make, message):
    with pytest.raises(ValueError, match=message):
        make()
