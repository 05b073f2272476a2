"""A batch of links, each replaying its own trace. The single and the vector env stand on it."""

from typing import Any, Protocol

import numpy as np

from mmw_gym._channel.trace import MAX_CELLS, Trace
from mmw_gym._link import layout, noise, rounds
from mmw_gym._link.radio import Radio
from mmw_gym._link.rounds import LEFT, N_SLOTS, SLOT, State

MAX_OBSERVED = 500_000_000
"""Numbers in the observations of all links."""
ONLY_LINK = np.zeros(1, np.int64)
"""The list of links, where there is one."""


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
        if count * source.n_slots * source.n_paths > MAX_CELLS:
            raise ValueError(
                f"{count} links × {source.n_slots} slots × {source.n_paths} paths is over the "
                f"limit of {MAX_CELLS:,}: lower num_envs or n_slots"
            )
        if count * source.n_paths * (radio.n_tx + radio.n_rx) > MAX_CELLS:
            raise ValueError(
                f"{count} links × {source.n_paths} paths × {radio.n_tx + radio.n_rx} antennas is "
                f"over the limit of {MAX_CELLS:,}: lower num_envs or the number of paths"
            )
        self.observation_space = radio._observation_space(handed_paths)
        if count * (size := len(self.observation_space.low)) > MAX_OBSERVED:
            raise ValueError(
                f"num_envs={count} is too many for rounds of {radio._hardware.max_pairs} pairs: "
                f"give at most {MAX_OBSERVED // size:,}"
            )
        self.radio, self.source = radio, source
        self.state = State(
            np.zeros(shape, complex),
            np.zeros(shape),
            np.zeros(shape),
            np.zeros((count * source.n_paths, 2, radio.n_tx)),
            np.zeros((count * source.n_paths, 2, radio.n_rx)),
            np.zeros((count, rounds.N_COUNTERS), np.int64),
            np.zeros((count, noise.STATE_WORDS), np.uint64),
            handed_paths,
            radio._hardware.noise_std if radio.acquisition == "noisy" else 0.0,
        )
        self.traces: dict[int, Trace] = {}
        self._action_shape = (count, len(radio._action_sizes))
        self._observation_shape = (count, size)

    def reset(self, rngs: dict[int, np.random.Generator], observations: np.ndarray) -> None:
        """Start an episode on each link in `rngs`, writing its acquisition to a zeroed row."""
        state, links = self.state, np.fromiter(rngs, np.int64)
        state.gain[links] = state.counters[links] = 0
        state.counters[links, LEFT] = self.radio.slot_symbols
        array_gain = (self.radio.n_tx * self.radio.n_rx) ** 0.5
        for link, rng in rngs.items():
            trace = self.traces[link] = self.source.draw(rng)
            slots, paths = trace.gain.shape
            state.gain[link, :slots, :paths] = trace.gain * array_gain
            state.aod[link, :slots, :paths] = trace.aod
            state.aoa[link, :slots, :paths] = trace.aoa
            state.counters[link, N_SLOTS] = slots
            # A stream of its own: however much noise a policy uses, later episodes are the same.
            state.noise[link] = rng.integers(2**64, size=noise.STATE_WORDS, dtype=np.uint64)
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
        if status != rounds.FINE:
            check_choices(actions[status], radio._action_sizes)

    @property
    def finished(self) -> np.ndarray:
        return self.state.counters[:, SLOT] >= self.state.counters[:, N_SLOTS]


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
