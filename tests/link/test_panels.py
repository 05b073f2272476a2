import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmw_gym import Pattern, Radio, Trace, Window, load_trace
from mmw_gym._channel import linear
from mmw_gym._channel.layouts import BeamLayout
from mmw_gym._link.channels import PathChannel
from mmw_gym._radio.array import Array
from mmw_gym._radio.codebook import array_codebook, make_codebook
from mmw_gym._radio.measured import table_codebook

SHARED = Path(__file__).parents[3] / "shared" / "traces"
STATION = Array.parse(
    "8x4:3gpp:downtilt_deg=10:beams=16x4:sector_deg=60:vertical_cosines=-0.5..0.25:sweep_step=2"
)
HANDSET = Array(4, element="handheld", panels=2)
ENDS = pytest.mark.parametrize("end", ["tx", "rx"])


def scattered(seed=0, shape=(5, 3)):
    """Paths in all directions, with the linear arrays along +x and +z."""
    rng = np.random.default_rng(seed)
    vectors = rng.normal(size=(2, *shape, 3))
    departure, arrival = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    gain = rng.normal(size=(*shape, 2)) @ [1, 1j] * (rng.random(shape) < 0.8)
    angles = np.arccos(departure[..., 0]), np.arccos(-arrival[..., 2])
    axes = {"tx_axis": "x", "rx_axis": "z"}
    return Trace(gain, *angles, np.zeros(shape[0]), departure=departure, arrival=arrival, **axes)


def between(trace, tx, rx, **settings):
    return PathChannel(Radio(tx_array=tx, rx_array=rx, slot_symbols=4096, **settings), trace)


def books(tx, rx, bits=None):
    return array_codebook(tx, "tx", bits), array_codebook(rx, "rx", bits)


@pytest.mark.parametrize("arrays", [(STATION, HANDSET), (Array(6), STATION), (HANDSET, Array(3))])
def test_the_table_is_w_h_f(arrays, monkeypatch):
    monkeypatch.setattr(linear, "_AT_ONCE", 400)
    channel, (tx, rx) = between(scattered(), *arrays), books(*arrays)
    expected = tx.weights @ channel.matrices().swapaxes(1, 2) @ rx.weights.conj().T
    np.testing.assert_allclose(channel.responses(), expected, atol=1e-12)
    snr = np.abs(expected) ** 2 / channel.radio.noise_var
    np.testing.assert_allclose(channel.table(), snr, atol=1e-12)
    np.testing.assert_allclose(channel.best.snr, snr.max(axis=(1, 2)))
    np.testing.assert_allclose(snr[np.arange(5), *channel.best[:2]], channel.best.snr)


def test_a_linear_array_lies_along_the_traces_own_axis():
    trace = scattered()
    expected = [trace.channel(slot, 6, 3) for slot in range(len(trace))]
    np.testing.assert_allclose(between(trace, Array(6), Array(3)).matrices(), expected)


@pytest.mark.parametrize("bits", [None, 2])
def test_one_row_with_the_linear_weights_gives_the_linear_numbers(bits):
    rng = np.random.default_rng(1)
    trace = Trace(rng.normal(size=(4, 3)), *rng.uniform(-7, 7, (2, 4, 3)), np.zeros(4))
    radio = Radio(n_tx=16, n_rx=8, phase_bits=bits)
    f, w = radio.tx.weights[:64], radio.rx.weights[:32]
    expected = [(w.conj() @ trace.channel(slot, 16, 8) @ f.T).T for slot in range(4)]
    for arrays in (Array(16), Array(8)), (Array(16, weights=3 * f), Array(8, weights=w)):
        channel = between(trace, *arrays, phase_bits=bits)
        np.testing.assert_allclose(channel.radio.tx.weights[:64], f, atol=1e-12)
        np.testing.assert_allclose(channel.responses(), expected, atol=1e-10)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the ray-traced reference channels")
def test_the_signs_are_those_of_the_reference():
    trace, row = load_trace(SHARED / "canyon.csv"), Array(16, beams=16)
    expected = json.loads((SHARED / "expected.json").read_text())["canyon.csv"]["channel"]
    for slot, values in expected.items():
        channel = between(trace, row, row).matrices(slice(int(slot), int(slot) + 1))[0]
        assert channel[3, 5] == pytest.approx(complex(*values["h_3_5"]), rel=1e-4)


def test_the_handsets_radio():
    tx, rx = books(STATION, HANDSET)
    assert (tx.shape, rx.shape, tx.wraps, rx.wraps) == ((1, 4, 16), (2, 1, 4), False, True)
    assert tx.sweep.tolist() == [*range(0, 16, 2), *range(32, 48, 2)]
    assert tx.neighbours[[0, 17, 63]].tolist() == [
        [-1, 1, -1, 16],
        [16, 18, 1, 33],
        [62, -1, 47, -1],
    ]
    assert rx.neighbours.tolist() == [[(b - 1) % 8, (b + 1) % 8, -1, -1] for b in rx.sweep]
    local = tx.pointing @ STATION.rotation
    np.testing.assert_allclose(local[::16, 2], [-0.5, -0.25, 0, 0.25], atol=1e-12)
    np.testing.assert_allclose(np.rad2deg(np.arcsin(local[[32, 47], 1])), [-60, 60])
    assert np.rad2deg(np.arcsin(tx.pointing[39, 2])) == pytest.approx(-10, abs=0.1)
    assert (np.diff(np.unwrap(np.arctan2(rx.pointing[:, 1], rx.pointing[:, 0]))) > 0).all()
    np.testing.assert_array_equal(rx.position[:, 2], [-1.5, -0.5, 0.5, 1.5] * 2)
    assert not rx.weights[:4, 4:].any() and not rx.weights[4:, :4].any()
    assert tx.direction([-1, 0.05]).tolist() == [32, 40] and rx.direction(-0.3) == 2


@ENDS
@pytest.mark.parametrize(
    "text", ["8", "5x3:panels=2:sector_deg=40:bearing_deg=70:downtilt_deg=20:slant_deg=30"]
)
def test_a_beam_has_the_whole_arrays_gain_where_it_points(text, end):
    array = Array.parse(text)
    book = array_codebook(array, end, None)
    gain = np.abs(book.response(book.pointing).diagonal()) ** 2
    np.testing.assert_allclose(gain, array.rows * array.columns)
    assert abs(book.response(book.pointing[3], 3)) ** 2 == pytest.approx(gain[3])


@ENDS
@pytest.mark.parametrize("bits", [None, 4])
@pytest.mark.parametrize("array", [STATION, HANDSET, Array(8, beams=16), Array(1, 4)])
def test_the_patterns_of_shuffled_weights_give_the_grid_back(array, end, bits):
    grid = array_codebook(array, end, bits)
    plain = {key: value for key, value in array.to_dict().items() if key.endswith("tilt_deg")}
    plain |= {"element": array.element, "panels": array.panels}
    order = np.random.default_rng(0).permutation(grid.n_beams)
    own = Array(array.columns, array.rows, **plain, weights=grid.weights[order])
    found = array_codebook(own, end, None)
    np.testing.assert_allclose(found.position, grid.position[order], atol=0.06 if bits else 0.01)
    np.testing.assert_array_equal(np.append(order, -1)[found.neighbours], grid.neighbours[order])
    ordered = Array(array.columns, array.rows, **plain, weights=grid.weights)
    assert array_codebook(ordered, end, None).shape == grid.shape or array.columns == 1


def test_wide_and_split_beams_point_into_their_lobes():
    linear = make_codebook(16, 16, None)
    wide = array_codebook(Array(16, weights=linear.weights[128:192:8]), "tx", None)
    np.testing.assert_allclose(wide.cosines, linear.cosines[::8], atol=0.01)
    split = linear.weights[24] + 0.95 * linear.weights[40]
    assert array_codebook(Array(16, weights=split), "tx", None).cosines == pytest.approx(-0.25, 0.1)


@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(1, 3), st.integers(1, 2))
def test_any_weights_give_neighbours_that_reach_every_beam(seed, count, rows, n_panels):
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=(count, rows * 4 * rng.integers(1, n_panels + 1), 2)) @ [1, 1j]
    weights = weights[rng.integers(count, size=count)] * 10.0 ** rng.integers(-300, 300)
    book = array_codebook(Array(4, rows, panels=n_panels, weights=weights), "rx", None)
    np.testing.assert_allclose(np.linalg.norm(book.weights, axis=1), 1)
    np.testing.assert_allclose(np.linalg.norm(book.pointing, axis=1), 1)
    reached = {rng.integers(book.n_beams)}
    for _ in range(book.n_beams):
        reached |= set(book.neighbours[list(reached)].ravel()) - {-1}
    assert len(reached) == book.n_beams == np.prod(book.shape)


def test_a_linear_codebooks_neighbours_are_its_cluster():
    radio = Radio(n_tx=12, n_rx=5)
    for level in range(3):
        tx, rx, _ = radio.pairs([Window(Pattern.CLUSTER, 1, 19, level, level)])
        assert radio.tx.neighbours[tx[2]].tolist() == [*tx[:2], -1, -1]
        assert radio.rx.neighbours[rx[0]].tolist() == [*rx[2:], -1, -1]


def test_measured_beams():
    row = table_codebook(BeamLayout.row(3))
    assert row.neighbours[:, :2].tolist() == [[-1, 1], [0, 2], [1, -1]] and row.weights is None
    assert row.sweep.tolist() == [0, 1, 2] and row.position[:, 2] == pytest.approx([-1, 0, 1])
    assert (table_codebook(BeamLayout((1, 1, 1), True, (0,))).neighbours == -1).all()
    with pytest.raises(ValueError, match="no weights"):
        row.response([1, 0, 0])
    for book in books(STATION, HANDSET):
        replayed = table_codebook(BeamLayout(book.shape, book.wraps, book.sweep))
        np.testing.assert_array_equal(replayed.neighbours, book.neighbours)
        np.testing.assert_array_equal(replayed.sweep, book.sweep)
    for book in *books(Array(8), HANDSET), array_codebook(STATION, "tx", None):
        layout = BeamLayout(book.shape, book.wraps, book.sweep, book.neighbours)
        replayed = table_codebook(layout)
        np.testing.assert_array_equal(replayed.neighbours, book.neighbours)
        np.testing.assert_array_equal(replayed.half_width, book.half_width)
