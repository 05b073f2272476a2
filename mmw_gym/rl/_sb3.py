"""A Gymnasium vector env as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn


class Sb3Adapter(VecEnv):
    """Stable-Baselines3 resets within the step that ends an episode; Gymnasium in the next one."""

    def __init__(self, envs: VectorEnv) -> None:
        if not isinstance(envs, VectorEnv):
            raise ValueError(f"{envs} is not a vector env: give one from gym.make_vec")
        if (mode := envs.metadata.get("autoreset_mode")) == AutoresetMode.SAME_STEP:
            raise ValueError(f"the autoreset mode is {mode}: give an env with NEXT_STEP")
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        seeds: Any = None if self._seeds[0] is None else list(self._seeds)
        observations, info = self.envs.reset(seed=seeds)
        self.reset_infos = self._split(info)
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        dones, infos = terminated | truncated, self._split(info)
        if dones.any():
            for link in np.flatnonzero(dones):
                infos[link]["terminal_observation"] = observations[link].copy()
                infos[link]["TimeLimit.truncated"] = bool(truncated[link] and not terminated[link])
            fresh, info = self.envs.reset(options={"reset_mask": dones})
            observations = observations.copy()
            observations[dones] = fresh[dones]
            self.reset_infos = [
                new or old for new, old in zip(self._split(info), self.reset_infos, strict=True)
            ]
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self.envs if hasattr(self.envs, attr_name) else self.envs.unwrapped
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError(f"cannot set {attr_name}: give settings to gym.make_vec")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise NotImplementedError(f"the links are not objects: call .envs.{method_name} instead")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        envs = self.envs
        while isinstance(envs, VectorWrapper) and not isinstance(envs, wrapper_class):
            envs = envs.env
        return [isinstance(envs, wrapper_class) for _ in self._get_indices(indices)]

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in info.items():
            if isinstance(values, np.ndarray) and f"_{key}" in info:
                for own, valid, value in zip(
                    infos, info[f"_{key}"].tolist(), values.tolist(), strict=True
                ):
                    if valid:
                        own[key] = value
        return infos
