"""The paths that the tracker holds: how they move, learn from a round, and come and go."""

import math
from typing import NamedTuple

import numpy as np

from mmw_gym._radio.radio import Radio
from mmw_gym.tracking._noncoherent import choice, cloud, motion, readings
from mmw_gym.tracking._noncoherent.cloud import N_FIELDS, NORMALS, PARTICLES
from mmw_gym.tracking._noncoherent.lobes import Lobes
from mmw_gym.tracking._noncoherent.readings import NOISE, SIGNAL, Errors, Z
from mmw_gym.tracking._noncoherent.ripple import Ripple
from mmw_gym.tracking._noncoherent.search import SearchMap

BIRTH_SIGMAS = 3.5  # a pilot this far above the paths held starts one; noise does so once in 10⁴
BIRTH_CHANCE = 0.15  # and so does one that leaves the map this sure of a path
WEAKEST = 0.15  # of the lead's amplitude: a weaker path is lost in its sidelobes
FORGOTTEN = 0.115  # of the lead's amplitude: a path whose level falls below it is dropped
SAME = 0.7  # two paths are one if each keeps this much of its amplitude on the other's pair
DIMMED, RETURNED = 0.5, 0.7  # shares of a path's level: 6 dB and 3 dB below it
LEAST_SNR = 2.0  # a round that could not hear a path this well leaves it as it is
DISPLACED = 18  # of the lead's particles in each slot, by `motion.displace`
_STUDENT_DOF = 4  # of a round's likelihood: heavy tails, so that no one round decides
_COMPARED = 16  # the most pilots of a round that enter it
_OFF_CENTRE = 0.8  # the amplitude that a new path keeps on the pilot which heard it best
_UNEXPLAINED_SIGMAS = 1.5  # a pilot that a newcomer leaves this high may still start another
_WORTH_KEEPING = 0.8, 0.2  # the weights of amplitude and level, when a path must give way
_FIRST_PARTICLES = 2 * PARTICLES  # a new path may be anywhere in a beam
_STRETCH = NORMALS * PARTICLES
_POOL = 4 * _STRETCH


class Event(NamedTuple):
    """A path that "appeared", "dimmed" or "returned", and the directions of its best pair."""

    kind: str
    tx: int
    rx: int


class Belief:
    """A cloud of particles for each path found, and a map of those not found.

    Amplitudes `z` are in units of σ, and their `pairs` are `[(tx, rx), pilots]`.

    Attributes:
        clouds: `[paths, N_FIELDS, PARTICLES]`.
        lead: The path that the serving pair hears best.
        pair: The directions to serve on, as last chosen.
        events: What changed in this slot.
    """

    def __init__(
        self,
        radio: Radio,
        lobes: tuple[Lobes, Lobes],
        errors: Errors,
        max_paths: int,
        rng: np.random.Generator,
    ) -> None:
        (self.tx, self.rx), self.errors = lobes, errors
        self._prior = motion.MEASURED if radio.measured else motion.KNOWN
        self._ripple = Ripple(self.tx.n_narrow, self.rx.n_narrow) if radio.measured else None
        self.search = SearchMap(self.tx, self.rx, 10 ** (radio.snr_db / 10))
        self.clouds, self.lead = np.empty((0, N_FIELDS, PARTICLES)), 0
        self.events: list[Event] = []
        self._gains = self.tx.gain, self.rx.gain
        self._grids = np.array([self.tx.grid, self.rx.grid], float)
        self._max_paths, self._rng = max_paths, rng
        self._pool = rng.standard_normal(_POOL)
        self._starts: list[int] = []
        self._dimmed: list[bool] = []
        self._heard = self._nothing = np.empty((4, 0))
        self._slot, self.pair, self._rate = 0, (0, 0), 0.0

    def advance(self) -> None:
        """Go on to the next slot."""
        if self._heard.size and len(self.clouds) > 1:
            self._prune()
        self._heard, self.events = self._nothing, []
        self._slot += 1
        clouds, prior = self.clouds, self._prior
        scales = motion.next_scales(clouds, self.lead, *prior[:3], self._normals())
        motion.move(clouds, self.lead, scales, self._grids, *prior[3:], self._normals())
        motion.fade(clouds, scales)
        lead = clouds[self.lead]
        motion.displace(lead, self._grids, *self._gains, self.pair, DISPLACED, self._normals())
        lost = lead[cloud.LEVEL].mean() ** 2 if self._dimmed[self.lead] else 0.0
        self.search.advance(self.pair[0], self._rate, lost)

    def update(self, pairs: np.ndarray, z: np.ndarray, repeats: np.ndarray) -> None:
        """Take in a round: the lead first, and new paths last."""
        errors, clouds = tuple(self.errors), self.clouds
        if self._ripple:
            z = z / self._ripple.gain[pairs[0], pairs[1]]
        rows = readings.read(z, repeats, errors)
        heard = np.concatenate([pairs, rows[SIGNAL : NOISE + 1]])
        if self._ripple:
            heard[2] *= self._ripple.gain[pairs[0], pairs[1]]
        self._heard = np.concatenate([self._heard, heard], axis=1) if self._heard.size else heard
        moments = cloud.expect(clouds, *self._gains, pairs)
        amplitudes = [now for now, _ in cloud.amplitudes(clouds).tolist()]
        for path in sorted(range(len(clouds)), key=self.lead.__ne__):
            own, var, best_snr = readings.own_amplitudes(
                rows, moments, path, amplitudes[path], errors
            )
            if best_snr > LEAST_SNR:
                self._correct(clouds[path], pairs, own, var)
                moments[path] = cloud.expect(clouds[path : path + 1], *self._gains, pairs)[0]
        if len(clouds):
            self.errors = self.errors.learnt(rows, moments, amplitudes[self.lead])
        moments = self._find(pairs, rows, moments)
        if self._ripple:
            peak = cloud.amplitudes(self.clouds)[self.lead, 0]
            self._ripple.learn(pairs, z, moments, peak, self.errors)
        self._note_events()

    def log_likelihood(self, pairs: np.ndarray, z: np.ndarray) -> float:
        """Of a round that it has yet to take in, by Student's t with the moments of its draws."""
        strongest, errors = z.argsort()[-_COMPARED:], self.errors
        pairs, z = pairs.take(strongest, axis=1), z[strongest]
        power, _ = choice.draw(self.clouds, *self._gains, pairs, self._normals())
        drawn = np.sqrt(power + errors.floor)
        mean = drawn.mean(axis=1)
        drawn -= mean[:, None]
        var = errors.scatter + (errors.roughness * z) ** 2 + (errors.misfit * z[-1]) ** 2 / 2
        cov = drawn @ drawn.T / choice.DRAWS + np.diag(var + 1e-6 * (1 + power.max()))
        distance = (z - mean) @ np.linalg.solve(cov, z - mean) / _STUDENT_DOF
        return -(np.linalg.slogdet(cov)[1] + (len(z) + _STUDENT_DOF) * math.log1p(distance)) / 2

    def choose_pair(self) -> choice.Candidates:
        """Draw channels from the belief, and choose the pair to serve on."""
        tx, rx, errors = self.tx, self.rx, self.errors
        pairs, self._path_pairs = choice.shortlist(
            self.clouds, self.lead, tx.best, rx.best, tx.flanks, rx.flanks
        )
        ripple = np.ones(pairs.shape[1])
        if self._ripple:
            at_tx, at_rx = self._cells(self.lead)
            pairs = self._ripple.with_best(pairs, tx.gain[at_tx], rx.gain[at_rx])
            ripple = self._ripple.gain[pairs[0], pairs[1]]
        power, parts = choice.draw(self.clouds, *self._gains, pairs, self._normals())
        amplitude = choice.add_roughness(
            power, pairs, ripple, self._heard, errors.floor, errors.roughness, self._normals()
        )
        candidates = choice.Candidates(pairs, amplitude, *choice.regrets(amplitude))
        self.lead = int(parts[:, candidates.serve].argmax())
        self.pair, self._rate = candidates.pair, candidates.rate
        return candidates

    def _cells(self, path: int) -> list[int]:
        """Where one particle of the path lies at each end."""
        return self.clouds[path, cloud.CELL : cloud.CELL + 2, PARTICLES // 2].astype(int).tolist()

    def _normals(self) -> np.ndarray:
        """A random stretch of the pool: drawing every normal afresh would take most of a slot."""
        if not self._starts:
            self._starts = self._rng.integers(_POOL - _STRETCH, size=256).tolist()
        start = self._starts.pop()
        return self._pool[start : start + _STRETCH].reshape(NORMALS, PARTICLES)

    def _correct(
        self, particles: np.ndarray, pairs: np.ndarray, z: np.ndarray, var: np.ndarray
    ) -> None:
        weights = cloud.weigh(particles, *self._gains, pairs, z, var)
        cloud.resample(particles, weights, self._grids, self._normals())

    def _find(self, pairs: np.ndarray, rows: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Start a path at each narrow pilot that is far too strong, and tell the map the rest.

        A weaker path must first build up its odds there, over several pilots if need be. Returns
        the new `moments`.
        """
        errors = tuple(self.errors)
        tried: list[int] = []
        if not len(self.clouds):
            moments = self._add(pairs, rows, moments, int(rows[SIGNAL].argmax()))
        top = cloud.amplitudes(self.clouds)[self.lead, 0]
        score, known = readings.excess_sigmas(rows, moments, top, errors)
        while (at := self._strongest(pairs, rows, score, BIRTH_SIGMAS, top, tried)) is not None:
            moments = self._add(pairs, rows, moments, at)
            score, known = readings.excess_sigmas(rows, moments, top, errors)
        chances = self.search.update(pairs, rows[Z], known)
        while (at := self._strongest(pairs, rows, chances, BIRTH_CHANCE, top, tried)) is not None:
            moments = self._add(pairs, rows, moments, at)
            chances *= readings.excess_sigmas(rows, moments, top, errors)[0] > _UNEXPLAINED_SIGMAS
        return moments

    def _strongest(
        self,
        pairs: np.ndarray,
        rows: np.ndarray,
        score: np.ndarray,
        least: float,
        top: float,
        tried: list[int],
    ) -> int | None:
        """The pilot with the highest `score` over `least` that may start a path. It is `tried`."""
        scores = score.tolist()
        if max(scores) <= least or len(tried) == self._max_paths:
            return None
        for at in sorted(
            np.flatnonzero(score > least).tolist(), key=scores.__getitem__, reverse=True
        ):
            narrow = pairs[0, at] < self.tx.n_narrow and pairs[1, at] < self.rx.n_narrow
            if narrow and rows[SIGNAL, at] > WEAKEST * top and at not in tried:
                tried.append(at)
                return at
        return None

    def _add(self, pairs: np.ndarray, rows: np.ndarray, moments: np.ndarray, at: int) -> np.ndarray:
        """Start a path under the pilot `at`, and return the new `moments`.

        If there is no room, the path least worth keeping gives way.
        """
        clouds, rng = self.clouds, self._rng
        known = self.errors.floor + (moments[:, 0, at] ** 2).sum()
        amplitude = math.sqrt(max(rows[SIGNAL, at] ** 2 - known, 1e-4)) / _OFF_CENTRE
        tx, rx = pairs[:, at].tolist()
        ends = (
            self.tx.footprint(tx, _FIRST_PARTICLES, rng),
            self.rx.footprint(rx, _FIRST_PARTICLES, rng),
        )
        places = np.stack(ends, axis=1).reshape(4, _FIRST_PARTICLES)
        born = motion.new_cloud(
            places, amplitude, clouds[self.lead] if len(clouds) else None, self._prior, rng
        )
        cloud.locate(born, self._grids)
        its = cloud.expect(born[None, :, :PARTICLES].copy(), *self._gains, pairs)
        own, var, _ = readings.own_amplitudes(
            rows, np.concatenate([its, moments]), 0, amplitude, tuple(self.errors)
        )
        near = its[0, 2] >= 0.1 * its[0, 2].max()
        self._correct(born, pairs.compress(near, axis=1), own[near], var[near])
        born = born[:, :PARTICLES]
        if len(clouds) < self._max_paths:
            self.clouds = np.concatenate([clouds, born[None]])
            self._dimmed.append(False)
        else:
            worth = cloud.amplitudes(clouds) @ _WORTH_KEEPING
            weakest = int(worth.argmin())
            if worth[weakest] > amplitude and not self._dimmed[weakest]:
                return moments
            clouds[weakest], self._dimmed[weakest] = born, False
        self.search.found(tx, rx)
        if self._slot:
            self.events.append(Event("appeared", tx, rx))
        return cloud.expect(self.clouds, *self._gains, pairs)

    def _note_events(self) -> None:
        """Note the paths that have dimmed or returned."""
        for path, (now, level) in enumerate(cloud.amplitudes(self.clouds).tolist()):
            dimmed = now < (RETURNED if self._dimmed[path] else DIMMED) * level
            if dimmed != self._dimmed[path]:
                self._dimmed[path] = dimmed
                cells = self._cells(path)
                tx, rx = int(self.tx.best[cells[0]]), int(self.rx.best[cells[1]])
                self.events.append(Event("dimmed" if dimmed else "returned", tx, rx))

    def _prune(self) -> None:
        """Drop the paths that have faded for good, and the weaker of two that have met."""
        sizes = cloud.amplitudes(self.clouds).tolist()
        heard = cloud.expect(self.clouds, *self._gains, self._path_pairs)[:, 0].tolist()
        kept = [self.lead]
        for a in sorted(range(len(sizes)), key=sizes.__getitem__, reverse=True):
            if max(sizes[a]) > FORGOTTEN * sizes[self.lead][0] and not any(
                heard[a][b] >= SAME * heard[a][a] and heard[b][a] >= SAME * heard[b][b]
                for b in kept
            ):
                kept.append(a)
        if len(kept) < len(sizes):
            self.clouds, self.lead = self.clouds[kept], 0
            self._dimmed = [self._dimmed[path] for path in kept]
