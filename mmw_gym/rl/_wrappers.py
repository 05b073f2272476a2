"""The two ways to learn, as wrappers whose step is one slot."""

from typing import Any, TypeVar, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from mmw_gym._envs.single import MmwTrackEnv, action_seed
from mmw_gym._envs.vector import MmwTrackVectorEnv, Seeds, with_masks
from mmw_gym._link.links import ONLY_LINK, as_actions
from mmw_gym.rl._slots import SlotLoop, Task

Env = TypeVar("Env", gym.Env, VectorEnv)


def from_pilots(env: Env, *, history: int = 4, reward: str = "rate") -> Env:
    """Wrap an env from `gym.make` or `gym.make_vec` for learning with no filter inside.

    The observation is what was heard round the serving pair in the last `history` slots. The
    action is [move tx, move rx, probes for the next slot, reacquire].

    Args:
        reward: "rate", or "regret": the rate less the genie's. Both have the same best policy,
            and regret is far less noisy.
    """
    return _wrap(env, Task("pilots", reward, options={"history": history}))


def assisted(env: Env, *, reward: str = "rate", pilot_price: float = 0.001) -> Env:
    """Wrap an env from `gym.make` or `gym.make_vec` with the adaptive tracker in the loop.

    The observation is the tracker's belief. The action is [effort on the strongest path, effort
    on the other paths, effort on the scan, reacquire].

    Args:
        reward: "rate", "regret" (the rate less the genie's), or "nmse": minus the slot's
            ‖Ĥ − H‖² over the episode's mean ‖H‖², less `pilot_price` for each pilot.
    """
    return _wrap(env, Task("assisted", reward, pilot_price))


def _wrap(env: Env, task: Task) -> Env:
    if isinstance(env, MmwTrackVectorEnv):
        return cast(Env, SlotVectorWrapper(env, task))
    inner = getattr(env, "unwrapped", None)
    if (
        isinstance(env, gym.Env)
        and isinstance(inner, MmwTrackEnv)
        and (env.observation_space, env.action_space)
        == (inner.observation_space, inner.action_space)
    ):
        return cast(Env, SlotWrapper(env, task))
    raise ValueError(
        f"cannot wrap {env}: give an MmwTrack env straight from gym.make or gym.make_vec, "
        "and put other wrappers outside this one"
    )


class SlotWrapper(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """One link. Every round goes through the inner env's `step`."""

    def __init__(self, env: gym.Env, task: Task) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, task=task)
        gym.Wrapper.__init__(self, env)
        self._loop = SlotLoop(task, cast(MmwTrackEnv, env.unwrapped)._links)
        self.observation_space = self._loop.observation_space
        self.action_space = self._loop.action_space
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observation, _ = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self.action_space.seed(action_seed(seed))
        self._running = True
        self._loop.start(self._play, observation[None], ONLY_LINK)
        return self._loop.controller.features[0].copy(), self._info()

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset before step")
        choices = as_actions(action, self._loop.action_space.shape)[None]
        reward = self._loop.step(self._play, choices, ONLY_LINK).item()
        features = self._loop.controller.features[0].copy()
        return features, reward, False, not self._running, self._info()

    def _play(self, actions: np.ndarray, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        observation, reward, _, truncated, _ = self.env.step(actions[0].copy())
        self._running &= not truncated
        return observation[None], np.array([reward])

    def _info(self) -> dict[str, Any]:
        return {key: values.item() for key, values in self._loop.info().items()}


class SlotVectorWrapper(VectorWrapper):
    """Many links. Only those that need a further round in a slot play one."""

    env: MmwTrackVectorEnv

    def __init__(self, env: MmwTrackVectorEnv, task: Task) -> None:
        super().__init__(env)
        self._loop = SlotLoop(task, env._links)
        self.single_observation_space = self._loop.observation_space
        self.single_action_space = self._loop.action_space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(self.single_action_space, env.num_envs)
        self._started = False

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        if (first := self.env._seeds(seed)[0]) is not None:
            self.action_space.seed(action_seed(first))
        self._loop.start(self._play, observations, np.flatnonzero(info["_slot"]))
        self._started = True
        return self._loop.controller.features.copy(), with_masks(self._loop.info(), info["_slot"])

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("no episode is running: call reset before step")
        finished = self.env._links.finished
        rewards = self._loop.step(self._play, actions, np.flatnonzero(~finished))
        if finished.any():
            self.reset(options={"reset_mask": finished})
        features, never = self._loop.controller.features.copy(), np.zeros(self.num_envs, bool)
        info = with_masks(self._loop.info(), ~never)
        return features, rewards, never, self.env._links.finished, info

    def _play(self, actions: np.ndarray, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        observations, rewards = self.env._links.blank()
        self.env._links.play(actions, links, observations, rewards)
        return observations, rewards
