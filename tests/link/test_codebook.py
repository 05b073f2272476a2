import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmw_gym import Radio


def codebook(n, beams=None, bits=None):
    return Radio(n_tx=n, n_rx=1, sweep_beams=(beams or n, 1), phase_bits=bits).tx


@given(st.integers(1, 40), st.integers(1, 48), st.none() | st.integers(1, 6))
def test_one_rf_chain_can_form_every_beam(n, beams, bits):
    weights = codebook(n, beams, bits).weights
    np.testing.assert_allclose(np.abs(weights), 1 / np.sqrt(n))
    if bits:
        np.testing.assert_allclose((weights * np.sqrt(n)) ** 2**bits, 1, atol=1e-9)


@given(st.integers(1, 40), st.integers(1, 48))
def test_the_fine_grid_is_uniform_and_holds_the_papers_sweep(n, beams):
    book = codebook(n, beams)
    assert book.n_directions >= 4 * n
    np.testing.assert_allclose(np.diff([*book.cosines, 1]), 2 / book.n_directions)
    narrow = book.weights[: book.n_directions]
    np.testing.assert_allclose(narrow, oracle.beams(n, book.cosines), atol=1e-12)
    np.testing.assert_allclose(narrow[book.sweep], oracle.sweep(n, 1, beams, 1)[0], atol=1e-12)


@pytest.mark.parametrize("bits", [1, 2, 5])
def test_a_quantised_phase_is_the_nearest_one(bits):
    error = np.angle(codebook(16, bits=bits).weights / codebook(16).weights)
    assert np.abs(error).max() <= np.pi / 2**bits + 1e-6


@pytest.mark.parametrize("n", [2, 3, 5, 8, 12, 16, 32, 64])
def test_a_wide_beam_covers_its_sector(n):
    """Sharing the power evenly over 2ᵏ beamwidths would give each direction the gain 2⁻ᵏ."""
    book = codebook(n)
    assert 2 ** (book.n_levels - 1) >= n
    for level in range(1, book.n_levels):
        width = min(2**level, n)
        for direction in (0, 3):
            sector = book.cosines[direction] + np.linspace(-1, 1, 50 * width) * width / n
            beam = book.weights[level * book.n_directions + direction]
            gain = np.abs(oracle.beams(n, (sector + 1) % 2 - 1) @ beam.conj()) ** 2 * width
            assert gain.mean() > 0.5, level
            # The pattern of two antennas always has a null.
            assert n == 2 or gain.min() > (0.05 if width == n else 0.15), level


@given(st.floats(-1, 1))
def test_direction_is_the_nearest_on_a_circle(cosine):
    book = codebook(16)
    distance = np.abs((book.cosines - cosine + 1) % 2 - 1)
    assert distance[book.direction(cosine)] <= distance.min() + 1e-12


def test_a_policy_cannot_spoil_the_shared_codebook():
    with pytest.raises(ValueError, match="read-only"):
        Radio().tx.weights[0] = 0
