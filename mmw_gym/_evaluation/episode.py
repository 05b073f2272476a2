"""Playing episodes and adding up what the metrics need."""

import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmw_gym._channel.paths import Paths, channel_matrix
from mmw_gym._envs.settings import Settings
from mmw_gym._envs.single import MmwTrackEnv
from mmw_gym._evaluation.metrics import TOTALS, count_detections
from mmw_gym._link.truth import error_and_power, genie_rates
from mmw_gym._source import PACKAGE
from mmw_gym.policies import Policy


class Slot(NamedTuple):
    """What happened in one slot."""

    reward: float
    pilots: int
    alarm: bool


def play(env: MmwTrackEnv, policy: Policy, seed: int) -> Iterator[Slot]:
    """Play one episode, pausing as each slot ends, before the policy sees the next."""
    observation, info = env.reset(seed=seed)
    policy.reset(env.radio, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,))))
    pilots, alarm, truncated = 0, False, False
    while not truncated:
        pilots += info["pilots"]
        observation, reward, _, truncated, info = env.step(policy.act(observation))
        alarm |= info["alarm"]
        if info["slot_ended"]:
            yield Slot(reward, pilots, alarm)
            pilots, alarm = 0, False


def score_episodes(policy: Policy, settings: Settings, seeds: Sequence[int]) -> np.ndarray:
    """One record of `TOTALS` for each seed."""
    env = MmwTrackEnv(**settings._keywords())
    totals = np.zeros(len(seeds), TOTALS)
    try:
        for record, seed in zip(totals, seeds, strict=True):
            _score(env, policy, seed, record)
    except Exception as error:
        _note_place(error, policy)
        raise
    return totals


def _note_place(error: Exception, policy: Policy) -> None:
    """Say where in a user's policy an error arose, as the commands show no traceback."""
    home = getattr(getattr(policy.act, "__code__", None), "co_filename", "")
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == home]
    if lines and not Path(home).is_relative_to(PACKAGE):
        error.add_note(f"({Path(home).name}, line {lines[-1]})")


def _score(env: MmwTrackEnv, policy: Policy, seed: int, record: Any) -> None:
    radio, state = env.radio, env._links.state
    truth = state.gain[0], state.aod[0], state.aoa[0]
    estimate = getattr(policy, "estimate", None)
    rate = error = power = 0.0
    pilots, alarms = 0, bytearray()
    for index, slot in enumerate(play(env, policy, seed)):
        rate += slot.reward
        pilots += slot.pilots
        alarms.append(slot.alarm)
        if estimate is not None:
            matrix = _as_matrix(estimate(), radio.n_tx, radio.n_rx)
            slot_error, slot_power = error_and_power(matrix, *truth, index)
            if not slot_error < float("inf"):
                raise ValueError(
                    f"the policy's estimate is not finite in slot {index} of env seed {seed}: "
                    "return None where it has no estimate"
                )
            error += slot_error
            power += slot_power
    slots = len(alarms)
    record["slots"], record["rate"], record["pilots"] = slots, rate, pilots
    record["error"], record["power"] = error, power
    record["genie_rate"] = genie_rates(radio._hardware, *(part[:slots] for part in truth)).sum()
    event_snr = env.trace.event_power * 10 ** (radio.snr_db / 10)
    count_detections(event_snr, np.frombuffer(alarms, bool), record)


def _as_matrix(estimate: Any, n_tx: int, n_rx: int) -> np.ndarray:
    if isinstance(estimate, Paths):
        return channel_matrix(*estimate._checked(), n_tx, n_rx)
    if estimate is None:
        return np.zeros((n_rx, n_tx), complex)
    if np.shape(estimate) != (n_rx, n_tx):
        raise ValueError(
            f"the policy's estimate has the shape {np.shape(estimate)}: "
            f"return Paths, None, or a matrix of shape (n_rx, n_tx) = {n_rx, n_tx}"
        )
    return np.ascontiguousarray(estimate, complex)
