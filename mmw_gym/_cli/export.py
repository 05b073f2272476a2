"""Write a scenario's noise-free beam sweeps, and its sensors' readings, to a .npz file."""

import argparse
import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from mmw_gym import _checks
from mmw_gym._channel.layouts import BeamLayout, PointedLayout
from mmw_gym._channel.sweeps import MAX_READINGS, Sweeps
from mmw_gym._cli import options
from mmw_gym._envs.curriculum import links_of
from mmw_gym._envs.loading import traces_of, with_traces_loaded
from mmw_gym._envs.settings import Settings, from_keywords, keywords_of
from mmw_gym._envs.single import MmwTrackEnv
from mmw_gym._envs.sources import Scenario, scenario_of
from mmw_gym._evaluation.evaluate import hidden
from mmw_gym._evaluation.matrices import split_seeds
from mmw_gym._evaluation.scenario import MAX_EPISODES, SPLITS, scenario_settings, usual_env
from mmw_gym._io.sweeps import export
from mmw_gym._link.channels import Channel
from mmw_gym._radio.codebook import Codebook
from mmw_gym._version import __version__

EPISODES = 20
MAX_SENSOR_VALUES = 20_000_000
"""With `MAX_READINGS` beside them, they fit the largest file that `load_sweeps` opens."""
NOISE_FREE = "noise: none"
_OF_SENSORS = ("sensors", "position_error_m", "gyro_error_deg_s", "slot_ms")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_env(parser)
    add(
        "--split",
        choices=SPLITS,
        default="train",
        help="the routes and env seeds of training, or the episodes that evaluate plays "
        "(default: train)",
    )
    add(
        "--episodes",
        type=int,
        metavar="N",
        help=f"each becomes a pass (default: {EPISODES}; with --sweeps, one for each pass)",
    )
    add("--seed", type=int, default=0, metavar="N", help="each has its own episodes (default: 0)")
    add("--out", type=Path, metavar="FILE", help="where to write (default: ID-SPLIT.npz here)")
    options.add_progress(parser)
    options.add_settings(parser)


def run(args: argparse.Namespace) -> None:
    flags = options.given_settings(args)
    # These wait until the routes are read, which tells what sensors there are.
    sensing = {name: flags.pop(name) for name in _OF_SENSORS if name in flags}
    env_id = (args.env or usual_env(flags)).removeprefix("mmw_gym:")
    given = scenario_settings(env_id, flags, None if "trace" in flags else args.split)
    out = (args.out or Path(f"{env_id}-{args.split}.npz")).expanduser()
    options.check_output("--out", out, (".npz",))
    settings = with_traces_loaded(given)
    given = from_keywords({"sensors": _common_sensors(settings)} | sensing, given)
    settings = replace(settings, **{name: getattr(given, name) for name in _OF_SENSORS})
    env = MmwTrackEnv(**keywords_of(settings))
    scenario = scenario_of(settings)
    replayed = settings.sweeps or ()
    seeds = _seeds(args, scenario, len(replayed) or EPISODES)
    values = len(seeds) * scenario.n_slots * sum(width for _, width in scenario.radio.sensors)
    if values > MAX_SENSOR_VALUES:
        problem = (
            f"{len(seeds):,} episodes hold up to {values:,} values of sensors, and a file's limit "
            f"is {MAX_SENSOR_VALUES:,}: give fewer --episodes, or fewer --sensors"
        )
        if "sensors" in sensing:
            raise ValueError(problem)
        warnings.warn(f"the sensors are left out, as {problem}", stacklevel=1)
        given, settings = replace(given, sensors=None), replace(settings, sensors=None)
    stated = (replayed[0].tx_layout, replayed[0].rx_layout) if replayed else (None, None)
    tx, rx = map(_layout, (env.radio.tx, env.radio.rx), stated)

    passes, kept_seeds = [], []
    inherited = {note for sweeps in replayed for note in sweeps.notes}
    for seed in tqdm(seeds, unit="episode", leave=False, disable=hidden(args.progress)):
        env.reset(seed=seed)
        channel = links_of(env).channel(0)
        if not channel.best.snr.any():
            warnings.warn(f"env seed {seed} has no path in any slot, and is left out", stacklevel=1)
            continue
        read = {name: channel.sensors[name].astype(np.float32) for name in settings.sensors or ()}
        passes.append(
            Sweeps(_table(channel), route=channel.route, tx_layout=tx, rx_layout=rx, sensors=read)
        )
        kept_seeds.append(seed)
        inherited.update(() if channel.trace is None else channel.trace.notes)
    if not passes:
        raise ValueError("no episode has a path: export more episodes, or another trace")
    noise_free = all(NOISE_FREE in sweeps.notes for sweeps in replayed)
    notes = (
        f"scenario: {env_id}, split {args.split}, seed {args.seed}",
        NOISE_FREE if noise_free else "noise: as measured",
        *_sensor_notes(settings),
        *sorted(note for note in inherited if note.startswith("credit:")),
    )
    about = {
        "mmw_gym": __version__,
        "env": env_id,
        "split": args.split,
        "env_seeds": kept_seeds,
        "settings": given.to_dict(),
    }
    export.write(passes, out, notes, about)
    print(
        f"wrote {out}: {len(passes):,} passes, {sum(map(len, passes)):,} sweeps of "
        f"{tx.n_beams} × {rx.n_beams} beams, {out.stat().st_size / 1e6:.1f} MB",
        *_sensor_notes(settings),
        sep="\n",
    )


def _common_sensors(settings: Settings) -> list[str]:
    """The sensors that every route or pass holds with as many columns."""
    routes = settings.sweeps or (traces_of(settings) if settings.trace else ())
    held = [{(name, values.shape[1]) for name, values in one.sensors.items()} for one in routes]
    names = {name for name, _ in set.intersection(*held)} if held else set()
    return sorted(names | {"gyro"} if settings.turn_deg_s else names)


def _sensor_notes(settings: Settings) -> list[str]:
    errors = {
        "position": f" with an error of {settings.position_error_m:g} m",
        "gyro": f" with an error of {settings.gyro_error_deg_s:g}°/s",
    }
    added = {} if settings.sweeps else errors
    listed = ", ".join(name + added.get(name, "") for name in settings.sensors or ())
    return [f"sensors: {listed}"] if listed else []


def _seeds(args: argparse.Namespace, scenario: Scenario, usual: int) -> range:
    """The episodes' env seeds, once it is clear that their sweeps could be read back."""
    episodes = usual if args.episodes is None else args.episodes
    episodes = _checks.integer("--episodes", episodes, 1, MAX_EPISODES)
    shape = scenario.n_slots, scenario.radio.tx.n_directions, scenario.radio.rx.n_directions
    if episodes * math.prod(shape) > MAX_READINGS:
        most = MAX_READINGS // math.prod(shape)
        remedy = (
            f"give --episodes {most}, and each file its own --seed" if most else "lower --n-slots"
        )
        raise ValueError(
            f"--episodes {episodes} of {' × '.join(map(str, shape))} readings is over a file's "
            f"limit of {MAX_READINGS:,}: {remedy}"
        )
    return split_seeds(args.split, args.seed, episodes)


def _layout(book: Codebook, stated: BeamLayout | None) -> BeamLayout:
    if isinstance(stated, PointedLayout):
        return replace(stated, swept=tuple(book.sweep))
    narrow = book.neighbours[: book.n_directions]
    return BeamLayout(book.shape, book.wraps, tuple(book.sweep), tuple(map(tuple, narrow)))


def _table(channel: Channel) -> np.ndarray:
    """The SNR of every pair in single precision, with ties settled as the genie settles them."""
    table = channel.table().astype(np.float32)
    flat = table.reshape(len(table), -1)
    best = np.ravel_multi_index((channel.best.tx, channel.best.rx), table.shape[1:])
    tied = np.flatnonzero((flat.argmax(axis=1) != best) & flat.any(axis=1))
    flat[tied, best[tied]] = np.nextafter(flat[tied].max(axis=1), np.inf)
    return table
