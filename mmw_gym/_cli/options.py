"""Flags made from the fields of `Settings` and of a policy's dataclass."""

import argparse
import json
import os
import types
import typing
from collections.abc import Callable, Collection
from dataclasses import MISSING, Field, fields
from pathlib import Path
from typing import Any

from mmw_gym._envs.scenarios import SCENARIOS
from mmw_gym._envs.settings import Settings
from mmw_gym._evaluation.scenario import MEASURED_ENV, SPLITS

PICTURES = (".png", ".pdf", ".svg")

_FILES = {
    "trace": "this file, Q-D folder, canyon:SPLIT or city:KIND:SPLIT",
    "sweeps": "this file or folder of measured sweeps",
}
_SETTING = "setting."
"""A prefix in the namespace keeps a field apart from a command's own argument of that name."""


def add_settings(parser: argparse.ArgumentParser, skip: Collection[str] = ()) -> None:
    """Add a flag for each field of `Settings` but those in `skip`."""
    group = parser.add_argument_group(
        "settings", "These override the scenario's own. The defaults shown are MmwTrack-v0's."
    )
    for field in fields(Settings):
        if field.name not in skip:
            add_field(group, Settings, field, flag_of(field.name), _SETTING)


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that the command line gave, as keywords."""
    return given(args, _SETTING)


def parse_value(owner: Any, name: str, text: str) -> Any:
    """The value that `text` gives to the field `name` of the dataclass `owner`.

    A pair is written 16,8, a matrix as JSON, and None as "none". The dataclass checks the range.
    """
    kinds = _kinds(owner, name)
    if type(None) in kinds and text.lower() == "none":
        return None
    if str in kinds or (owner is Settings and name in _FILES):
        return text
    kinds -= {type(None)}
    try:
        if kinds == {bool}:
            return {"true": True, "false": False}[text.lower()]
        if kinds in ({int}, {float}, {Path}):
            return kinds.pop()(text)
        value = json.loads(f"[{text}]")
        value = value[0] if len(value) == 1 and kinds != {tuple} else value
        if kinds == {tuple} and len(value) == 1 and isinstance(value[0], list):
            value = value[0]
        return tuple(value) if tuple in kinds and isinstance(value, list) else value
    except (KeyError, ValueError):
        if kinds == {Any} and not text.startswith("["):
            return text
        raise ValueError(f"{name}={text!r}: give {_wanted(_kinds(owner, name))[1]}") from None


def add_env(group: Any) -> None:
    text = f"{', '.join(SCENARIOS)} (default: the first; with --sweeps, {MEASURED_ENV})"
    group.add_argument("--env", metavar="ID", help=text)


def add_jobs(group: Any, default: int | None = -1) -> None:
    text = f"processes, or -1 for one a core (default: {default or -1})"
    group.add_argument("--jobs", type=int, default=default, metavar="N", help=text)


def add_progress(group: Any) -> None:
    group.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar on standard error (default: on a terminal)",
    )


def add_split(group: Any) -> None:
    group.add_argument(
        "--split",
        choices=SPLITS,
        help="the routes of the cities and the canyon: train to develop and tune, eval to publish "
        "(default: eval). Of measured sweeps, each has every other pass (default: all)",
    )


def add_tuned(group: Any, default: str) -> None:
    group.add_argument(
        "--tuned",
        action="append",
        metavar="FILE",
        help="play the options that `mmw-gym tune` wrote there, and for other policies the shipped "
        f"ones; or shipped; or none, for the defaults (default: {default})",
    )


def check_output(flag: str, path: Path, suffixes: Collection[str] = ()) -> None:
    """Refuse, before the long work, a file that could not be written after it."""
    if path.is_dir():
        raise ValueError(f"{flag} {path} is a folder: give a file name")
    if suffixes and path.suffix.lower() not in suffixes:
        raise ValueError(f"{flag} {path}: give a name that ends in {', '.join(suffixes)}")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise ValueError(f"{flag} {path}: {folder} is not a writable folder; give another place")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(args: argparse.Namespace, prefix: str) -> dict[str, Any]:
    items = vars(args).items()
    return {key.removeprefix(prefix): value for key, value in items if key.startswith(prefix)}


def add_field(group: Any, owner: Any, field: Field[Any], flag: str, prefix: str) -> None:
    text, kinds = field.metadata.get("help", ""), _kinds(owner, field.name)
    if field.default is not None and field.default is not MISSING:
        text += f" (default: {field.default})"
    how: dict[str, Any]
    if kinds - {type(None)} == {bool}:
        how = {"action": argparse.BooleanOptionalAction}
    elif owner is Settings and field.name in _FILES:
        how = {"action": "append", "metavar": "PATH"}
        text = f"replay {_FILES[field.name]}; repeat the flag for several"
    else:
        how = {"type": flag_type(owner, field.name), "metavar": _wanted(kinds)[0]}
    text = text.strip().replace("%", "%%")
    group.add_argument(flag, dest=prefix + field.name, default=argparse.SUPPRESS, help=text, **how)


def flag_type(owner: Any, name: str) -> Callable[[str], Any]:
    """`parse_value` as the `type` of a flag."""

    def convert(text: str) -> Any:
        try:
            return parse_value(owner, name, text)
        except ValueError as error:  # argparse would replace the message of any other kind
            raise argparse.ArgumentTypeError(str(error).removeprefix(f"{name}=")) from None

    return convert


def _kinds(owner: Any, name: str) -> set[Any]:
    """The types that a field may hold, without their parameters."""
    try:
        hint = typing.get_type_hints(owner)[name]
    except NameError:  # annotations that only a type checker can resolve
        hint = Any
    union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    members = typing.get_args(hint) if union else (hint,)
    kinds = {typing.get_origin(member) or member for member in members}
    return {Any if kind is typing.Literal else kind for kind in kinds}


def _wanted(kinds: set[Any]) -> tuple[str, str]:
    """A value's placeholder in the help, and its description in an error."""
    kinds = kinds - {type(None)}
    if kinds == {int}:
        return "N", "a whole number"
    if kinds == {float}:
        return "X", "a number"
    if kinds == {bool}:
        return "BOOL", "true or false"
    return "VALUE", "numbers with commas between them, as in 16,8, or JSON, as in [[1,0],[0,1]]"
