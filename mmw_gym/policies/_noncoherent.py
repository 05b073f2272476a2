"""The noncoherent tracker as a policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmw_gym._option import option
from mmw_gym._radio.radio import Radio
from mmw_gym.tracking._noncoherent.tracker import PATHS, ROUNDS, NoncoherentTracker, check_options


@dataclass(kw_only=True)
class NoncoherentPolicy:
    """Tracks paths from powers alone, and sounds only what is worth its symbols."""

    pilots: float | None = option(
        None, "mean pilots a slot after the first sweep; by default, by need"
    )
    max_paths: int = option(PATHS, "the most paths to hold", search=(1, PATHS))
    max_rounds: int = option(ROUNDS, "the most rounds in a slot", search=(1, ROUNDS))

    def __post_init__(self) -> None:
        check_options(self.pilots, self.max_paths, self.max_rounds)

    def reset(self, radio: Radio, rng: np.random.Generator) -> None:
        self._radio, self._listening = radio, True
        self._tracker = NoncoherentTracker(
            radio, pilots=self.pilots, max_paths=self.max_paths, max_rounds=self.max_rounds, rng=rng
        )

    def act(self, observation: np.ndarray) -> Any:
        radio, tracker = self._radio, self._tracker
        if self._listening:
            heard = radio.read(observation)
            if windows := tracker.update(heard.pilots, heard.symbols_left):
                return radio.probe(windows)
        pair, alarm = tracker.pair, bool(tracker.events)
        self._listening = bool(windows := tracker.next_slot())
        return radio.transmit(*pair, windows, alarm=alarm)
