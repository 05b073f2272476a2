"""Ray-trace the walks of MmwTrackHandset-v0 and the drives of MmwTrackVehicle-v0.

    pip install sionna-rt==2.2.0
    python scripts/make_cities.py --solves build/solves --map docs/images/cities.png

Without a GPU, Sionna RT needs LLVM 19, with DRJIT_LIBLLVM_PATH naming its shared library.
docs/cities.md describes the method.
"""

import argparse
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sionna.rt as rt
from cities import routes, solver
from tqdm import tqdm

from mmw_gym import _files
from mmw_gym._channel.axis import direction
from mmw_gym._channel.packaged import FOLDER
from mmw_gym._channel.trace import Trace, single_precision
from mmw_gym._io.traces.rays import Rays, parse_options, to_trace


class City(NamedTuple):
    split: str
    n_routes: int
    """Of each kind."""


CITIES = {"etoile": City("train", 12), "florence": City("train", 12), "munich": City("eval", 16)}
PATHS = 12
"""Kept in each slot. The weakest has under a tenth of the power, so dropping it is no event."""
CHECK_STEP, CHECK_RAYS = 10, 4
CREDIT = (
    "credit: contains information from OpenStreetMap (© OpenStreetMap contributors), which is "
    "available under the Open Database License: https://www.openstreetmap.org/copyright"
)

Solve = dict[str, np.ndarray]
"""The fields of a `routes.Route`, and all its paths as `solver.solve` gives them."""


def solves(city: str, kind: str, folder: Path, rays: int) -> Iterator[Solve]:
    """A city's routes of one kind. Only those that `folder` lacks are traced."""
    files = [folder / f"{city}-{kind}-{k}-{rays}.npz" for k in range(CITIES[city].n_routes)]
    if not all(file.exists() for file in files):
        scene = solver.load_scene(city)
        rng = np.random.default_rng(zlib.crc32(f"{city} {kind}".encode()))
        chosen = routes.choose(routes.Town(scene.mi_scene), routes.KINDS[kind], len(files), rng)
        for file, route in zip(tqdm(files, f"{city} {kind}s"), chosen, strict=True):
            if not file.exists():
                paths = solver.solve(scene, route.transmitter, route.positions, rays)
                with _files.atomic(file) as scratch:
                    np.savez(scratch, **route._asdict(), **paths)
    for file in files:
        with np.load(file) as arrays:
            yield dict(arrays)


def make_trace(solve: Solve, city: str, kind: str) -> tuple[Trace, np.ndarray]:
    """The strongest paths in the devices' frames, and their share of each slot's power."""
    slot, seen = solve["slot"], solve["line_of_sight"]
    kept = np.arange(len(slot)) - np.searchsorted(slot, slot) < PATHS
    power = np.abs(solve["gain"].astype(complex)) ** 2
    heard = np.unique(slot)
    share = np.bincount(slot, power * kept)[heard] / np.bincount(slot, power)[heard]

    slot = slot[kept]
    aod_az, aod_zen, aoa_az, aoa_zen = solve["angles"][kept].T.astype(float)
    facing = solve["heading"][slot] if kind == "drive" else solve["bearing"]
    changes = 1 + np.flatnonzero(np.diff(seen))
    sight = [f"{'regained' if seen[k] else 'lost'} in slot {k}" for k in changes]
    distance = np.linalg.norm(solve["positions"] - solve["transmitter"], axis=1)
    notes = [
        f"route: a {kind} in Sionna RT {rt.__version__}'s {city} at "
        f"{routes.KINDS[kind].speed_m_s:g} m/s, from {_point(solve['positions'][0])} to "
        f"{_point(solve['positions'][-1])}",
        f"transmitter: at {_point(solve['transmitter'])}, {distance.min():.0f} to "
        f"{distance.max():.0f} m away",
        f"line of sight: {', '.join(sight) or 'throughout'}",
        "frames: the transmitter's +x faces the route; the receiver's "
        + ("follows the road" if kind == "drive" else "is the same"),
        f"paths: each slot's strongest {PATHS}, with {share.mean():.1%} of its power on average",
        CREDIT,
    ]
    rays = Rays(
        f"a {kind} in {city}",
        len(seen),
        slot,
        solve["gain"][kept].astype(complex),
        direction(aod_az - solve["bearing"], aod_zen),
        direction(aoa_az - facing, aoa_zen),
        notes,
        slot_s=routes.SLOT_S,
        carrier_hz=solver.CARRIER_HZ,
    )
    trace = single_precision(to_trace(rays, parse_options()))
    return replace(trace, sensors=sensors(solve, kind)), share


def sensors(solve: Solve, kind: str) -> dict[str, np.ndarray]:
    """The position from the transmitter in the departures' frame, and the turn of a car."""
    x, y, z = (solve["positions"] - solve["transmitter"]).T
    ground = (x + 1j * y) * np.exp(-1j * solve["bearing"])
    held = {"position": np.c_[ground.real, ground.imag, z]}
    if kind == "drive":  # its arrivals are in a frame that follows the road
        turn_deg = np.degrees(np.diff(solve["heading"]))
        held["gyro"] = np.r_[turn_deg[0], turn_deg] / routes.SLOT_S  # an arc turns evenly
    return {name: values.astype(np.float32) for name, values in held.items()}


def _point(position: np.ndarray) -> str:
    return "({:.1f}, {:.1f}, {:.1f}) m".format(*position)


def check(solved: dict[tuple[str, str], list[Solve]], rays: int) -> None:
    """Compare the power of some slots with that from Sionna's own solver and more rays."""
    gaps_db = []
    for (city, _), (_, solve, *_) in tqdm(solved.items(), "check"):
        positions = solve["positions"][::CHECK_STEP]
        scene = solver.load_scene(city)
        theirs = solver.solve(scene, solve["transmitter"], positions, CHECK_RAYS * rays, False)
        ours, wanted = (np.bincount(x["slot"], np.abs(x["gain"]) ** 2) for x in (solve, theirs))
        gaps_db += np.abs(10 * np.log10(ours[::CHECK_STEP] / wanted)).tolist()
    print(
        f"power of {len(gaps_db)} slots against the plain solver with {CHECK_RAYS} times the rays: "
        f"{np.mean(gaps_db):.3f} dB apart on average, {max(gaps_db):.2f} dB at most"
    )


def draw_map(solved: dict[tuple[str, str], list[Solve]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((15, 5.4), layout="constrained")
    for axes, city in zip(figure.subplots(1, 3, width_ratios=[5, 4, 6]), CITIES, strict=True):
        town = routes.Town(solver.load_scene(city).mi_scene)
        (left, bottom), (width, height) = town.corner, routes.CELL_M * np.array(town.built.shape)
        extent = (left, left + width, bottom, bottom + height)
        axes.imshow(town.built.T, "Greys", origin="lower", extent=extent, vmax=4)
        for kind, colour in ("walk", "tab:green"), ("drive", "tab:blue"):
            for solve in solved[city, kind]:
                mast, way = solve["transmitter"][:2], solve["positions"][:, :2]
                hidden = np.where(solve["line_of_sight"][:, None], np.nan, way)
                axes.plot(*np.c_[mast, way[0]], color="black", linewidth=0.4)
                axes.plot(*mast, "k^", markersize=3, label="transmitter")
                axes.plot(*way.T, color=colour, linewidth=2, label=kind)
                axes.plot(*hidden.T, color="tab:red", linewidth=2, label="no line of sight")
        x, y = (town.corner + routes.CELL_M * np.argwhere(town.built)).T
        axes.set(title=f"{city} ({CITIES[city].split})", xlabel="m")
        axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    lines = {line.get_label(): line for line in axes.lines if line.get_label()[0] != "_"}
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    figure.text(0.99, 0.02, "© OpenStreetMap contributors, ODbL", ha="right", size="small")
    with _files.atomic(path) as scratch:
        figure.savefig(scratch, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--solves", type=Path, required=True, help="keeps all paths, so that a run can be resumed"
    )
    parser.add_argument("--rays", type=int, default=100_000, help="rays shot for each route")
    parser.add_argument("--out", type=Path, default=FOLDER / "city", help="where to write")
    parser.add_argument("--map", type=Path, help="also draw the routes in this picture")
    parser.add_argument("--check", action="store_true", help="also look for missed paths")
    args = parser.parse_args()
    solved = {
        (city, kind): list(solves(city, kind, args.solves, args.rays))
        for city in CITIES
        for kind in routes.KINDS
    }
    for kind in routes.KINDS:
        for split in "train", "eval":
            made = [
                make_trace(solve, city, kind)
                for city in CITIES
                if CITIES[city].split == split
                for solve in solved[city, kind]
            ]
            traces, shares = zip(*made, strict=True)
            for index, trace in enumerate(traces):
                trace.save(args.out / f"{kind}-{split}-{index:02}.npz")
            share = np.concatenate(shares)
            print(
                f"{kind}:{split}: {len(traces)} routes of at most "
                f"{max(trace.gain.shape[1] for trace in traces)} columns; "
                f"{np.mean([trace.events.sum() for trace in traces]):.1f} events a route; "
                f"{sum(map(len, traces)) - len(share)} slots with no path; "
                f"power kept: {share.mean():.2%} on average, {share.min():.1%} at least"
            )
    if args.check:
        check(solved, args.rays)
    if args.map:
        draw_map(solved, args.map)


if __name__ == "__main__":
    main()
