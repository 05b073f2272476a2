import itertools

import numpy as np
import pytest

from mmw_gym._channel.packaged import FOLDER, packaged_routes


@pytest.fixture(scope="module")
def routes():
    return packaged_routes("canyon:train") + packaged_routes("canyon:eval")


def test_the_routes_are_small():
    assert sum(file.stat().st_size for file in (FOLDER / "canyon").iterdir()) < 2e6


def test_no_two_routes_share_a_slot(routes):
    for a, b in itertools.combinations(routes, 2):
        assert not set(a.gain[a.present]) & set(b.gain[b.present])


def test_each_route_loses_and_regains_line_of_sight(routes):
    for route in routes:
        # Between parallel arrays the direct path has φ = ψ, and it is the strongest there can be.
        strongest = np.arange(len(route)), np.abs(route.gain).argmax(axis=1)
        level_db = 20 * np.log10(np.abs(route.gain[strongest]))
        lost, regained = (int(word.strip(",")) for word in route.notes[1].split()[6::4])
        assert 0 < lost < regained < len(route)
        assert route.events[[lost, regained]].all()
        assert level_db[lost - 1] > level_db[lost] + 1
        assert level_db[regained] > level_db[regained - 1] + 1
        clear = np.r_[:lost, regained : len(route)]
        np.testing.assert_allclose(route.aod[strongest][clear], route.aoa[strongest][clear], 1e-4)


def test_no_route_has_an_outage(routes):
    for route in routes:
        assert route.present.any(axis=1).all()


def test_an_unknown_split_is_refused():
    with pytest.raises(ValueError, match="unknown set of routes 'canyon:test'"):
        packaged_routes("canyon:test")
