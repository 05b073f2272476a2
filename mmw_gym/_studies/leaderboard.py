"""A benchmark's results as JSON, Markdown and a figure."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym._envs.values import assignments, plain, shorten
from mmw_gym._evaluation.report import LABELS, Report
from mmw_gym._studies import figures
from mmw_gym._studies.job import Failure
from mmw_gym._studies.runner import Outcome
from mmw_gym._studies.tables import escape, markdown_table
from mmw_gym._version import __version__

FORMAT_VERSION = 1
_COLUMNS = {
    "Rate ratio": ("scores", "rate_ratio"),
    "Δ rate ratio": ("difference", "rate_ratio"),
    "Rate": ("scores", "rate"),
    "NMSE (dB)": ("scores", "nmse_db"),
    "Δ NMSE (dB)": ("difference", "nmse_db"),
    "Pilots a slot": ("scores", "pilots_per_slot"),
    "Detection": ("scores", "detection_rate"),
    "False alarms": ("scores", "false_alarm_rate"),
    "Delay (slots)": ("scores", "detection_delay"),
    "Never answered": ("scores", "unanswered_share"),
}
_PANELS_A_ROW = 4

Entry = dict[str, Any]


@dataclass(frozen=True)
class Leaderboard:
    """Every policy on every scenario.

    Attributes:
        outcomes: By scenario, then by policy.
        baseline: The policy that paired differences are taken from.
        overrides: The settings changed in every scenario.
    """

    outcomes: dict[str, dict[str, Outcome]]
    baseline: str
    episodes: int
    seed: int
    overrides: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "episodes": self.episodes,
            "seed": self.seed,
            "baseline": self.baseline,
            "overrides": {name: plain(value) for name, value in self.overrides.items()},
            "results": [entry for entries in self._entries.values() for entry in entries],
        }

    def to_markdown(self) -> str:
        parts = [self.overview()]
        parts.append(
            f"Below, ± is the longer arm of the 95% interval, and Δ is the paired difference from "
            f"{escape(self.baseline)} on the same episodes. A dash marks what does not apply."
        )
        for scenario, entries in self._entries.items():
            parts += [f"### {escape(scenario)}", *_details(entries)]
        return "\n\n".join(parts) + "\n"

    def overview(self) -> str:
        """The rate ratio of each policy on each scenario, as a Markdown table."""
        columns = [_ratios(entries) for entries in self._entries.values()]
        header = ["Policy", *(escape(_short(scenario)) for scenario in self._entries)]
        rows = zip(map(escape, self._policies), *columns, strict=True)
        caption = f"Rate ratio: {escape(self._conditions)}. The highest of each column is bold."
        scores = [entry["scores"] for entries in self._entries.values() for entry in entries]
        if arms := [arm for one in scores if (arm := _arm(one, "rate_ratio")) is not None]:
            caption += f" Every 95% interval is within ±{np.ceil(max(arms) * 1000) / 1000:.3f}."
        return f"{markdown_table(header, rows)}\n\n{caption}"

    def plot(self, path: Path) -> None:
        """A panel for each scenario: the rate ratios, and beside each its paired difference."""
        count, policies = len(self._entries), self._policies
        across = min(count, _PANELS_A_ROW)
        down = -(-count // across)
        size = max(2.2 + 3.2 * across, 8), 0.9 + down * (0.7 + 0.28 * len(policies))
        with figures.figure(path, *size) as canvas:
            panels = canvas.subplots(down, across, sharey=True, squeeze=False).ravel()
            for axes, (scenario, entries) in zip(panels, self._entries.items(), strict=False):
                _draw(axes, entries)
                axes.set_title(shorten(scenario, 30), fontsize="medium")
            for axes in panels[count:]:
                axes.remove()
            panels[0].set_yticks(range(len(policies)), [shorten(p, 32) for p in policies])
            panels[0].set_ylim(len(policies) - 0.4, -0.6)
            canvas.suptitle(f"Rate ratio: {self._conditions}", wrap=True)
            canvas.supxlabel(
                "Lines are 95% intervals. Numbers are paired differences from "
                f"{shorten(self.baseline)}.",
                fontsize="medium",
            )

    @property
    def _policies(self) -> list[str]:
        return list(next(iter(self.outcomes.values())))

    @property
    def _conditions(self) -> str:
        run = f"{self.episodes:,} episodes", f"seed {self.seed}", f"mmw-gym {__version__}"
        return ", ".join([*run, *assignments(self.overrides)])

    @cached_property
    def _entries(self) -> dict[str, list[Entry]]:
        return {
            scenario: [
                {"scenario": scenario, "policy": policy} | _entry(outcome, row[self.baseline])
                for policy, outcome in row.items()
            ]
            for scenario, row in self.outcomes.items()
        }


def _entry(outcome: Outcome, baseline: Outcome) -> Entry:
    if isinstance(outcome, Failure):
        return {"scores": None, "difference": None, "error": outcome.reason}
    difference = None
    if isinstance(baseline, Report) and baseline is not outcome:
        difference = outcome.compare(baseline)
    return {"scores": outcome.to_dict(), "difference": difference, "error": None}


def _short(scenario: str) -> str:
    """The ids share a prefix, which a narrow column can do without."""
    rest = scenario.removeprefix("MmwTrack")
    return rest.removesuffix("-v0") or scenario if rest != scenario else scenario


def _value(scores: dict[str, Any] | None, metric: str) -> float | None:
    return scores[metric] if scores else None


def _arm(scores: dict[str, Any] | None, metric: str) -> float | None:
    if not scores or scores[f"{metric}_ci"] is None:
        return None
    return max(abs(end - scores[metric]) for end in scores[f"{metric}_ci"])


def _shown(entry: Entry, part: str, metric: str) -> str:
    value, arm, decimals = _value(entry[part], metric), _arm(entry[part], metric), LABELS[metric][1]
    if value is None:
        return "–"
    text = f"{value:{'+' if part == 'difference' else ''}z.{decimals}f}".replace("-", "−")
    # No-break spaces keep a narrow cell on one line.
    return text if arm is None else f"{text}\xa0±\xa0{arm:.{decimals}f}"


def _ratios(entries: list[Entry]) -> Iterator[str]:
    values = [_value(entry["scores"], "rate_ratio") for entry in entries]
    best = max((round(value, 3) for value in values if value is not None), default=None)
    for entry, value in zip(entries, values, strict=True):
        if value is None:
            yield "–" if entry["scores"] else "cannot run"
        else:
            yield f"**{value:.3f}**" if round(value, 3) == best else f"{value:.3f}"


def _details(entries: list[Entry]) -> Iterator[str]:
    if scored := [entry for entry in entries if entry["scores"]]:
        columns = {
            title: (part, metric)
            for title, (part, metric) in _COLUMNS.items()
            if any(_value(entry[part], metric) is not None for entry in scored)
        }
        rows = (
            [escape(entry["policy"]), *(_shown(entry, *column) for column in columns.values())]
            for entry in scored
        )
        yield markdown_table(["Policy", *columns], rows)
        if scored[0]["scores"]["settings"]["trace"]:
            yield "Episodes are windows of a recording: the intervals hold for that recording only."
    for entry in entries:
        if not entry["scores"]:
            yield f"Cannot run {escape(entry['policy'])}: {escape(entry['error'])}"


def _draw(axes: Any, entries: list[Entry]) -> None:
    for row, entry in enumerate(entries):
        if (value := _value(entry["scores"], "rate_ratio")) is not None:
            axes.barh(row, value, 0.7, color=figures.style(row)["color"], alpha=0.75)
            axes.plot(entry["scores"]["rate_ratio_ci"] or [np.nan] * 2, [row, row], color="black")
        elif not entry["scores"]:
            axes.text(0.02, row, "cannot run", va="center", color="grey", fontsize="small")
        if entry["difference"]:
            text = _shown(entry, "difference", "rate_ratio")
            axes.text(1.03, row, text, va="center", fontsize="x-small")
    axes.set(xlim=(0, 1.5), xticks=[0, 0.25, 0.5, 0.75, 1], axisbelow=True)
    axes.spines["bottom"].set_bounds(0, 1)
    axes.grid(False, axis="y")
