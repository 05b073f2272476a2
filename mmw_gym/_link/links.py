"""A batch of links, each replaying its own trace. The single and the vector env stand on it."""

from typing import Any, Protocol

import numpy as np

from mmw_gym._channel.trace import MAX_CELLS, Trace
from mmw_gym._link import layout, rounds
from mmw_gym._link.radio import Radio
from mmw_gym._link.rounds import LEFT, N_SLOTS, NOISE_USED, SLOT, State

NOISE_POOL = 4096
"""Normals drawn ahead for each link, beyond one round's need, to spread the cost of the call."""
MAX_NOISE_CELLS = 200_000_000


class Source(Protocol):
    """Where episodes come from. No trace drawn exceeds `n_slots` by `n_paths`."""

    @property
    def n_slots(self) -> int: ...

    @property
    def n_paths(self) -> int: ...

    def draw(self, rng: np.random.Generator) -> Trace: ...


class Links:
    """The state of `count` links, and the Python side of the round kernel."""

    def __init__(self, radio: Radio, source: Source, count: int, handed_paths: int) -> None:
        shape = (count, source.n_slots, source.n_paths)
        reserve = 2 * (radio._hardware.max_pairs + handed_paths)
        if count * source.n_slots * source.n_paths > MAX_CELLS:
            raise ValueError(
                f"{count} links × {source.n_slots} slots × {source.n_paths} paths is over the "
                f"limit of {MAX_CELLS:,}: lower num_envs or n_slots"
            )
        if count * (reserve + NOISE_POOL) > MAX_NOISE_CELLS:
            raise ValueError(
                f"num_envs={count} is too many for rounds of {radio._hardware.max_pairs} pairs: "
                f"give at most {MAX_NOISE_CELLS // (reserve + NOISE_POOL):,}"
            )
        self.radio, self.source = radio, source
        self.observation_space = radio._observation_space(handed_paths)
        self.state = State(
            np.zeros(shape, complex),
            np.zeros(shape),
            np.zeros(shape),
            np.zeros((count, rounds.N_COUNTERS), np.int64),
            np.zeros((count, reserve + NOISE_POOL)),
            reserve,
            handed_paths,
            radio._hardware.noise_std if radio.acquisition == "noisy" else 0.0,
        )
        self.traces: dict[int, Trace] = {}
        self._noise_rngs: dict[int, np.random.Generator] = {}
        self._action_shape = (count, len(radio._action_sizes))
        self._observation_shape = (count, len(self.observation_space.low))

    def reset(self, rngs: dict[int, np.random.Generator], observations: np.ndarray) -> None:
        """Start an episode on each link in `rngs`, writing its acquisition to a zeroed row."""
        state = self.state
        for link, rng in rngs.items():
            trace = self.traces[link] = self.source.draw(rng)
            slots, paths = trace.gain.shape
            state.gain[link] = 0
            state.gain[link, :slots, :paths] = (
                trace.gain * (self.radio.n_tx * self.radio.n_rx) ** 0.5
            )
            state.aod[link, :slots, :paths] = trace.aod
            state.aoa[link, :slots, :paths] = trace.aoa
            state.counters[link] = 0
            state.counters[link, N_SLOTS] = slots
            state.counters[link, LEFT] = self.radio.slot_symbols
            # A stream of its own: however much noise a policy uses, later episodes are the same.
            self._noise_rngs[link] = np.random.Generator(np.random.SFC64(rng.integers(2**63)))
            self._noise_rngs[link].standard_normal(out=state.noise[link])
        links = np.fromiter(rngs, np.int64)
        actions = np.zeros(self._action_shape, np.int64)
        actions[:, layout.KIND] = layout.REACQUIRE
        self.play(actions, links, observations, np.zeros(len(actions)))
        observations[links, layout.NEW_SLOT] = 1
        state.counters[links, rounds.ALARM] = 0

    def blank(self) -> tuple[np.ndarray, np.ndarray]:
        """Fresh observations and rewards for `play` to fill."""
        return np.zeros(self._observation_shape, np.float32), np.zeros(self._action_shape[0])

    def play(
        self, actions: np.ndarray, links: np.ndarray, observations: np.ndarray, rewards: np.ndarray
    ) -> None:
        """Play one round on `links`. An invalid action raises, and changes no link."""
        radio = self.radio
        status = rounds.play(
            radio._packed, self.state[:], radio._action_sizes, actions, links, observations, rewards
        )
        if status == rounds.NOISE_LOW:
            self._refill_noise()
        elif status != rounds.FINE:
            check_choices(actions[status], radio._action_sizes)

    @property
    def finished(self) -> np.ndarray:
        return self.state.counters[:, SLOT] >= self.state.counters[:, N_SLOTS]

    def _refill_noise(self) -> None:
        noise, counters = self.state.noise, self.state.counters
        for link in (counters[:, NOISE_USED] > NOISE_POOL).nonzero()[0].tolist():
            self._noise_rngs[link].standard_normal(out=noise[link, : counters[link, NOISE_USED]])
            counters[link, NOISE_USED] = 0


def as_actions(actions: Any, shape: tuple[int, ...]) -> np.ndarray:
    """`actions` with the type and shape that the kernels trust."""
    array = np.asarray(actions)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise ValueError(
            f"an action of shape {array.shape} and type {array.dtype}: "
            f"give whole numbers of shape {shape}, as action_space.sample() does"
        )
    return np.ascontiguousarray(array, np.int64)


def check_choices(actions: np.ndarray, sizes: np.ndarray) -> None:
    invalid = (actions < 0) | (actions >= sizes)
    if invalid.any():
        where = tuple(np.argwhere(invalid)[0])
        raise ValueError(
            f"action[{where[-1]}]={actions[where]} is outside the action space: "
            f"give 0 to {sizes[where[-1]] - 1}"
        )
