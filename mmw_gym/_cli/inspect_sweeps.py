"""What `mmw-gym inspect` asks and says of beam sweeps."""

import argparse
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from mmw_gym._channel.sweeps import Sweeps
from mmw_gym._cli.options import flag_type
from mmw_gym._envs.settings import OF_A_FILE_OF_SWEEPS, Settings
from mmw_gym._io.sweeps import UNITS, load_sweeps


def add_arguments(group: Any) -> None:
    group.add_argument(
        "--sweeps-unit",
        "--unit",
        metavar="UNIT",
        help=f"{', '.join(UNITS)} (default: dB if a value is negative, else linear)",
    )
    group.add_argument(
        "--sweeps-variable",
        "--variable",
        metavar="NAME",
        help="the variable or column that holds the sweeps, where several could",
    )
    group.add_argument(
        "--sweeps-axes",
        "--axes",
        metavar="AXES",
        help="the table's axes, as in beam,sweep or sweep,rx,tx; or a log's columns, as in "
        "time,beam,-,power (default: sweep,tx,rx)",
    )
    for flag, end in ("layout", "transmit"), ("rx-layout", "receive"):
        group.add_argument(
            f"--sweeps-{flag}",
            f"--{flag}",
            metavar="LAYOUT",
            type=flag_type(Settings, f"sweeps_{flag}".replace("-", "_")),
            help=f"the {end} beams: a grid such as 16x16, or where each points, in degrees, as a "
            "list or a file (default: a row)",
        )


def read(args: argparse.Namespace) -> list[list[Sweeps]]:
    """The passes of each file."""
    options = {name.removeprefix("sweeps_"): vars(args)[name] for name in OF_A_FILE_OF_SWEEPS}
    passes = load_sweeps(args.path, **options)
    return [list(group) for _, group in groupby(passes, lambda sweeps: sweeps.notes[0])]


def plot(passes: Sequence[Sweeps]) -> Any:
    from mmw_gym._io.sweeps.plot import plot

    said = dict(note.partition(": ")[::2] for note in passes[0].notes)
    return plot(passes, f"{said['source'].split(', ')[0]}: {said['unit']}")


def describe(passes: Sequence[Sweeps]) -> list[tuple[str, str]]:
    lengths = [len(sweeps) for sweeps in passes]
    _, n_tx, n_rx = passes[0].power.shape
    tables = [sweeps.power.reshape(len(sweeps), -1) for sweeps in passes]
    heard = [table[table.any(axis=1)] for table in tables]
    best = np.concatenate([table.max(axis=1) for table in heard]).astype(float)
    mean, low, high = 10 * np.log10([best.mean(), best.min(), best.max()])
    silent = f", {sum(lengths) - len(best):,} with no power" if len(best) < sum(lengths) else ""
    spread = f"{min(lengths):,}" + f" to {max(lengths):,}" * (min(lengths) < max(lengths))
    routes = {sweeps.route for sweeps in passes} - {None}
    on_routes = f", on {len(routes):,} route{'s' * (len(routes) > 1)}" if routes else ""
    rows = [
        ("sweeps", f"{sum(lengths):,}{silent}"),
        ("passes", f"{len(passes):,}, of {spread} sweeps{on_routes}"),
        ("beams", f"{n_tx:,} × {n_rx:,} (transmit × receive)"),
        ("best power", f"{mean:.1f} dB on average, from {low:.1f} to {high:.1f} dB"),
    ]
    changes = np.concatenate([np.diff(table.argmax(axis=1)) != 0 for table in heard])
    if len(changes):
        rows.append(("best pair", f"changes in {changes.mean():.0%} of sweeps"))
    return rows
