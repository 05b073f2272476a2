"""Every policy's result on every scenario, and its difference from a baseline."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

from mmw_gym._envs.settings import Settings
from mmw_gym._envs.values import assignments, plain
from mmw_gym._evaluation.report import LABELS, Report
from mmw_gym._studies.job import Failure
from mmw_gym._studies.point import Point
from mmw_gym._studies.runner import Outcome
from mmw_gym._studies.tuning import notes
from mmw_gym._version import __version__

FORMAT_VERSION = 2
ALL_SWEEPS = "all sweeps"

Entry = dict[str, Any]


class _Headline(NamedTuple):
    title: str
    best: Any
    best_in_words: str


HEADLINES = {
    "rate_ratio": _Headline("Rate ratio", max, "highest"),
    "capacity_ratio": _Headline("Capacity ratio", max, "highest"),
    "beam_loss_db": _Headline("Beam loss in dB", min, "lowest"),
}
"""The metrics that get a table of their own and a figure."""


@dataclass(frozen=True)
class Leaderboard:
    """Every policy on every scenario.

    Attributes:
        points: By scenario, then by policy as it was listed.
        labels: What tables and figures call each of those policies.
        outcomes: What came of each point.
        baseline: The policy that paired differences are taken from.
        stand_ins: Those that take its place, by preference, where the radio rules it out.
        overrides: The settings changed in every scenario.
    """

    points: dict[str, dict[str, Point]]
    labels: dict[str, str]
    outcomes: dict[Point, Outcome]
    baseline: str
    stand_ins: list[str]
    episodes: int
    seed: int
    split: str | None
    overrides: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "episodes": self.episodes,
            "seed": self.seed,
            "split": self.split,
            "baseline": self.baseline,
            "overrides": {name: plain(value) for name, value in self.overrides.items()},
            "results": self.every_entry,
        }

    @property
    def headlines(self) -> list[str]:
        """Those that apply. Points of format 1 have no beam loss."""
        return [name for name in HEADLINES if name == "rate_ratio" or self.scenarios_with(name)]

    @cached_property
    def radios(self) -> dict[str, list[str]]:
        """The scenarios of each kind of radio."""
        radios = defaultdict(list)
        for scenario, row in self.points.items():
            radios[_radio(row[self.baseline].settings)].append(scenario)
        return dict(radios)

    def scenarios_with(self, metric: str) -> list[str]:
        return [
            name
            for names in self.radios.values()
            for name in names
            if any(value_of(entry["scores"], metric) is not None for entry in self.entries[name])
        ]

    def too_short(self, scenarios: Collection[str], metric: str) -> list[str]:
        """A warning, if some of these scenarios' intervals are unreliable. It says which."""
        short = [
            short_name(name)
            for name in scenarios
            if any(metric in x["scores"]["too_short"] for x in self.entries[name] if x["scores"])
        ]
        where = f" on {', '.join(short)}" * (len(short) < len(scenarios))
        return [f"{notes.TOO_SHORT.removesuffix('.')}{where}."] * bool(short)

    def notes(self, scenarios: Collection[str]) -> list[str]:
        """What a table or figure of these scenarios must say of its policies."""
        entries = [entry for name in scenarios for entry in self.entries[name]]
        said = notes.notes(
            (x["label"], short_name(x["scenario"]), self.points[x["scenario"]][x["policy"]])
            for x in entries
            if x["scores"]
        )
        return said + [notes.NOT_APPLICABLE] * any(x["status"] == "n/a" for x in entries)

    def _baseline_on(self, scenario: str) -> str:
        for policy in self.baseline, *self.stand_ins:
            outcome = self.outcomes[self.points[scenario][policy]]
            if not (isinstance(outcome, Failure) and outcome.unsuitable):
                return policy
        return self.baseline

    def baselines(self, scenarios: Collection[str]) -> str:
        """The baseline and its stand-ins on these scenarios, in words."""
        used = sorted(dict.fromkeys(map(self._baseline_on, scenarios)), key=self.baseline.__ne__)
        first, *others = (self.labels[policy] for policy in used)
        return first + f" (where that is n/a, from {' or '.join(others)})" * bool(others)

    @property
    def versions(self) -> list[str]:
        """Those that made the points, which are others than this one where points were kept."""
        made = {entry["scores"]["version"] for entry in self.every_entry if entry["scores"]}
        return sorted(made) or [__version__]

    @property
    def conditions(self) -> str:
        counts = {point.episodes for point in self.outcomes}
        episodes = f"{self.episodes:,} episodes"
        if counts != {self.episodes}:
            episodes = f"{episodes} or every pass" if self.episodes in counts else "every pass"
        version = f"mmw-gym {' and '.join(self.versions)}"
        changes = ({"split": self.split} if self.split else {}) | self.overrides
        return ", ".join([episodes, f"seed {self.seed}", version, *assignments(changes)])

    @property
    def every_entry(self) -> list[Entry]:
        return [entry for entries in self.entries.values() for entry in entries]

    @cached_property
    def entries(self) -> dict[str, list[Entry]]:
        return {
            scenario: [
                {"scenario": scenario, "policy": policy, "baseline": self._baseline_on(scenario)}
                | {"label": self.labels[policy], "split": point.split_played}
                | _options(point)
                | _entry(self.outcomes[point], self.outcomes[row[self._baseline_on(scenario)]])
                for policy, point in row.items()
            ]
            for scenario, row in self.points.items()
        }


def short_name(scenario: str) -> str:
    """The ids share a prefix, which a narrow column can do without."""
    rest = scenario.removeprefix("MmwTrack")
    return rest.removesuffix("-v0") or scenario if rest != scenario else scenario


def _radio(settings: Settings) -> str:
    """The arrays, and what sets their beams or pilots apart."""
    if settings.sweeps:
        return "Measured sweeps"
    arrays = "Linear" if settings.is_linear else "Panels"
    if settings.chains != (1, 1):
        return f"{arrays}, hybrid"
    if settings.beamforming != "codebook":
        return f"{arrays}, own beams"
    pilots = {"coherent": "phase", "offset": "offset"}.get(settings.measurement, "power")
    return f"{arrays}, {pilots}"


def _options(point: Point) -> Entry:
    search = point.tuning and asdict(point.tuning)
    return {
        "tuned": {name: plain(value) for name, value in point.tuned.items()},
        "options_from": notes.origin(point),
        "tuning": search and {k: v for k, v in search.items() if k not in ("options", "channels")},
    }


def _entry(outcome: Outcome, baseline: Outcome) -> Entry:
    if isinstance(outcome, Failure):
        status = "n/a" if outcome.unsuitable else "cannot run"
        return {"status": status, "scores": None, "difference": None, "error": outcome.reason}
    difference = None
    if isinstance(baseline, Report) and baseline is not outcome:
        difference = outcome.compare(baseline)
    scores = outcome.to_dict()
    return {"status": "scored", "scores": scores, "difference": difference, "error": None}


def value_of(scores: dict[str, Any] | None, metric: str) -> float | None:
    return scores[metric] if scores else None


def arm_of(scores: dict[str, Any] | None, metric: str) -> float | None:
    if not scores or scores[f"{metric}_ci"] is None:
        return None
    return max(abs(end - scores[metric]) for end in scores[f"{metric}_ci"])


def shown(entry: Entry, part: str, metric: str) -> str:
    value, arm, decimals = (
        value_of(entry[part], metric),
        arm_of(entry[part], metric),
        LABELS[metric][1],
    )
    if value is None:
        return "–"
    text = f"{value:{'+' if part == 'difference' else ''}z.{decimals}f}".replace("-", "−")
    # No-break spaces keep a narrow cell on one line.
    return text if arm is None else f"{text}\xa0±\xa0{arm:.{decimals}f}"
