"""What an evaluation plays: its settings, its seeds, and their division into batches."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mmw_gym import _checks
from mmw_gym._channel.packaged import is_packaged
from mmw_gym._channel.sweeps import Sweeps
from mmw_gym._envs.loading import passes_of, traces_of
from mmw_gym._envs.scenarios import SCENARIOS
from mmw_gym._envs.settings import OF_A_FILE, OF_A_FILE_OF_SWEEPS, Settings, from_keywords
from mmw_gym._envs.sources import scenario_of
from mmw_gym._envs.values import plain
from mmw_gym._evaluation.copies import Copies, PickledPolicy
from mmw_gym._evaluation.episode import score_episodes
from mmw_gym._evaluation.isolation import global_generators_restored
from mmw_gym._link.links import SEED_BLOCK
from mmw_gym._source import digest

MAX_EPISODES = 1_000_000
SLOTS_A_BATCH = 5_000
"""Enough to hide a task's overhead, and few enough to show progress."""
USUAL_ENV, MEASURED_ENV = "MmwTrack-v0", "MmwTrackPower-v0"
SPLITS = ("train", "eval")
_OF_FILES = ("sensors", "trace", *OF_A_FILE, "sweeps", *OF_A_FILE_OF_SWEEPS)


def episode_seeds(seed: int, episodes: int) -> range:
    """Env seeds below `SEED_BLOCK` are for training. Evaluation seed s owns block s + 1."""
    first = SEED_BLOCK * (_checks.integer("seed", seed, 0, 2**32) + 1)
    return range(first, first + _checks.integer("episodes", episodes, 1, MAX_EPISODES))


def usual_env(overrides: dict[str, Any]) -> str:
    """The id to take where none is given."""
    return USUAL_ENV if overrides.get("sweeps") is None else MEASURED_ENV


def scenario_settings(env: str, overrides: dict[str, Any], split: str | None = None) -> Settings:
    """The settings on which `env` is played: of packaged routes, by default the held-out ones."""
    if split is not None:
        _checks.choice("split", split, SPLITS)
    ours = gym.spec(next(iter(SCENARIOS))).entry_point
    known = [env_id for env_id, spec in gym.registry.items() if spec.entry_point == ours]
    env_id = _checks.choice("env", str(env).removeprefix("mmw_gym:"), known)
    registered = dict(gym.spec(env_id).kwargs)
    if is_packaged(trace := registered.get("trace")):
        registered["trace"] = f"{str(trace).rpartition(':')[0]}:{split or 'eval'}"
    settings = from_keywords(registered | overrides)
    if split and (other := _route_splits(settings) - {split}):
        raise ValueError(
            f"the trace names routes of the split {other.pop()}, but the split is {split}: "
            f"name those that end in :{split}"
        )
    return settings


def split_played(settings: Settings, split: str | None) -> str | None:
    """The split that these settings play, or None where the channels have none."""
    if settings.sweeps:
        return split
    named = _route_splits(settings)
    return named.pop() if len(named) == 1 else None


def warn_of_test_channels(settings: Settings, split: str | None, seed: int) -> None:
    """Warn a user who may take the published channels for others, and tune on them."""
    named = _route_splits(settings)
    if split is None and seed != 0 and "eval" in named:
        message = (
            f"seed {seed} plays the same evaluation routes as the published seed: "
            "give split=train to tune or develop, or split=eval to check a score on another seed"
        )
    elif split == "train" and settings.trace and not named:
        message = "split=train has no effect on your own trace: score on another trace"
    elif split == "train" and seed == 0 and not (settings.trace or settings.sweeps):
        message = (
            "the synthetic channel has no routes, so split=train plays the published episodes "
            "of seed 0: give another seed"
        )
    else:
        return
    warnings.warn(message, stacklevel=4)


def _route_splits(settings: Settings) -> set[str]:
    ends = {item.rpartition(":")[2] for item in settings.trace or () if is_packaged(item)}
    return ends & set(SPLITS)


class Batch(NamedTuple):
    """Some episodes, which need none of this machine's files. Each has a fresh policy."""

    policy: Copies | PickledPolicy
    settings: Settings
    seeds: range

    def score(self) -> np.ndarray:
        copies = self.policy.load() if isinstance(self.policy, PickledPolicy) else self.policy
        with global_generators_restored():
            return score_episodes(copies.fresh, self.settings, self.seeds)


class Channels:
    """The traces or the measured passes that some settings name, read once.

    Attributes:
        traces: None where all are packaged routes, which every worker has.
        passes: With a `split`, only that half of them.
    """

    def __init__(self, settings: Settings, split: str | None = None) -> None:
        traces = traces_of(settings) if settings.trace else None  # a wrong name fails here
        self.traces = None if all(map(is_packaged, settings.trace or ())) else traces
        self.passes: list[Sweeps] = _passes(settings, split) if settings.sweeps else []
        self._sensors = settings.sensors or ()
        if self.passes:  # no batch may meet two passes whose beams differ
            scenario_of(replace(settings, sweeps=self.passes))

    @cached_property
    def contents(self) -> Any:
        """Digests of what was read, as JSON values."""
        return plain(self.passes or self.traces, self._sensors)

    @property
    def digests(self) -> list[str]:
        """A short one for each pass or trace of the user's, whatever else is stated of it."""
        arrays = [one.power for one in self.passes] or [one.gain for one in self.traces or ()]
        return [digest(array.tobytes())[:8] for array in arrays]

    def batches(
        self, settings: Settings, seeds: range, at_least: int = 1
    ) -> Iterator[tuple[Settings, range]]:
        """Runs of `seeds`, `at_least` so many if there are, with settings that need no file."""
        slots = np.mean([len(one) for one in self.passes] or settings.n_slots)
        size = max(min(int(SLOTS_A_BATCH // slots), len(seeds) // at_least), 1)
        if self.traces:
            settings = replace(settings, trace=self.traces)
        for start in range(0, len(seeds), size):
            run = seeds[start : start + size]
            yield replace(settings, sweeps=self._passes_for(run)) if self.passes else settings, run

    def name_routes(self, totals: np.ndarray) -> None:
        """Number the routes of all an evaluation's episodes, which a batch knew only in part."""
        if self.passes:
            named = [-1 if one.route is None else one.route for one in self.passes]
            own = max(named) + 1 + np.arange(len(named))
            totals["route"] = np.resize(np.where(np.less(named, 0), own, named), len(totals))

    def _passes_for(self, seeds: range) -> list[Sweeps]:
        """Only the passes that `seeds` play, each where the env will look for it."""
        episodes = [seed % SEED_BLOCK for seed in seeds]
        episodes.sort(key=lambda episode: episode % len(seeds))
        return [self.passes[episode % len(self.passes)] for episode in episodes]


class Library(dict[tuple[Any, ...], Channels]):
    """The `Channels` of a study's points, many of which name the same files."""

    def of(self, settings: Settings, split: str | None = None) -> Channels:
        if (files := (split, *(getattr(settings, name) for name in _OF_FILES))) not in self:
            self[files] = Channels(settings, split)
        return self[files]


def _passes(settings: Settings, split: str | None) -> list[Sweeps]:
    """The even passes of each file train, and the odd ones evaluate. A route is never divided."""
    if split is None:
        return passes_of(settings)
    objects = [item for item in settings.sweeps if isinstance(item, Sweeps)]
    files = [item for item in settings.sweeps if not isinstance(item, Sweeps)]
    groups = [objects, *(passes_of(replace(settings, sweeps=file)) for file in files)]
    half = [
        one
        for group in groups
        for index, one in enumerate(group)
        if (index if one.route is None else one.route) % 2 == SPLITS.index(split)
    ]
    if not half:
        raise ValueError(
            f"the sweeps have too few passes or routes for split={split}, which takes every "
            "other one: give more, or play them whole"
        )
    return half
