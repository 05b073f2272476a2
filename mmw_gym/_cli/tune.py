"""Search for a policy's best options, and write them to a file that --tuned takes."""

import argparse
import os
import sys
import warnings
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mmw_gym import _checks
from mmw_gym._cli import options
from mmw_gym._cli.policy import add_policy, given_policy, parse_policy
from mmw_gym._envs.values import assignments, plain
from mmw_gym._evaluation import workers
from mmw_gym._evaluation.evaluate import hidden
from mmw_gym._evaluation.metrics import METRICS
from mmw_gym._evaluation.scenario import MAX_EPISODES, scenario_settings, usual_env
from mmw_gym._studies import sources
from mmw_gym._studies.job import Job, prepare
from mmw_gym._studies.point import Point, PolicySpec, key_of
from mmw_gym._studies.tuning import search
from mmw_gym._studies.tuning.scorer import Scorer
from mmw_gym._studies.tuning.space import Space, space_of
from mmw_gym._studies.tuning.tables import SHIPPED, Tunings, stored_settings
from mmw_gym._version import __version__
from mmw_gym.policies import _tuned, make_policy

OUT = "results/tuned.json"
MAX_STARTS = 8
BUDGET = 2000
"""That of each rival in the shipped file."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sources.watch()  # parsing the arguments imports the user's policy
    parser.usage = "%(prog)s POLICY [flags]"
    parser.epilog = "An option that you set is not searched. The same command resumes a search."
    add_policy(parser)
    add = parser.add_argument
    options.add_env(parser)
    add(
        "--metric",
        default="rate_ratio",
        metavar="NAME",
        help="what to improve, as in beam_loss_db or nmse_db (default: rate_ratio)",
    )
    add(
        "--episodes",
        "--budget",
        type=int,
        default=BUDGET,
        metavar="N",
        help=f"the budget of the whole search (default: {BUDGET}, as each rival had)",
    )
    add("--seed", type=int, default=1, metavar="N", help="any but the published 0 (default: 1)")
    add(
        "--all-passes",
        action="store_true",
        help="tune on every pass of --sweeps, as you will score on other files. By default, "
        "every other pass is left for --split eval",
    )
    add(
        "--start",
        action="append",
        default=[],
        metavar="OPTIONS",
        help=f"try these first, beside the defaults: as in step=2,period=3, or a tuned file, or "
        f"{SHIPPED}. Repeat the flag for several",
    )
    add(
        "--out",
        type=Path,
        default=Path(OUT),
        metavar="FILE",
        help=f"the file to make or to add to (default: {OUT})",
    )
    add(
        "--scenario",
        metavar="NAME",
        help="the result replaces the file's row of this name and policy (default: the id, the "
        "settings and the options given)",
    )
    add(
        "--used-on",
        action="extend",
        nargs="*",
        metavar="ID",
        help="the ids that the result is meant for (default: that of --env)",
    )
    options.add_jobs(parser)
    options.add_progress(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> None:
    policy, overrides = given_policy(args), options.given_settings(args)
    env = (args.env or usual_env(overrides)).removeprefix("mmw_gym:")
    out, processes = args.out.expanduser(), workers.processes(args.jobs)
    _check(args, out, overrides)
    space = space_of(policy.name, policy.options)
    starts = [_start(text, policy, env, overrides) for text in args.start]
    point = Point(policy, env, overrides, 1, args.seed, None if args.all_passes else "train")
    (job,) = prepare([point])
    passes = _shuffled_passes(job)
    plan = search.plan_of(args.episodes, 1 + len(starts), passes)

    with redirect_stdout(sys.stderr):  # a policy may print
        if failure := job.dry_run():
            raise ValueError(f"{point}: {failure.reason}")
        asked = {"metric": args.metric, "files": job.policy.files(sources.Contents())}
        journal = out.with_name(f"{out.stem}.{key_of(point.request | job.inputs | asked)}.journal")
        if journal.exists():
            print(f"resuming from {journal}", file=sys.stderr)
        pool = nullcontext(map) if processes == 1 else workers.pool(processes)
        bar = tqdm(total=args.episodes, unit="episode", leave=False, disable=hidden(args.progress))
        with pool as unordered_map, bar:
            scorer = Scorer(job, args.metric, journal, processes, unordered_map, bar)
            defaults = job.policy.options
            found = search.tune(scorer, space, defaults, starts, plan, args.seed)

    settings, fixed = stored_settings(overrides), _plain(policy.options)
    on_files = not _tuned.FILE_SETTINGS.isdisjoint(overrides)
    tuning = _tuned.Tuning(
        scenario=args.scenario or ", ".join([env, *assignments(settings | fixed)]),
        policy=policy.name,
        options=fixed | _plain(found.options),
        used_on=[env] * (not on_files) if args.used_on is None else args.used_on,
        metric=args.metric,
        env=env,
        settings=settings,
        fixed=fixed,
        split=point.split_played,
        budget=args.episodes,
        episodes=scorer.played,
        trials=found.trials,
        starts=len(starts),
        seed=args.seed,
        score=found.score,
        default_score=found.default_score,
        channels=" ".join(job.channels.digests),
        version=__version__,
    )
    _tuned.save(out, tuning)
    journal.unlink(missing_ok=True)
    if scorer.failures:
        first = "{}: {}".format(*next(iter(scorer.failures.items())))
        warnings.warn(f"{len(scorer.failures)} trials failed, as did {first}", stacklevel=1)
    _print(tuning, found, space, len(plan.test))
    print(f"wrote {out}: give --tuned {out} to evaluate, sweep or benchmark", file=sys.stderr)


def _check(args: argparse.Namespace, out: Path, overrides: dict[str, Any]) -> None:
    """Refuse, before the long work, whatever would spoil its result."""
    _checks.choice("metric", args.metric, METRICS)
    _checks.integer("--episodes", args.episodes, search.MIN_BUDGET, MAX_EPISODES)
    if args.seed == 0:
        raise ValueError("--seed 0 has the published episodes: tune on any other")
    if args.all_passes and "sweeps" not in overrides:
        raise ValueError("--all-passes is for measured sweeps: give --sweeps, or leave it out")
    for env in args.used_on or ():
        scenario_settings(env, {})
    if len(args.start) > MAX_STARTS:
        raise ValueError(f"--start is given {len(args.start)} times: give at most {MAX_STARTS}")
    options.check_output("--out", out, (".json",))
    if out.exists():
        _tuned.read(out)


def _start(text: str, policy: PolicySpec, env: str, overrides: dict[str, Any]) -> dict[str, Any]:
    if "=" in text and not os.path.isfile(text):  # noqa: PTH113 (is_file raises on a long text)
        start = parse_policy(f"{policy.name},{text}").options
    elif row := Tunings.named([text], [policy]).best_for(policy, env, overrides):
        start = row.options
    else:
        raise ValueError(f"--start {text} has no options for {policy.name} here: leave it out")
    start = {name: value for name, value in start.items() if name not in policy.options}
    make_policy(policy.name, **policy.options, **start)
    return start


def _shuffled_passes(job: Job) -> int:
    """Mix the files' passes, since each stage takes a run of them, and count them."""
    passes = job.channels.passes
    if 0 < len(passes) < search.MIN_PASSES:
        raise ValueError(
            f"there are {len(passes)} passes to tune on, too few to tell a gain from chance: give "
            f"at least {search.MIN_PASSES}, by more files, by --all-passes or by cutting long ones"
        )
    passes[:] = [passes[k] for k in np.random.default_rng(job.point.seed).permutation(len(passes))]
    return len(passes)


def _plain(values: dict[str, Any]) -> dict[str, Any]:
    return {name: plain(value) for name, value in values.items()}


def _print(tuning: _tuned.Tuning, found: search.Result, space: Space, tested: int) -> None:
    print(PolicySpec(tuning.policy, tuning.options))
    print(f"{found.trials} trials of {', '.join(space)}, in {tuning.episodes:,} episodes")
    print(
        f"{tuning.metric} on {tested} episodes held out of the search: {found.score}, "
        f"and with the defaults {found.default_score}"
    )
    if found.rejected:
        given = "the defaults and the starts" if tuning.starts else "the defaults"
        print(f"Nothing that the search found beat {given} by more than chance.")
