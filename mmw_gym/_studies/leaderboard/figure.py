"""A leaderboard as figures."""

from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym import _files
from mmw_gym._envs.values import shorten
from mmw_gym._evaluation.metrics import OUTAGE_DB
from mmw_gym._studies import figures
from mmw_gym._studies.leaderboard.board import Entry, Leaderboard, arm_of, shown, value_of

_PANELS_A_ROW = 4
_ROW_INCHES = 0.15
_SHEET_DPI = 160
_DIFFERENCES_WIDTH = 0.65
"""Beside the bars, as a share of their axis."""


def plot(board: Leaderboard, png: Path, metric: str) -> None:
    """Every scenario that has `metric` on one sheet, and in the PDF each on a page of its own."""
    from matplotlib.backends.backend_pdf import PdfPages

    scenarios = board.scenarios_with(metric) or list(board.points)
    with figures.styled():
        with _files.atomic(png) as scratch:
            dpi = figures.DPI if len(scenarios) == 1 else _SHEET_DPI
            _sheet(board, scenarios, metric).savefig(scratch, dpi=dpi)
        with _files.atomic(figures.pictures(png)[1]) as scratch, PdfPages(scratch) as pages:
            for scenario in scenarios:
                pages.savefig(_sheet(board, [scenario], metric))


def _sheet(board: Leaderboard, scenarios: list[str], metric: str) -> Any:
    """A panel for each scenario: each policy's `metric`, and beside it the paired difference."""
    labels, across = list(board.labels.values()), min(len(scenarios), _PANELS_A_ROW)
    down = -(-len(scenarios) // across)
    height = down * (0.65 + _ROW_INCHES * len(labels))
    canvas = figures.blank(height, figures.COLUMN_INCHES + 2.6 * (across - 1))
    panels = canvas.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, scenario in zip(panels, scenarios, strict=False):
        _draw(axes, board.entries[scenario], metric)
        axes.set(title=shorten(scenario, 30), xlabel=figures.label(metric))
    for axes in panels[len(scenarios) :]:
        axes.remove()
    panels[0].set_yticks(range(len(labels)), [shorten(label, 22) for label in labels])
    panels[0].set_ylim(len(labels) - 0.4, -0.6)
    reading = (
        f"{figures.label(metric)}: {board.conditions}. Lines are 95% intervals. Numbers are "
        f"paired differences from {shorten(board.baselines(scenarios), 100)}."
    )
    notes = [reading, *board.too_short(scenarios, metric), *board.notes(scenarios)]
    figures.footer(canvas, {}, notes)
    return canvas


def _draw(axes: Any, entries: list[Entry], metric: str) -> None:
    """A loss that is off the scale, as that of `random` is, is written on its bar."""
    from matplotlib.ticker import MaxNLocator

    values = [value_of(entry["scores"], metric) for entry in entries]
    arms = [arm_of(entry["scores"], metric) or 0 for entry in entries]
    ends = [(value or 0) + arm for value, arm in zip(values, arms, strict=True)]
    lowest = min(0, *(value or 0 for value in values))  # own beams can lose less than nothing
    least_end = 0.1 if metric == "beam_loss_db" else 1
    end = float(np.clip(1.02 * max(ends), least_end, OUTAGE_DB))
    ticks = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(lowest, end)
    start, span = 1.05 * lowest, end - 1.05 * lowest
    small = {"va": "center", "fontsize": 6}
    for row, (entry, value) in enumerate(zip(entries, values, strict=True)):
        if value is not None:
            axes.barh(row, min(value, end), 0.7, color=figures.style(0)["color"], alpha=0.45)
            if value > end:
                axes.text(end, row, f"{value:.1f} ", ha="right", **small)
            elif interval := entry["scores"][f"{metric}_ci"]:
                axes.plot(np.minimum(interval, end), [row, row], color="black")
        elif not entry["scores"]:
            axes.text(0.02 * span, row, entry["status"], color="grey", **small)
        if value_of(entry["difference"], metric) is not None:
            axes.text(end + 0.03 * span, row, shown(entry, "difference", metric), **small)
    axes.set_xticks([tick for tick in ticks if start <= tick <= end])
    axes.set(xlim=(start, end + _DIFFERENCES_WIDTH * span), axisbelow=True)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines["bottom"].set_bounds(start, end)
    axes.grid(False, axis="y")
