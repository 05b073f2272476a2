"""A trained agent as plain arrays: it plays with no torch, and is stored with no pickle."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any, Self

import numpy as np
from gymnasium import ActionWrapper, ObservationWrapper
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper

from mmw_gym._channel.paths import Paths
from mmw_gym._files import atomic, write_text
from mmw_gym._link.links import ONLY_LINK
from mmw_gym._link.radio import Radio
from mmw_gym._version import __version__
from mmw_gym.rl._slots import make_controller

FORMAT_VERSION = 1
"""Covers the files, and also the meaning of each way's features and choices."""
SETTINGS_FILE, WEIGHTS_FILE = "agent.json", "weights.npz"
REQUIRED = {"way": str, "activation": str, "options": dict}
MAX_BYTES = 256 * 2**20
ACTIVATIONS: dict[str, Any] = {"Tanh": np.tanh, "ReLU": lambda values: np.maximum(values, 0)}
_ALTERING = (ObservationWrapper, ActionWrapper, VectorObservationWrapper, VectorActionWrapper)


class Agent:
    """A policy that takes the most probable action of a multilayer perceptron.

    Make one with `from_sb3` or `load`. The wrappers scale their features by fixed rules, so there
    is no normaliser to keep.

    Attributes:
        settings: The way to learn and its options, the activation, and notes on the training.
    """

    def __init__(self, settings: dict[str, Any], weights: dict[str, np.ndarray]) -> None:
        self.settings, self._weights = settings, weights
        self._layers = [(weights[f"w{i}"], weights[f"b{i}"]) for i in range(len(weights) // 2)]
        self._activation = settings["activation"]
        controller = make_controller(settings["way"], Radio(), 1, settings["options"])
        self._ends = np.cumsum([0, *controller.choices]).tolist()
        self._has_tracker = hasattr(controller, "estimate")
        self._check(controller.features.shape[1])

    @classmethod
    def from_sb3(cls, model: Any, env: Any, **notes: Any) -> Self:
        """Copy the actor of a Stable-Baselines3 PPO or A2C `MlpPolicy`.

        Args:
            model: The trained model.
            env: What `from_pilots` or `assisted` returned for its training.
            notes: JSON values to keep in `settings`, such as the command that trained it.
        """
        if not hasattr(env, "_loop"):
            raise ValueError(f"env={env}: give what from_pilots or assisted returned")
        policy, normaliser = model.policy, model.get_vec_normalize_env()
        if normaliser is not None and normaliser.norm_obs:
            raise ValueError("the model's observations are normalised: train with norm_obs=False")
        for kind in _ALTERING if (trained_on := model.get_env()) else ():
            if any(trained_on.env_is_wrapped(kind)):
                raise ValueError(
                    f"the model was trained through a wrapper of the kind {kind.__name__}, which "
                    "an agent cannot keep: train on the features and actions as they are"
                )
        if type(policy).__name__ != "ActorCriticPolicy" or list(
            policy.features_extractor.parameters()
        ):
            raise ValueError(
                f"cannot copy a {type(policy).__name__} with a "
                f"{type(policy.features_extractor).__name__}: give a plain MlpPolicy"
            )
        weights = {}
        for i, layer in enumerate([*policy.mlp_extractor.policy_net[::2], policy.action_net]):
            weights[f"w{i}"] = layer.weight.detach().cpu().numpy().T.copy()
            weights[f"b{i}"] = layer.bias.detach().cpu().numpy().copy()
        settings = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "way": env._loop.controller.way,
            "options": env._loop.controller.options,
            "activation": policy.activation_fn.__name__,
            "notes": notes,
        }
        return cls(settings, weights)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open a folder that `save` wrote."""
        return cls(*read(Path(folder)))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `agent.json` and `weights.npz` to `folder`, each atomically."""
        text = json.dumps(self.settings, indent=2) + "\n"
        with atomic(Path(folder, WEIGHTS_FILE)) as scratch:
            np.savez(scratch, **self._weights)  # type: ignore[arg-type]
        write_text(Path(folder, SETTINGS_FILE), text)

    def predict(self, features: np.ndarray) -> np.ndarray:
        """The wrapper's action for its observation, or for a batch of them."""
        values = np.asarray(features, np.float32)
        if values.shape[-1:] != self._layers[0][0].shape[:1]:
            raise ValueError(
                f"an observation of shape {values.shape}, but this agent takes "
                f"{len(self._layers[0][0])} features: wrap the env for the way "
                f"{self.settings['way']!r} with the options {self.settings['options']}"
            )
        for weight, bias in self._layers[:-1]:
            values = ACTIVATIONS[self._activation](values @ weight + bias)
        logits = values @ self._layers[-1][0] + self._layers[-1][1]
        choices = np.empty((*logits.shape[:-1], len(self._ends) - 1), np.int64)
        for i in range(choices.shape[-1]):
            choices[..., i] = logits[..., self._ends[i] : self._ends[i + 1]].argmax(-1)
        return choices

    def reset(self, radio: Radio, rng: np.random.Generator) -> None:
        self._radio = radio
        self._controller = make_controller(self.settings["way"], radio, 1, self.settings["options"])
        self._controller.reset(ONLY_LINK)

    def act(self, observation: np.ndarray) -> np.ndarray:
        controller = self._controller
        if not len(controller.observe(self._radio._observation(observation)[None], ONLY_LINK)):
            controller.command(self.predict(controller.features), ONLY_LINK)
        return controller.actions[0].copy()

    @property
    def estimate(self) -> Any:
        """The tracker's estimate, as a method. An agent with no tracker has none."""
        return self._estimate if self._has_tracker else None

    def _estimate(self) -> Paths:
        return self._controller.estimate(0)

    def _check(self, features: int) -> None:
        if self._activation not in ACTIVATIONS:
            raise ValueError(f"the activation {self._activation!r}: train with Tanh or ReLU")
        size = features
        for weight, bias in self._layers:
            if bias.ndim != 1 or weight.shape != (size, len(bias)):
                break
            if not (np.isfinite(weight).all() and np.isfinite(bias).all()):
                raise ValueError("the weights are not finite: the training diverged; train again")
            size = len(bias)
        else:
            if size == self._ends[-1]:
                return
        raise ValueError(
            f"layers of the shapes {[weight.shape for weight, _ in self._layers]} do not fit the "
            f"spaces of the way {self.settings['way']!r}, which has {features} features and "
            f"{self._ends[-1]} choices: keep the weights with the settings of their own run"
        )


def read(folder: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The settings and the weights in `folder`."""
    settings_file, weights_file = folder / SETTINGS_FILE, folder / WEIGHTS_FILE
    if not (settings_file.is_file() and weights_file.is_file()):
        raise ValueError(f"{folder} lacks {SETTINGS_FILE} or {WEIGHTS_FILE}: give a run's folder")
    try:
        with zipfile.ZipFile(weights_file) as archive:
            size = sum(item.file_size for item in archive.infolist()) + settings_file.stat().st_size
        if size > MAX_BYTES:
            raise ValueError(f"it holds {size:,} bytes, over the limit of {MAX_BYTES:,}")
        settings = json.loads(settings_file.read_bytes())
        if settings["format_version"] != FORMAT_VERSION:
            raise ValueError(f"its format_version is {settings['format_version']!r}, not 1")
        settings |= {key: kind(settings[key]) for key, kind in REQUIRED.items()}
        with np.load(weights_file, allow_pickle=False) as arrays:
            names = [f"{kind}{i}" for i in range(max(len(arrays) // 2, 1)) for kind in "wb"]
            return settings, {name: arrays[name].astype(np.float32) for name in names}
    except (ValueError, KeyError, TypeError, MemoryError, zipfile.BadZipFile) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(
            f"cannot read the agent in {folder}: {cause}; "
            "give the files as training wrote them, or upgrade mmw-gym if they are newer"
        ) from None
