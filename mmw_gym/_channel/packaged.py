"""The ray-traced routes that ship with the package: the canyon's, and the cities'."""

from functools import cache
from pathlib import Path
from typing import Any

from mmw_gym import _checks
from mmw_gym._channel.trace import Trace, read_saved

NAMES = (
    *("canyon:train", "canyon:eval"),
    *("city:walk:train", "city:walk:eval", "city:drive:train", "city:drive:eval"),
)
FOLDER = Path(__file__).parents[1] / "_data"


def is_packaged(item: Any) -> bool:
    """Whether a trace is meant as one of `NAMES`, rightly spelt or not."""
    return isinstance(item, str) and item.startswith(("canyon:", "city:"))


def packaged_routes(name: str) -> list[Trace]:
    """Those of one of `NAMES`. Training and evaluation share no route and no transmitter."""
    return list(_read(_checks.choice("set of routes", name, NAMES)))


@cache
def _read(name: str) -> tuple[Trace, ...]:
    place, *words = name.split(":")
    if not (files := sorted((FOLDER / place).glob("-".join([*words, "*.npz"])))):
        raise FileNotFoundError(f"{FOLDER / place} has no routes for {name}: reinstall mmw-gym")
    return tuple(map(read_saved, files))
