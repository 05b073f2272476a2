"""Ray-trace the routes of MmwTrackCanyon-v0.

    pip install sionna-rt==2.2.0
    python scripts/make_canyon.py

Without a GPU, Sionna RT needs LLVM 19, with DRJIT_LIBLLVM_PATH naming its shared library.
"""

import argparse
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sionna.rt as rt

from mmw_gym._channel.packaged import FOLDER
from mmw_gym._channel.trace import Trace
from mmw_gym._io.traces import from_sionna

CARRIER_HZ = 28e9
SPEED_M_S = 5.0
SLOT_S = 5e-3
N_SLOTS = 1000
HEIGHT_M = 1.5
REFLECTIONS = 3
BATCH = 100
"""Receivers in one solve. The more there are, the more paths it loses to hash collisions."""


class Route(NamedTuple):
    """An arc that leaves the main street, turns in the mouth of a side street and comes back."""

    transmitter: tuple[float, float, float]
    centre: tuple[float, float]
    radius_m: float
    clockwise: bool


# The main street runs along x, between y = −8.6 and 9.6. The side streets cross it at x = ±23.
ROUTES = {
    "train-0": Route((-20, 0, 8), (24, 8), 6.5, False),
    "train-1": Route((8, 6, 6), (-23, -9), 6.0, True),
    "train-2": Route((52, -5, 10), (24, 10.5), 6.0, True),
    "train-3": Route((-45, -4, 7), (-23, -7), 5.5, False),
    "eval-0": Route((-6, 5, 7), (24, -9), 6.5, True),
    "eval-1": Route((20, -3, 9), (-23, 8.5), 6.0, False),
    "eval-2": Route((-55, 3, 8), (-23, 8), 6.5, True),
    "eval-3": Route((46, 6, 6), (24, -10), 5.5, False),
}


def positions(route: Route) -> np.ndarray:
    """The receiver in each slot, `[slots, 3]`. Half-way, it is deepest in the side street."""
    travelled = (np.arange(N_SLOTS) - N_SLOTS / 2) * SPEED_M_S * SLOT_S
    x, y = route.centre
    angle = np.sign(y) * np.pi / 2 + (-1 if route.clockwise else 1) * travelled / route.radius_m
    x, y = x + route.radius_m * np.cos(angle), y + route.radius_m * np.sin(angle)
    return np.stack([x, y, np.full(N_SLOTS, HEIGHT_M)], axis=-1)


def solves(route: Route, rays: int, line_of_sight: list[bool]) -> Iterator[rt.Paths]:
    """The route's paths, a batch at a time. Appends each slot's state to `line_of_sight`."""
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = CARRIER_HZ
    antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.tx_array = scene.rx_array = antenna
    scene.add(rt.Transmitter("tx", list(route.transmitter)))
    receivers = [rt.Receiver(f"rx{k}", [0, 0, 0]) for k in range(BATCH)]
    for receiver in receivers:
        scene.add(receiver)
    solver = rt.PathSolver()
    for batch in positions(route).reshape(-1, BATCH, 3):
        for receiver, position in zip(receivers, batch, strict=True):
            receiver.position = position.tolist()
        # The buildings are hollow shells, so refraction would let paths straight through them.
        paths = solver(scene, max_depth=REFLECTIONS, samples_per_src=rays, refraction=False, seed=0)
        direct = (paths.interactions.numpy()[0] == 0) & paths.valid.numpy()
        line_of_sight += direct.any(axis=(1, 2)).tolist()
        yield paths


def trace_route(name: str, rays: int) -> Trace:
    line_of_sight: list[bool] = []
    trace = from_sionna(solves(ROUTES[name], rays, line_of_sight))
    changes = 1 + np.flatnonzero(np.diff(line_of_sight))
    if not line_of_sight[0] or len(changes) != 2:
        raise SystemExit(f"{name}: line of sight changes in the slots {changes}: move the route")
    notes = (
        f"route: {name} in Sionna RT {rt.__version__}'s simple_street_canyon, "
        f"{CARRIER_HZ / 1e9:g} GHz, {SPEED_M_S:g} m/s, {1e3 * SLOT_S:g} ms a slot",
        f"line of sight: lost in slot {changes[0]}, regained in slot {changes[1]}",
    )
    # The solver works in single precision. Dropping the digits beyond it halves the file.
    return dataclasses.replace(
        trace,
        aod=trace.aod.astype(np.float32),
        aoa=trace.aoa.astype(np.float32),
        notes=notes + trace.notes,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--routes", nargs="+", choices=ROUTES, default=list(ROUTES))
    parser.add_argument("--rays", type=int, default=20_000, help="rays shot in each solve")
    parser.add_argument(
        "--out", type=Path, default=FOLDER / "canyon", help="the folder to write to"
    )
    args = parser.parse_args()
    for name in args.routes:
        trace = trace_route(name, args.rays)
        trace.save(args.out / f"{name}.npz")
        print(f"{name}: {trace}, {trace.events.sum()} events; {trace.notes[1]}", flush=True)


if __name__ == "__main__":
    main()
