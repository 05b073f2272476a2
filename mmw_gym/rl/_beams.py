"""Learning own beams: the agent sets the phases of the data beam and of each pilot's.

Each beam is the *centre* beam times exp(j Σ aₖ Pₖ), where the Pₖ are Legendre polynomials across
the panel and the aₖ are the action. Degree 1 steers, and degree 2 widens.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import Legendre
from scipy.linalg import block_diag

from mmw_gym._radio import layout
from mmw_gym._radio.codebook import Codebook, Unsuitable
from mmw_gym._radio.coding import coding_of
from mmw_gym._radio.layout import Pattern
from mmw_gym._radio.messages import Beams, Window
from mmw_gym._radio.radio import Radio
from mmw_gym.rl._controller import FEATURE_BOUND, Controller

# The features are these, each pilot's amplitude and phase against the centre's, and the last aₖ.
RADIO_SNR, SWEPT, AGE, LEVEL, FALL, HEAD = range(6)
EDGE_PHASE = np.pi / 2
"""Of aₖ = 1 at the panel's edge. At degree 1 it steers by half a beamwidth."""
SWEEP_ABOVE = 0.5
"""The action's last entry asks for a sweep above this, so an untrained agent seldom does."""
USUAL_LEVEL = 1.5
"""A level is log₁₀(1 + SNR)."""
AGE_RATE = 0.02
"""The age rises towards 2 by this share of the rest in each slot."""


class BeamController(Controller):
    """The controller of `own_beams`. A slot is one round.

    Its `terms` are the numbers of polynomials at the two ends, which fix its spaces.
    """

    flag = SWEPT

    def __init__(
        self, radio: Radio, count: int, pilots: int, degree: int, terms: list[int]
    ) -> None:
        self._pilots, self._degree, self._terms = pilots, degree, terms
        self._check(radio)
        self.features = np.zeros((count, self.n_features(pilots, degree, terms)), np.float32)
        f, w = np.ones(radio.n_tx), np.ones((1 + pilots, radio.n_rx))
        tracking = radio.transmit(f, w[0], [Beams(f, w)])
        sweeping = radio.transmit(f, w[0], [Window(Pattern.SWEEP)], alarm=True)
        self._templates = {k: np.array([tracking[k], sweeping[k]]) for k in ("codes", "beams")}
        self.actions = {key: np.repeat(part[None], count, 0) for key, part in tracking.items()}
        self._centre = np.zeros((count, radio.n_tx + radio.n_rx), complex)
        """f and w, end to end."""
        self._swept_level = np.zeros(count)

    @staticmethod
    def n_features(pilots: int, degree: int, terms: list[int]) -> int:
        return HEAD + 2 * pilots + (1 + pilots) * sum(terms)

    @staticmethod
    def n_actions(pilots: int, degree: int, terms: list[int]) -> int:
        return (1 + pilots) * sum(terms) + 1

    def reset(self, radio: Radio, links: np.ndarray) -> None:
        self._check(radio)
        self.features[links] = 0
        self.features[links, RADIO_SNR], self.features[links, SWEPT] = (radio.snr_db - 20) / 20, 1

    def command(self, radio: Radio, choices: np.ndarray, links: np.ndarray) -> None:
        phases, steers = _phases(radio.tx, radio.rx, self._degree)
        sweeps, given = choices[links, -1] > SWEEP_ABOVE, choices[links, :-1]
        self.features[links, SWEPT], self.features[links, HEAD + 2 * self._pilots :] = sweeps, given
        given = given.reshape(len(links), 1 + self._pilots, len(phases))
        # Only steering lasts: otherwise the agent's exploration would soon scatter the centre.
        step = np.zeros((len(links), 1, len(phases)))
        step[:, 0, steers] = given[:, 0, steers]
        pilots = step + given[:, 1:] + _pilot_offsets(self._pilots, steers, len(phases))
        coefficients = np.concatenate([given[:, :1], step, pilots], 1)
        beams = self._centre[links, None] * np.exp(1j * (coefficients @ phases))
        self._centre[links] = beams[:, 1]

        rows = np.r_[0, coding_of(radio).data_rows + np.arange(1 + self._pilots)]
        parts = np.stack([beams.real, beams.imag], -1)
        for end, weights in zip(("tx", "rx"), np.split(parts, [radio.n_tx], 2), strict=True):
            self.actions[end][links[:, None], rows] = weights
        for key, templates in self._templates.items():
            self.actions[key][links] = templates[sweeps.astype(int)]

    def observe(self, radio: Radio, observations: np.ndarray, links: np.ndarray) -> np.ndarray:
        swept = self.features[links, SWEPT] > 0
        if swept.any():
            self._after_sweep(radio, observations, links[swept])
        if not swept.all():
            self._after_pilots(radio, observations, links[~swept])
        return links[:0]

    def _after_sweep(self, radio: Radio, observations: np.ndarray, links: np.ndarray) -> None:
        """Centre on its strongest pair."""
        pairs = coding_of(radio).sweep
        amplitudes = np.abs(_pilots_over_noise(radio, observations, links, pairs.shape[1]))
        tx, rx = pairs[:, amplitudes.argmax(1)]
        self._centre[links] = np.hstack([radio.tx.weights[tx], radio.rx.weights[rx]])
        self.features[links, AGE:] = 0
        self.features[links, LEVEL] = self._swept_level[links] = _level(amplitudes.max(1))

    def _after_pilots(self, radio: Radio, observations: np.ndarray, links: np.ndarray) -> None:
        heard = _pilots_over_noise(radio, observations, links, 1 + self._pilots)
        features, amplitudes = self.features[links], np.abs(heard)
        power = 1 + np.mean(amplitudes**2, 1, keepdims=True)
        leads = 2 * (amplitudes[:, 1:] - amplitudes[:, :1]) / np.sqrt(power)
        quadratures = (heard[:, 1:] * heard[:, :1].conj()).imag / power
        features[:, HEAD : HEAD + 2 * self._pilots] = np.hstack([leads, quadratures])
        features[:, AGE] += AGE_RATE * (2 - features[:, AGE])
        features[:, LEVEL] = _level(amplitudes[:, 0])
        features[:, FALL] = 2 * np.tanh(features[:, LEVEL] - self._swept_level[links])
        self.features[links] = features.clip(-FEATURE_BOUND, FEATURE_BOUND)

    def _check(self, radio: Radio) -> None:
        terms = options_for(radio, self._pilots, self._degree)["terms"]
        if terms != self._terms:
            raise Unsuitable(
                f"the agent sets {self._terms} terms of the phases at (tx, rx), and these arrays "
                f"have {terms}: give arrays with rows and columns like those of its training"
            )
        if self._pilots >= radio.max_beams:
            raise Unsuitable(
                f"max_beams={radio.max_beams}, but {self._pilots} pilots and the centre's need "
                f"{self._pilots + 1}: raise max_beams, or give fewer pilots"
            )


def options_for(radio: Radio, pilots: int | None, degree: int) -> dict[str, Any]:
    """The controller's options. By default there is a pilot to each side, along each axis."""
    if radio.beamforming == "codebook":
        raise Unsuitable(
            "own beams need beamforming=phase or any, and this radio has only its codebook: "
            "set beamforming, or use MmwTrackHybrid-v0 or MmwTrackPlanar-v0"
        )
    ends = [_polynomials(book, degree) for book in (radio.tx, radio.rx)]
    if not (axes := sum(np.count_nonzero(degrees == 1) for _, degrees in ends)):
        raise Unsuitable("one antenna at each end has no phases to set: give larger arrays")
    terms = [len(degrees) for _, degrees in ends]
    return {"pilots": 2 * axes if pilots is None else pilots, "degree": degree, "terms": terms}


@lru_cache(maxsize=16)
def _polynomials(book: Codebook, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Each Pₖ at each antenna, `[term, antenna]`, and its degree."""
    assert book.array is not None
    columns, rows = book.array.columns, book.array.rows
    across, up = ((2 * np.arange(n) + 1) / n - 1 for n in (columns, rows))
    orders = [(i, j) for i, j in np.ndindex(columns, rows) if 0 < i + j <= degree]
    orders.sort(key=lambda order: (sum(order), order[1]))
    panel = [np.outer(Legendre.basis(j)(up), Legendre.basis(i)(across)) for i, j in orders]
    values = np.tile(np.reshape(panel, (len(orders), rows * columns)), book.array.panels)
    return values, np.array([i + j for i, j in orders])


@lru_cache(maxsize=16)
def _phases(tx: Codebook, rx: Codebook, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """What each aₖ = 1 adds to the phases of f and w, `[term, antenna]`; and the k that steer."""
    values, degrees = zip(*(_polynomials(book, degree) for book in (tx, rx)), strict=True)
    return EDGE_PHASE * block_diag(*values), np.flatnonzero(np.concatenate(degrees) == 1)


def _pilot_offsets(pilots: int, steers: np.ndarray, n_terms: int) -> np.ndarray:
    """The aₖ of pilots whose action is 0: to one side and the other, along each axis in turn.

    Pilots that all began on the centre would tell nothing, and so give learning nothing to improve.
    """
    offsets, pilot = np.zeros((pilots, n_terms)), np.arange(pilots)
    offsets[pilot, steers[pilot // 2 % len(steers)]] = 1 - 2 * (pilot % 2)
    return offsets


def _pilots_over_noise(
    radio: Radio, observations: np.ndarray, links: np.ndarray, count: int
) -> np.ndarray:
    """y/σ of a round's first `count` pairs, `[link, pair]`."""
    first, size, coding = layout.OBSERVATION_HEAD, layout.PILOT_SIZE, coding_of(radio)
    fields = observations[links, first : first + count * size].astype(float)
    values = fields[:, layout.REAL :: size] + 1j * fields[:, layout.IMAG :: size]
    return values * (coding.pilot_scale / coding.noise_std)


def _level(amplitudes: np.ndarray) -> np.ndarray:
    return np.minimum(np.log10(1 + amplitudes**2) - USUAL_LEVEL, FEATURE_BOUND)
