"""Build every kernel ahead, for a container image or a cluster's workers."""

import argparse
import io
from collections.abc import Callable
from contextlib import redirect_stderr
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from numba.extending import is_jitted
from tqdm import tqdm

from mmw_gym import Beams, Paths, Pattern, Pilots, Radio, Sweeps, Window, evaluate, tracking
from mmw_gym._channel.screens import transmission
from mmw_gym._cli import options
from mmw_gym._evaluation import workers
from mmw_gym._jit import progress

SLOTS = 8
"""Of each episode played. A policy's first slots take other turns than its later ones."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_jobs(parser)


def run(args: argparse.Namespace) -> None:
    count = min(workers.processes(args.jobs), len(PARTS))
    if not is_jitted(transmission):
        raise ValueError("NUMBA_DISABLE_JIT is set, so nothing compiles: unset it")
    if not progress.is_cached(transmission):
        raise OSError("no folder can hold the kernels: set NUMBA_CACHE_DIR to one that is writable")
    builds = workers.share(build, PARTS, count) if count > 1 else map(build, PARTS)
    with tqdm(total=len(PARTS), desc="compiling", unit="part", leave=False, disable=None) as bar:
        for name in builds:
            bar.update()
            bar.write(f"built {name}")
    print("Every kernel is cached. No command compiles again on this kind of processor.")


def build(name: str) -> str:
    """Use one of `PARTS` briefly, so that its kernels compile for the types that they will meet."""
    with redirect_stderr(io.StringIO()):  # each process would show a progress of its own
        PARTS[name]()
    return name


def _play(policy: str, env_id: str = "MmwTrack-v0", **settings: Any) -> None:
    evaluate(policy, env_id, episodes=1, n_slots=SLOTS, progress=False, **settings)


def _envs() -> None:
    for env_id in ("MmwTrackOffset-v0", "MmwTrackCanyon-v0", "MmwTrackHandset-v0"):
        _play("local", env_id)
    _play("local", "MmwTrackPower-v0", sweeps=[Sweeps(np.ones((SLOTS, 4, 1)))])
    envs = gym.make_vec("MmwTrack-v0", 2)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())


def _own_beams() -> None:
    env: Any = gym.make("MmwTrackHybrid-v0", n_slots=SLOTS).unwrapped
    env.reset(seed=0)
    tx, rx, precoder = env.radio.beams_for(env.channel_matrices()[0])
    own = Beams(env.radio.tx.realise(tx), env.radio.rx.realise(rx))
    env.step(env.radio.transmit(tx, rx, [own], precoder=precoder))


def _estimators() -> None:
    radio, path = Radio(), Paths(np.ones(1), np.ones(1), np.ones(1))
    tx, rx, repeats = radio.pairs([Window(Pattern.SWEEP)])
    silence = Pilots(np.zeros(len(tx)), tx, rx, repeats)
    radio.best_pair(path)
    tracking.Ekf(radio).update(silence)
    tracker = tracking.AdaptiveTracker(radio)
    tracker.update(silence)
    tracker.next_slot()


PARTS: dict[str, Callable[[], None]] = {
    "the estimators": _estimators,
    "ppo-assisted": partial(_play, "ppo-assisted"),
    "adaptive": partial(_play, "adaptive"),
    "noncoherent": partial(_play, "noncoherent", "MmwTrackPower-v0"),
    "ekf": partial(_play, "ekf"),
    "hierarchical": partial(_play, "hierarchical"),
    "the envs": _envs,
    "own beams": _own_beams,
    "ppo": partial(_play, "ppo"),
}
"""The slowest come first, so that the processes finish together."""
