"""The packaged walks and drives, against geometry and free-space propagation."""

import hashlib
import re

import numpy as np
import pytest

from mmw_gym._channel import packaged
from mmw_gym._channel.packaged import packaged_routes

FOLDER = packaged.FOLDER / "city"
NAMES = [name for name in packaged.NAMES if name.startswith("city:")]
WAVELENGTH_M = 299_792_458 / 28e9
SLOTS_AND_STEP_M = {"walk": (200, 1.4 * 0.04), "drive": (100, 15 * 0.04)}


def direct_path(trace):
    """Each slot's path that arrives from where it left, at free-space strength: its column or −1,
    and the receiver's place in the transmitter's frame if it is that path."""
    mast_m = float(re.search(r"transmitter: at \(.*, (.*)\) m", " ".join(trace.notes[:2]))[1])
    length = WAVELENGTH_M / (4 * np.pi * np.abs(trace.gain).clip(1e-30))
    place = length[..., None] * trace.departure
    direct = np.abs(mast_m + place[..., 2] - 1.2) < 0.06
    direct &= np.abs(trace.departure[..., 2] + trace.arrival[..., 2]) < 1e-4
    direct &= np.abs(trace.gain) == np.abs(trace.gain).max(axis=1, keepdims=True)
    column = direct.argmax(axis=1)
    return np.where(direct.any(axis=1), column, -1), place[np.arange(len(trace)), column]


@pytest.mark.parametrize("name", NAMES)
def test_the_routes_move_at_their_speed_within_the_sector_and_half_lose_sight(name):
    _, kind, split = name.split(":")
    routes, (n_slots, step_m) = packaged_routes(name), SLOTS_AND_STEP_M[kind]
    assert len(routes) == {"train": 24, "eval": 16}[split]
    for index, trace in enumerate(routes):
        assert (len(trace), trace.slot_s, trace.carrier_hz) == (n_slots, 0.04, 28e9)
        assert ("munich" in trace.notes[0]) == (split == "eval")
        column, place = direct_path(trace)
        seen = column >= 0
        assert seen[0] and (0.5 <= seen.mean() <= 0.8 if index % 2 else seen.all())
        steps = np.linalg.norm(np.diff(place, axis=0), axis=1)[seen[1:] & seen[:-1]]
        np.testing.assert_allclose(steps, step_m, atol=2e-3)
        azimuth_deg = np.degrees(np.arctan2(place[seen, 1], place[seen, 0]))
        assert np.abs(azimuth_deg).max() <= 60
        assert index % 2 or azimuth_deg.min() == pytest.approx(-azimuth_deg.max(), abs=0.01)


@pytest.mark.parametrize("name", NAMES)
def test_a_car_faces_along_its_way_and_a_walker_as_the_transmitter_does(name):
    for trace in packaged_routes(name)[::2]:
        column, place = direct_path(trace)
        x, y, _ = trace.arrival[np.arange(len(trace)), column].T
        ground = place[:, 0] + 1j * place[:, 1]
        facing = -ground / (x + 1j * y)
        wanted = np.diff(ground) if "drive" in name else 1
        assert np.abs(np.angle(facing[1:] / wanted)).max() < 0.005


@pytest.mark.parametrize("name", NAMES)
def test_strong_paths_do_not_flicker(name):
    """A path with a tenth of the power before and after a slot is there in that slot too."""
    gaps = chances = 0
    for trace in packaged_routes(name):
        power = np.abs(trace.gain) ** 2
        strong = power >= 0.1 * power.sum(axis=1, keepdims=True)
        ends = np.concatenate([trace.departure, trace.arrival], axis=2)
        for slot, path in np.argwhere(strong[:-2]):
            apart = np.linalg.norm(ends[slot + 1 : slot + 3] - ends[slot, path], axis=2)
            if (strong[slot + 2] & (apart[1] < 0.1)).any():
                chances += 1
                gaps += not (trace.present[slot + 1] & (apart[0] < 0.1)).any()
    assert chances > 1000 and gaps == 0


def test_they_are_small_and_credited():
    assert sum(file.stat().st_size for file in FOLDER.iterdir()) < 5e6
    assert "Open\nDatabase License" in (FOLDER / "NOTICE.txt").read_text(encoding="utf-8")
    assert all(
        "OpenStreetMap" in " ".join(t.notes) for name in NAMES for t in packaged_routes(name)
    )


def test_an_unknown_set_is_refused():
    with pytest.raises(ValueError, match="did you mean 'city:walk:eval'"):
        packaged_routes("city:walk:evl")


@pytest.mark.parametrize("name", NAMES)
def test_the_position_is_where_the_direct_path_leads_and_keeps_its_pace_out_of_sight(name):
    for trace in packaged_routes(name):
        position, (column, place) = trace.sensors["position"].astype(float), direct_path(trace)
        np.testing.assert_allclose(position[column >= 0], place[column >= 0], atol=2e-3)
        steps = np.diff(position, axis=0)
        step_m = SLOTS_AND_STEP_M[name.split(":")[1]][1]
        np.testing.assert_allclose(np.linalg.norm(steps, axis=1), step_m, atol=1e-4)
        assert np.ptp(np.linalg.norm(np.diff(steps, axis=0), axis=1)) < 1e-4  # one arc


def test_a_cars_gyro_is_the_turn_of_its_way_and_a_walker_holds_none():
    for trace in packaged_routes("city:drive:train") + packaged_routes("city:drive:eval"):
        x, y, _ = np.diff(trace.sensors["position"].astype(float), axis=0).T
        turn_deg_s = np.diff(np.unwrap(np.arctan2(y, x))) * 180 / np.pi / trace.slot_s
        np.testing.assert_allclose(trace.sensors["gyro"][2:, 0], turn_deg_s, atol=0.06)
    assert all(list(trace.sensors) == ["position"] for trace in packaged_routes("city:walk:eval"))


def test_the_paths_are_those_on_which_results_were_published():
    digest = hashlib.sha256()
    for file in sorted(FOLDER.glob("*.npz")):
        with np.load(file) as arrays:
            for key in "gain", "event_power", "departure_angles", "arrival_angles":
                digest.update(arrays[key].tobytes())
    assert digest.hexdigest()[:16] == "d8f0da37edfc845b"
