"""Score policies on the scenario suite, and write JSON, a Markdown table and a figure."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from mmw_gym import _files
from mmw_gym._cli import options, running
from mmw_gym._cli.policy import HELP, parse_policies, parse_policy
from mmw_gym._envs.scenarios import SCENARIOS
from mmw_gym._studies.job import Failure
from mmw_gym._studies.leaderboard import Leaderboard
from mmw_gym._studies.point import Point
from mmw_gym.policies import _registry

OUT = "results/benchmark"
FILES = ("benchmark.json", "benchmark.md", "benchmark.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [POLICY ...] [flags]"
    add = parser.add_argument
    add(
        "policies",
        nargs="*",
        metavar="POLICY",
        help=f"{HELP} (default: every built-in policy)",
    )
    add("--baseline", metavar="POLICY", help="what to take differences from (default: the first)")
    add(
        "--env",
        action="extend",
        nargs="*",
        metavar="ID",
        help=f"the scenarios; with no id, only the traces (default: {' '.join(SCENARIOS)})",
    )
    add(
        "--trace",
        action="extend",
        nargs="+",
        metavar="PATH",
        help="further scenarios: MmwTrack-v0 on each of these files or Q-D folders",
    )
    running.add_episodes(parser, 300)
    running.add_runner(parser, OUT)
    options.add_settings(parser, skip={"trace"})


def run(args: argparse.Namespace) -> None:
    runner = running.given_runner(args, OUT)
    for name in FILES:
        options.check_output("--out", runner.out / name)
    texts = args.policies or list(_registry.BUILT_IN)
    policies = parse_policies(texts)
    baseline = parse_policy(args.baseline or texts[0])
    if baseline not in policies:
        policies.append(baseline)
    overrides = options.given_settings(args)
    points = {
        scenario: {
            str(policy): Point(policy, env, overrides | own, args.episodes, args.seed)
            for policy in policies
        }
        for scenario, (env, own) in _scenarios(args.env, args.trace or []).items()
    }

    found = runner.attempt(point for row in points.values() for point in row.values())
    outcomes = {name: {p: found[point] for p, point in row.items()} for name, row in points.items()}
    listed = str(policies[policies.index(baseline)])
    board = Leaderboard(outcomes, listed, args.episodes, args.seed, overrides)
    data, text, picture = (runner.out / name for name in FILES)
    _files.write_text(data, json.dumps(board.to_dict(), indent=2) + "\n")
    _files.write_text(text, board.to_markdown())
    board.plot(picture)
    print(board.overview())
    for point, outcome in found.items():
        if isinstance(outcome, Failure):
            print(f"cannot run {point}: {outcome.reason}", file=sys.stderr)
    print(f"wrote {data}, {text} and {picture}", file=sys.stderr)


def _scenarios(envs: list[str] | None, traces: list[str]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each scenario's id and settings, by its name. A trace goes by its file's, if that is free."""
    scenarios: dict[str, tuple[str, dict[str, Any]]]
    scenarios = {env: (env, {}) for env in (SCENARIOS if envs is None else envs)}
    names = {trace: Path(trace).name or trace for trace in traces}
    taken = [*scenarios, *names.values()]
    for trace, name in names.items():
        label = name if taken.count(name) == 1 else f"trace {trace}"
        scenarios[label] = "MmwTrack-v0", {"trace": trace}
    if not scenarios:
        raise ValueError("there is no scenario: give --env an id, or give --trace")
    return scenarios
