"""The command-line arguments that `sweep`, `benchmark` and `reproduce` share."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from mmw_gym._cli import options
from mmw_gym._cli.policy import parse_policy
from mmw_gym._studies import sources
from mmw_gym._studies.point import PolicySpec
from mmw_gym._studies.runner import Runner


def add_episodes(parser: argparse.ArgumentParser, default: int) -> None:
    add = parser.add_argument
    text = f"a point (default: {default}, or every pass of measured sweeps once)"
    add("--episodes", type=int, metavar="N", help=text)
    add("--seed", type=int, default=0, metavar="N", help="0, the default, is the published one")
    options.add_split(parser)


def add_labels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--label",
        action="append",
        nargs=2,
        default=[],
        metavar=("POLICY", "TEXT"),
        help="what tables and figures call a policy of the list; repeat the flag for several",
    )


def given_labels(args: argparse.Namespace, policies: Sequence[PolicySpec]) -> dict[str, str]:
    """By each policy as text, which is its label if it was given none."""
    labels = {str(policy): str(policy) for policy in policies}
    for text, label in args.label:
        if (policy := parse_policy(text)) not in policies:
            raise ValueError(f"--label {text}: give one of the listed {' '.join(labels)}")
        labels[str(policies[policies.index(policy)])] = " ".join(label.split())
    if len(set(filter(None, labels.values()))) < len(labels):
        raise ValueError("--label: give each policy a text of its own")
    return labels


def add_runner(parser: argparse.ArgumentParser, default_out: str) -> None:
    sources.watch()  # parsing the arguments imports the user's policies
    group = parser.add_argument_group("running", "The same command resumes a run that was stopped.")
    group.add_argument(
        "--out", type=Path, metavar="FOLDER", help=f"where to write (default: {default_out})"
    )
    where = group.add_mutually_exclusive_group()
    options.add_jobs(where, None)  # so that even --jobs -1 clashes with --scheduler
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument(
        "--overwrite",
        action="store_true",
        help="delete the stored points that were made with other settings, instead of refusing",
    )
    group.add_argument(
        "--keep",
        action="store_true",
        help="use the points that another version of mmw-gym stored as they are, each row naming "
        "its version, and leave the points of other settings alone",
    )
    options.add_progress(group)


def given_runner(args: argparse.Namespace, default_out: str) -> Runner:
    out, jobs = args.out or Path(default_out), -1 if args.jobs is None else args.jobs
    return Runner(out, jobs, args.scheduler, args.overwrite, args.progress, args.keep)
