"""The command-line arguments that `sweep`, `benchmark` and `reproduce` share."""

import argparse
import inspect
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from mmw_gym._studies.point import PolicySpec
from mmw_gym._studies.runner import Runner
from mmw_gym.policies import _registry

POLICY_HELP = (
    f"{', '.join(_registry.BUILT_IN)}, module:Class, or a training run's folder. "
    "Options follow after commas, as in ekf,detect=false"
)
ParseField = Callable[[Any, str, str], Any]
"""Reads a field of a dataclass from text, as its flag would."""
_WORDS = {"true": True, "false": False, "none": None}


def add_episodes(parser: argparse.ArgumentParser, default: int) -> None:
    add = parser.add_argument
    add("--episodes", type=int, default=default, metavar="N", help=f"a point (default: {default})")
    add("--seed", type=int, default=0, metavar="N", help="0, the default, is the published one")


def add_runner(parser: argparse.ArgumentParser, default_out: str) -> None:
    group = parser.add_argument_group("running", "The same command resumes a run that was stopped.")
    group.add_argument(
        "--out", type=Path, metavar="FOLDER", help=f"where to write (default: {default_out})"
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument(
        "--overwrite",
        action="store_true",
        help="delete the stored points that were made with other settings, instead of refusing",
    )
    group.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar on standard error (default: on a terminal)",
    )


def given_runner(args: argparse.Namespace, default_out: str) -> Runner:
    out, jobs = args.out or Path(default_out), -1 if args.jobs is None else args.jobs
    return Runner(out, jobs, args.scheduler, args.overwrite, args.progress)


def parse_policies(texts: Sequence[str], parse_field: ParseField) -> list[PolicySpec]:
    specs: list[PolicySpec] = []
    for text in texts:
        if (spec := parse_policy(text, parse_field)) in specs:
            raise ValueError(f"{text} is in the list twice: give it once")
        specs.append(spec)
    return specs


def parse_policy(text: str, parse_field: ParseField) -> PolicySpec:
    """Read `name,option=value,...`. A value may have commas of its own."""
    folder = os.path.isdir(text)  # noqa: PTH112 (Path.is_dir raises on a long text)
    name, *given = [text] if folder else re.split(r",\s*(?=[\w-]+=)", text)
    if not name or ("," in name and not Path(name).is_dir()):
        raise ValueError(f"policy {text!r}: write NAME,OPTION=VALUE, and a space between policies")
    _registry.find(name)
    values = {}
    for item in given:
        option, _, value = item.partition("=")
        if (option := option.replace("-", "_")) in values:
            raise ValueError(f"{text} sets {option} twice: give it once")
        values[option] = parse_option(name, option, value, parse_field)
    return PolicySpec(name, values)


def option_names(policy: str) -> list[str]:
    return list(inspect.signature(_registry.find(policy)).parameters)


def parse_option(policy: str, name: str, text: str, parse_field: ParseField) -> Any:
    """Read an option as its dataclass declares it; failing that, as JSON or else as text."""
    factory = _registry.find(policy)
    if is_dataclass(factory) and name in (field.name for field in fields(factory)):
        return parse_field(factory, name, text)
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else json.loads(text)
    except ValueError:
        return text
