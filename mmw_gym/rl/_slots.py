"""Folding the rounds of a slot into one step, for one link or many."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import spaces

from mmw_gym import _checks
from mmw_gym._channel.replay import slot_power
from mmw_gym._link import layout, rounds
from mmw_gym._link.links import Links, as_actions, check_choices
from mmw_gym._link.radio import Radio
from mmw_gym._link.truth import error_and_power, genie_rates
from mmw_gym.rl._controller import FEATURE_BOUND, Controller

WAYS = ("pilots", "assisted")
Play = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Plays one round: from actions and the links that take part, to observations and rewards."""


def make_controller(way: str, radio: Radio, count: int, options: dict[str, Any]) -> Any:
    # Imported on use: the assisted one brings the whole tracker.
    if _checks.choice("way to learn", way, WAYS) == "pilots":
        from mmw_gym.rl._pilots import PilotController

        _checks.names("option", options, ["history"])
        return PilotController(radio, count, **options)
    from mmw_gym.rl._assisted import AssistedController

    _checks.names("option", options, [])
    return AssistedController(radio, count)


@dataclass(frozen=True)
class Task:
    """A way to learn, its options, and the reward."""

    way: str
    reward: str
    pilot_price: float = 0.0
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rewards = ["rate", "regret", *(["nmse"] if self.way == "assisted" else [])]
        _checks.choice("reward", self.reward, rewards)
        _checks.number("pilot_price", self.pilot_price, 0, 1e3)


class SlotLoop:
    """Plays a controller's rounds until every link waits for the agent, and adds up the reward."""

    def __init__(self, task: Task, links: Links) -> None:
        count = len(links.state.counters)
        self._task, self._links = task, links
        self.controller: Controller = make_controller(task.way, links.radio, count, task.options)
        size = self.controller.features.shape[1]
        self.observation_space = spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (size,), np.float32)
        self.action_space = spaces.MultiDiscrete(self.controller.choices)
        self._genie = np.zeros(links.state.gain.shape[:2] if task.reward == "regret" else 0)
        self._mean_power = np.ones(count)
        self._rate, self._pilots = np.zeros(count), np.zeros(count, np.int64)
        self._alarm = np.zeros(count, bool)

    def start(self, play: Play, observations: np.ndarray, links: np.ndarray) -> None:
        """Begin the episodes that `links` have just been reset to."""
        radio, state = self._links.radio, self._links.state
        for link in links:
            slots = state.counters[link, rounds.N_SLOTS]
            truth = state.gain[link, :slots], state.aod[link, :slots], state.aoa[link, :slots]
            if self._task.reward == "regret":
                self._genie[link, :slots] = genie_rates(radio._hardware, *truth)
            elif self._task.reward == "nmse":
                self._mean_power[link] = slot_power(*truth, radio.n_tx, radio.n_rx).mean() or 1.0
        self.controller.reset(links)
        self._rate[links], self._alarm[links] = 0, False
        self._pilots[links] = state.counters[links, rounds.PILOTS]
        self._run(play, self.controller.observe(observations, links))

    def step(self, play: Play, choices: Any, links: np.ndarray) -> np.ndarray:
        """Play one slot on `links`. Returns every link's reward."""
        choices = as_actions(choices, (len(self._rate), len(self.action_space.nvec)))
        check_choices(choices[links], self.action_space.nvec)
        slots = self._links.state.counters[links, rounds.SLOT]
        self._rate[:], self._pilots[:], self._alarm[:] = 0, 0, False
        self.controller.command(choices, links)
        error = self._run(play, links)
        if self._task.reward == "nmse":
            return -error / self._mean_power - self._task.pilot_price * self._pilots
        rewards = self._rate.copy()
        if self._task.reward == "regret":
            rewards[links] -= self._genie[links, slots]
        return rewards

    def info(self) -> dict[str, np.ndarray]:
        """About the latest step, for every link."""
        return {
            "slot": self._links.state.counters[:, rounds.SLOT].copy(),
            "rate": self._rate.copy(),
            "pilots": self._pilots.copy(),
            "alarm": self._alarm.copy(),
        }

    def _run(self, play: Play, links: np.ndarray) -> np.ndarray:
        """Returns ‖Ĥ − H‖² in the slots that ended, if the reward needs it."""
        controller, counters = self.controller, self._links.state.counters
        error = np.zeros(len(counters))
        while len(links):
            if self._task.reward == "nmse":
                for link in links[controller.actions[links, layout.KIND] == layout.TRANSMIT]:
                    error[link] = self._error(link)
            observations, rewards = play(controller.actions, links)
            self._rate += rewards
            self._pilots[links] += counters[links, rounds.PILOTS]
            self._alarm[links] |= counters[links, rounds.ALARM] > 0
            links = controller.observe(observations, links)
            links = links[~self._links.finished[links]]
        return error

    def _error(self, link: int) -> float:
        radio, state, controller = self._links.radio, self._links.state, self.controller
        assert hasattr(controller, "estimate")
        estimate = controller.estimate(link).channel(radio.n_tx, radio.n_rx)
        truth = state.gain[link], state.aod[link], state.aoa[link]
        return error_and_power(estimate, *truth, state.counters[link, rounds.SLOT])[0]
