"""Run policies over a grid of settings, and write a CSV file and a plot."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any

from mmw_gym import _checks
from mmw_gym._cli import options, running
from mmw_gym._cli.policy import HELP, option_names, parse_option, parse_policies
from mmw_gym._envs.settings import NAMES, Settings
from mmw_gym._envs.values import as_text
from mmw_gym._evaluation.metrics import METRICS
from mmw_gym._studies import grid, tables
from mmw_gym._studies.point import Episodes, PolicySpec
from mmw_gym._studies.tuning.tables import NONE, Tunings

OUT = "results/sweep"
EPISODES = 100
DRAWN = ("nmse_db", "rate_ratio", "capacity_ratio", "beam_loss_db")
FILES = ("sweep.csv", "sweep.png", "sweep.pdf")
_SETTINGS = ("env", *NAMES)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s POLICY [POLICY ...] --grid NAME=V1,V2 [flags]"
    add = parser.add_argument
    add("policies", nargs="+", metavar="POLICY", help=HELP)
    add(
        "--grid",
        action="extend",
        nargs="+",
        required=True,
        metavar="NAME=V1,V2",
        help="the values of a setting, of a policy's option, or of env, with a pair in brackets. "
        "Every combination is run, and the first name is the plot's x axis",
    )
    options.add_env(parser)
    add(
        "--metric",
        action="extend",
        nargs="+",
        metavar="NAME",
        help=f"what to plot; the CSV has all (default: those of {' '.join(DRAWN)} that apply)",
    )
    running.add_episodes(parser, EPISODES)
    options.add_tuned(parser, NONE)
    running.add_labels(parser)
    running.add_runner(parser, OUT)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> None:
    runner = running.given_runner(args, OUT)
    for name in FILES:
        options.check_output("--out", runner.out / name)
    metrics = list(dict.fromkeys(args.metric or ()))
    _checks.names("metric", metrics, METRICS)
    policies = parse_policies(args.policies)
    axes, fixed = _split(args.grid), options.given_settings(args)
    known = [name for policy in policies for name in option_names(policy.name)]
    _checks.names("setting or option", axes, dict.fromkeys([*_SETTINGS, *known]))
    for name in axes:
        if name in fixed or (name == "env" and args.env):
            raise ValueError(f"{name} is both on the grid and given as a flag: leave one out")
    grids = [_read(policy, axes) for policy in policies]
    labels = running.given_labels(args, policies)
    tunings = Tunings.named(args.tuned or [NONE], policies)
    episodes = Episodes(args.episodes, EPISODES, args.split)
    cells = grid.cells(grids, args.env, fixed, episodes, args.seed, args.split, tunings)

    rows = grid.table(cells, labels, runner.run(cell.point for cell in cells))
    table, picture, page = (runner.out / name for name in FILES)
    tables.write_csv(table, rows)
    metrics = metrics or [name for name in DRAWN if any(row[name] is not None for row in rows)]
    grid.plot(picture, cells, rows, next(iter(axes)), metrics)
    print(f"wrote {table}, {picture} and {page}", file=sys.stderr)


def _split(items: Sequence[str]) -> dict[str, list[str]]:
    """Each name's values, still as text. A comma inside brackets is part of its value."""
    axes: dict[str, list[str]] = {}
    for item in items:
        name, _, text = item.partition("=")
        values, depth = [""], 0
        for piece in re.split(r"(,)", text):
            depth += sum(map(piece.count, "[{")) - sum(map(piece.count, "]}"))
            if piece == "," and depth == 0:
                values.append("")
            else:
                values[-1] += piece.strip()
        if not all(values):
            raise ValueError(f"--grid {item}: write NAME=V1,V2, as in snr_db=0,10,20")
        if (name := name.replace("-", "_")) in axes:
            raise ValueError(f"{name} is on the grid twice: give its values in one list")
        axes[name] = values
    return axes


def _read(policy: PolicySpec, axes: dict[str, list[str]]) -> grid.Axes:
    """The axes that apply to `policy`. A name that is a setting is never taken for an option."""
    found = grid.Axes(policy, {}, {})
    for name, texts in axes.items():
        if name == "env":
            found.settings[name] = _distinct(name, texts)
        elif name in _SETTINGS:
            values = [options.parse_value(Settings, name, text) for text in texts]
            found.settings[name] = _distinct(name, values)
        elif name in policy.options:
            raise ValueError(f"{name} is both on the grid and in {policy}: leave one out")
        elif name in option_names(policy.name):
            values = [parse_option(policy.name, name, text) for text in texts]
            found.options[name] = _distinct(name, values)
    return found


def _distinct(name: str, values: list[Any]) -> list[Any]:
    if len(set(map(as_text, values))) < len(values):
        raise ValueError(f"{name}={as_text(values)} has a value twice: give each once")
    return values
