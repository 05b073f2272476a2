"""The noncoherent tracker's parts, against plain statements of their equations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from mmw_gym import Radio
from mmw_gym._channel.layouts import BeamLayout
from mmw_gym._radio.codebook import Unsuitable
from mmw_gym._radio.measured import table_codebook
from mmw_gym.tracking._noncoherent import choice, cloud, fitting, lobes, motion
from mmw_gym.tracking._noncoherent.budget import Budget
from mmw_gym.tracking._noncoherent.readings import Errors
from mmw_gym.tracking._noncoherent.search import SearchMap

SEEDS = st.integers(0, 2**32)
LINEAR = Radio(measurement="power")


def particles(rng, tx, rx, amplitude=10.0):
    ends = lobes.known_lobes(LINEAR.tx), lobes.known_lobes(LINEAR.rx)
    places = [
        end.footprint(beam, cloud.PARTICLES, rng) for end, beam in zip(ends, (tx, rx), strict=True)
    ]
    made = motion.new_cloud(
        np.stack(places, axis=1).reshape(4, -1), amplitude, None, motion.KNOWN, rng
    )
    grids = np.array([end.grid for end in ends], float)
    cloud.locate(made, grids)
    return made, grids, ends


def test_a_linear_arrays_lobes_are_the_dirichlet_kernel():
    for book in LINEAR.tx, LINEAR.rx:
        table = lobes.known_lobes(book)
        cosines = 2 * (np.arange(table.columns) + 0.5) / table.columns - 1
        half = np.pi / 2 * (cosines[:, None] - book.cosines)
        dirichlet = np.abs(np.sin(16 * half) / np.sin(half)) / 16
        np.testing.assert_allclose(table.gain[:, :64], dirichlet, atol=2e-3)


@pytest.mark.parametrize(
    "array",
    [
        "8x4:element=3gpp:downtilt_deg=10:bearing_deg=70:sector_deg=50:vertical_cosines=0.4",
        "4x1:element=handheld:panels=2:bearing_deg=30",
        "4x2:element=handheld:panels=2",
    ],
)
def test_each_beam_of_a_panel_is_the_best_somewhere_and_has_its_neighbours_as_flanks(array):
    book = Radio(tx_array=array, n_rx=1).tx
    table = lobes.known_lobes(book)
    assert set(table.best) == set(range(book.n_beams))
    for beam, neighbours in enumerate(book.neighbours[:, :2]):
        beside = neighbours[
            (neighbours >= 0) & (book.position[neighbours, 0] == book.position[beam, 0])
        ]
        assert set(beside) <= set(table.flanks[beam])


def fitted(power):
    """The transmitter's lobes and the errors that one sweep of a row gives."""
    ends, beams = (
        [table_codebook(BeamLayout.row(n)) for n in (len(power), 1)],
        np.arange(len(power)),
    )
    pairs = np.array([beams, 0 * beams])
    found, errors = fitting.fit_sweep(*ends, pairs, np.sqrt(power), Errors.first(LINEAR))
    return [tx for tx, _ in found], errors


@pytest.mark.parametrize(("count", "width"), [(8, 4), (64, 2), (64, 9), (64, 32), (256, 100)])
@pytest.mark.parametrize("place", [0.005, 0.47])
@pytest.mark.parametrize("floor", [1e-4, 0.25])
def test_the_width_and_the_floor_are_read_from_a_sweep(count, width, place, floor):
    tables, errors = fitted(np.sinc((np.arange(count) - place * count) / width) ** 2 + floor)
    middle = tables[0].gain[tables[0].peaks[count // 2]]
    assert (middle**2 > 0.5).sum() == pytest.approx(0.886 * width, abs=1.2, rel=0.12)
    assert errors.floor == pytest.approx(floor, abs=0.01, rel=0.15)


def test_a_second_path_does_not_widen_the_fit_and_only_a_poor_sweep_leaves_other_widths():
    beams = np.arange(32)
    first, second = (np.sinc((beams - centre) / 3) ** 2 for centre in (10.2, 16))
    (clean,), _ = fitted(first + 1e-3)
    (best, *others), _ = fitted(first + 0.4 * second + 1e-3)
    assert best.columns == pytest.approx(clean.columns, rel=0.12)
    assert others


def test_a_path_keeps_its_speed_but_may_turn_back_at_an_edge():
    rng = np.random.default_rng(0)
    one, grids, _ = particles(rng, 10, 10)
    grids[:, cloud.WRAPS], step, speed = 0, grids[0, cloud.COLUMN_STEP], 0.2
    one[cloud.COLUMN], one[cloud.COLUMN + 1], one[cloud.SPEED : cloud.CELL] = 100, 380, speed
    normals = rng.standard_normal((cloud.NORMALS, cloud.PARTICLES))
    motion.move(one[None], 0, 0 * normals, grids, (0.0,) * 4, 0.0, 1.0, 0.0, normals)
    np.testing.assert_allclose(one[cloud.COLUMN], 100 + step * speed)
    assert (one[cloud.SPEED + 1] <= 0).mean() == pytest.approx(motion.EDGE_REVERSAL, abs=0.06)


def test_lobes_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr(lobes, "MAX_GAINS", 1000)
    with pytest.raises(Unsuitable, match="give fewer beams"):
        lobes.known_lobes(Radio(n_tx=23).tx)


@given(SEEDS)
def test_weighing_is_the_kalman_update_of_a_gaussian_mixture(seed):
    rng = np.random.default_rng(seed)
    before, _, (tx, rx) = particles(rng, 20, 40)
    before[cloud.JUMPED], before[cloud.JUMPED_VAR], before[cloud.JUMP_CHANCE] = 4, 9, 0.2
    pairs = np.array([20 + rng.integers(-2, 3, 3), 40 + rng.integers(-2, 3, 3)])
    z, var = rng.uniform(2, 8, 3), rng.uniform(1, 2, 3)
    after = before.copy()
    weights = cloud.weigh(after, tx.gain, rx.gain, pairs, z, var)

    wanted = []
    for i in range(6):
        at_tx, at_rx = before[cloud.CELL : cloud.CELL + 2, i].astype(int)
        g, parts = tx.gain[at_tx, pairs[0]] * rx.gain[at_rx, pairs[1]].astype(float), []
        for field, chance in (cloud.STEADY, 0.8), (cloud.JUMPED, 0.2):
            mean, spread = before[field : field + 2, i]
            innovation = spread * np.outer(g, g) + np.diag(var)
            gain = spread * np.linalg.solve(innovation, g)
            assert after[field, i] == pytest.approx(mean + gain @ (z - mean * g), rel=1e-4)
            assert after[field + 1, i] == pytest.approx(spread * (1 - gain @ g), rel=1e-4)
            parts.append(chance * multivariate_normal(mean * g, innovation).pdf(z))
        assert after[cloud.JUMP_CHANCE, i] == pytest.approx(parts[1] / sum(parts), rel=1e-3)
        wanted.append(sum(parts))
    np.testing.assert_allclose(weights[:6] / weights[0], np.divide(wanted, wanted[0]), rtol=1e-3)


@given(SEEDS)
def test_resampling_copies_each_particle_by_its_weight(seed):
    rng = np.random.default_rng(seed)
    one, grids, _ = particles(rng, 0, 63)
    one[cloud.LEVEL], weights = np.arange(cloud.PARTICLES), rng.random(cloud.PARTICLES) ** 8
    normals = rng.standard_normal((cloud.NORMALS, cloud.PARTICLES))
    cloud.resample(one, weights, grids, normals)
    copies = np.bincount(one[cloud.LEVEL].astype(int), minlength=cloud.PARTICLES)
    assert np.abs(copies - cloud.PARTICLES * weights / weights.sum()).max() <= 1


@given(SEEDS, st.booleans())
def test_a_particle_anywhere_gets_a_cell_of_the_table(seed, wraps):
    rng = np.random.default_rng(seed)
    anywhere = rng.normal(0, 10.0 ** rng.integers(0, 7), (cloud.N_FIELDS, 50)).round(
        rng.integers(2)
    )
    row, column = anywhere[cloud.ROW].copy(), anywhere[cloud.COLUMN].copy()
    cloud.locate(anywhere, np.array([[3, 49, wraps, 1, 1]] * 2, float))
    column = np.floor(column) % 49 if wraps else column.clip(0, 48)
    np.testing.assert_array_equal(anywhere[cloud.CELL], row.clip(0, 2) // 1 * 49 + column // 1)


def test_the_vectorising_exponential_is_close_and_never_rises_as_its_argument_falls():
    near, far = np.linspace(-10, 10, 201), -np.geomspace(1e9, 10, 500)
    np.testing.assert_allclose(list(map(cloud.exp, near)), np.exp(near), rtol=1e-6)
    values = np.array(list(map(cloud.exp, far)))
    assert 0 < values[0] < 1e-80 and (np.diff(values) >= 0).all()


def test_regret_is_the_rate_lost_to_the_best_pair_of_each_draw():
    amplitude = np.random.default_rng(0).uniform(0, [[9], [10], [6]], (3, choice.DRAWS))
    serve, _, regret, loss = choice.regrets(amplitude)
    rate = np.log2(1 + amplitude**2)
    assert serve == amplitude.mean(axis=1).argmax()
    lost = np.bincount(rate.argmax(axis=0), rate.max(axis=0) - rate[serve]) / choice.DRAWS
    np.testing.assert_allclose([*regret, loss], [*lost, lost.sum()], atol=1e-9)


def test_the_pilot_goes_to_the_pair_in_doubt_and_none_is_bought_at_too_high_a_price():
    noise = np.random.default_rng(0).standard_normal((3, choice.DRAWS))
    amplitude = [[10], [3], [8]] + noise * [[0.01], [0.01], [3]]
    candidates = choice.Candidates(
        np.array([[5, 6, 7], [0, 0, 0]]), amplitude, *choice.regrets(amplitude)
    )
    errors = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    [(worth, tx, _)] = candidates.offers(errors, 1.0, candidates.loss / 2, 4)
    assert tx == 7
    assert worth == pytest.approx(candidates.loss * 9 / 9.5, rel=0.05)
    assert candidates.offers(errors, 1.0, candidates.loss, 4) == []


def test_a_quiet_pilot_clears_its_site_and_a_loud_wide_one_draws_narrow_looks():
    table = lobes.known_lobes(LINEAR.tx)
    unseen, noise_alone = SearchMap(table, table, 100.0), np.array([[0.9], [0.35]])
    before = unseen.expected.copy()
    unseen.update(np.array([[2], [6]]), np.array([0.5]), noise_alone)
    changed = (unseen.expected / before)[:, :, -1]
    assert changed[0, 1] < 0.01
    assert (changed == 1).sum() == 255

    unseen.update(np.array([[64 + 36], [64 + 20]]), np.array([6.0]), noise_alone)
    looks = sorted(unseen.offers(5.0, 0.01, 2.0), reverse=True)
    assert {look[1:] for look in looks[:4]} == {(34, 18), (34, 22), (38, 18), (38, 22)}


@given(SEEDS, st.floats(0.1, 20))
def test_a_budget_is_never_overspent_and_is_nearly_used(seed, pilots):
    rng, budget, spent = np.random.default_rng(seed), Budget(pilots), 0
    for slot in range(1, 401):
        budget.next_slot()
        count = min(int((rng.exponential(0.1, 60) > budget.price).sum()), budget.affordable)
        budget.spend(count)
        spent += count
        assert spent <= slot * pilots + 1e-6
    assert spent > 0.8 * 400 * pilots
