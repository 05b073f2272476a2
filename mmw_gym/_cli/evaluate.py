"""Score a policy on a scenario."""

import argparse
import json
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmw_gym._cli import options
from mmw_gym._cli.policy import add_policy, given_policy
from mmw_gym._evaluation.evaluate import EPISODES, report_on
from mmw_gym._evaluation.scenario import Channels, episode_seeds, usual_env
from mmw_gym._studies.point import Point, PolicySpec
from mmw_gym._studies.tuning import notes
from mmw_gym._studies.tuning.tables import NONE, Tunings, warn_of_overlap
from mmw_gym.policies import make_policy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s POLICY [flags]"
    add_policy(parser)
    add = parser.add_argument
    options.add_env(parser)
    add(
        "--episodes",
        type=int,
        metavar="N",
        help=f"episodes to play (default: {EPISODES}; with --sweeps, every pass once)",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="0, the default, is the published one: develop on another, with --split train",
    )
    options.add_split(parser)
    options.add_tuned(parser, NONE)
    options.add_jobs(parser, 1)
    add("--json", action="store_true", help="print JSON in place of the table")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help=f"plot the first episode, as {', '.join(options.PICTURES)}",
    )
    add(
        "--video",
        type=Path,
        metavar="FILE",
        help="film the first episode, as .gif, or as .mp4 with ffmpeg",
    )
    options.add_progress(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> None:
    name, given = given_policy(args)
    overrides, origin = options.given_settings(args), None
    if args.tuned:
        given, origin = _tuned(args, PolicySpec(name, given), overrides)
    policy = make_policy(name, **given)
    if args.plot:
        options.check_output("--plot", args.plot, options.PICTURES)
    if args.video:
        from mmw_gym._evaluation import video

        options.check_output("--video", args.video, video.SUFFIXES)
        video.check_encoder(args.video)
    with redirect_stdout(sys.stderr):  # a policy that prints must not spoil the JSON
        run = args.episodes, args.seed, args.split, args.jobs, args.progress
        report = report_on(policy, args.env, overrides, *run)
    # A plain class does not declare its options, so only the command line knows them.
    undeclared = {key: value for key, value in given.items() if key not in report.policy_options}
    report = replace(
        report,
        policy=name,
        policy_options=undeclared | report.policy_options,
        _changes=undeclared | report._changes,
    )
    if args.json:
        said = {"options_from": origin} if origin else {}
        print(json.dumps(report.to_dict() | said, indent=2), flush=True)
    else:
        print(report, *[f"Options: {origin}."] * bool(origin), sep="\n", flush=True)

    first, settings = episode_seeds(args.seed, 1)[0], report.settings
    if settings.sweeps and args.split and (args.plot or args.video):
        settings, _ = next(
            Channels(settings, args.split).batches(settings, range(first, first + 1))
        )
    if args.plot:
        from mmw_gym._evaluation import episode_plot

        episode = episode_plot.record(make_policy(name, **given), settings, first)
        episode_plot.save(episode, args.plot, f"{name} on {report.env}, env seed {first}")
        print(f"wrote {args.plot}", file=sys.stderr)
    if args.video:
        video.film(policy, settings, first, args.video, args.progress)
        print(f"wrote {args.video}", file=sys.stderr)


def _tuned(
    args: argparse.Namespace, policy: PolicySpec, overrides: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    """The options to play, and where they came from."""
    env = args.env or usual_env(overrides)
    tuning = Tunings.named(args.tuned, [policy]).best_for(policy, env, overrides)
    point = Point(policy, env, overrides, 1, args.seed, args.split, tuning)
    if tuning and tuning.channels:
        warn_of_overlap(tuning, Channels(point.settings, args.split))
    return point.policy.options, notes.origin(point)
