"""Scoring a policy on a scenario."""

import os
from typing import Any

import gymnasium as gym
import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from mmw_gym import _checks
from mmw_gym._envs.scenarios import SCENARIOS
from mmw_gym._envs.settings import Settings
from mmw_gym._envs.sources import with_traces_loaded
from mmw_gym._envs.values import plain
from mmw_gym._evaluation.episode import score_episodes
from mmw_gym._evaluation.report import Report
from mmw_gym.policies import Policy, _registry, make_policy

SEED_BLOCK = 10**9
"""Env seeds below this are for training. Evaluation seed s owns block s + 1."""
MAX_EPISODES = 1_000_000
SLOTS_A_BATCH = 5_000


def evaluate(
    policy: str | os.PathLike[str] | Policy,
    env: str = "MmwTrack-v0",
    *,
    episodes: int = 100,
    seed: int = 0,
    jobs: int = 1,
    progress: bool | None = None,
    **settings: Any,
) -> Report:
    """Score `policy` on `episodes` episodes of `env`.

    Args:
        policy: A built-in name, "module:Class", a training run's folder, or a policy object.
        env: A registered id.
        episodes: How many episodes to play.
        seed: Episode k has the env seed 10⁹·(seed + 1) + k. Seed 0 is the published one: tune on
            any other, and train on env seeds below 10⁹.
        jobs: Processes to use, or -1 for one a core. The numbers do not depend on it.
        progress: Show a bar on standard error. By default, only on a terminal.
        settings: Fields of `Settings` that override those of `env`.
    """
    seeds = episode_seeds(seed, episodes)
    if _checks.integer("jobs", jobs, -1, 1024) == 0:
        raise ValueError("jobs=0: give a number of processes, or -1 for one a core")
    named = isinstance(policy, str | os.PathLike)
    agent = (
        make_policy(policy) if isinstance(policy, str | os.PathLike) else _registry.checked(policy)
    )
    name, options = _registry.describe(agent)
    if misplaced := sorted(settings.keys() & options.keys() - vars(Settings()).keys()):
        raise ValueError(
            f"{misplaced[0]} is an option of {name}, not a setting: "
            f"evaluate make_policy({name!r}, {misplaced[0]}=...)"
        )
    resolved = scenario_settings(env, settings)
    loaded = with_traces_loaded(resolved)
    tasks = (delayed(score_episodes)(agent, loaded, batch) for batch in batches(seeds, resolved))
    totals = []
    with tqdm(total=episodes, unit="episode", leave=False, disable=hidden(progress)) as bar:
        for part in Parallel(jobs, return_as="generator", max_nbytes=None)(tasks):
            totals.append(part)
            bar.update(len(part))
    name, changes = str(policy) if named else name, _changes(agent, options, env, resolved)
    return Report(name, options, env, resolved, int(seed), np.concatenate(totals), changes)


def _changes(
    policy: Policy, options: dict[str, Any], env: str, settings: Settings
) -> dict[str, Any]:
    """The options and settings that are not the policy's and the scenario's own."""
    usual = vars(scenario_settings(env, {}))
    changed = {k: v for k, v in options.items() if plain(v) != plain(getattr(type(policy), k, ...))}
    return changed | {k: v for k, v in vars(settings).items() if v != usual[k]}


def episode_seeds(seed: int, episodes: int) -> range:
    first = SEED_BLOCK * (_checks.integer("seed", seed, 0, 2**32) + 1)
    return range(first, first + _checks.integer("episodes", episodes, 1, MAX_EPISODES))


def batches(seeds: range, settings: Settings) -> list[range]:
    """Runs of episodes long enough to hide a task's overhead, and short enough to show progress."""
    size = max(SLOTS_A_BATCH // settings.n_slots, 1)
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]


def hidden(progress: bool | None) -> bool | None:
    """tqdm's `disable`, where None means "unless on a terminal"."""
    return None if progress is None else not progress


def scenario_settings(env: str, overrides: dict[str, Any]) -> Settings:
    """The settings on which `env` is evaluated. For the canyon, those are the held-out routes."""
    ours = gym.spec(next(iter(SCENARIOS))).entry_point
    known = [env_id for env_id, spec in gym.registry.items() if spec.entry_point == ours]
    env_id = _checks.choice("env", str(env).removeprefix("mmw_gym:"), known)
    registered = dict(gym.spec(env_id).kwargs)
    if registered.get("trace") == "canyon:train":
        registered["trace"] = "canyon:eval"
    return Settings._from_keywords(registered | overrides)
