"""A leaderboard's tables of one metric, before they are Markdown or LaTeX."""

from typing import NamedTuple

import numpy as np

from mmw_gym._envs.values import shorten
from mmw_gym._evaluation.report import LABELS
from mmw_gym._studies.leaderboard.board import (
    ALL_SWEEPS,
    HEADLINES,
    Entry,
    Leaderboard,
    arm_of,
    short_name,
    value_of,
)
from mmw_gym._studies.tuning.notes import TOO_SHORT

MOST_COLUMNS = 6
"""What fits on a screen, and across a page."""


class Cell(NamedTuple):
    text: str
    best: bool = False


class Table(NamedTuple):
    """A row for each policy. All of it is plain text."""

    columns: dict[str, list[Cell]]
    caption: str
    scenarios: list[str]


def is_long(board: Leaderboard) -> bool:
    return len(board.points) > MOST_COLUMNS


def leading_tables(board: Leaderboard) -> list[Table]:
    """Few scenarios get a column each. Many get one table, with a column for each radio."""
    if not is_long(board):
        return tables_of(board, [name for names in board.radios.values() for name in names])
    metric, columns, groups = board.headlines[0], {}, []
    for radio, names in board.radios.items():
        names = [name for name in names if name != ALL_SWEEPS]
        columns[radio] = _cells([board.entries[name] for name in names], metric)
        groups.append(f"{radio}: {', '.join(map(short_name, names))}.")
    caption = [_caption(board, metric), "Each is the mean over a radio's scenarios.", *groups]
    caption += board.too_short(board.points, metric)
    return [Table(columns, " ".join(caption), list(board.points))]


def tables_of(board: Leaderboard, scenarios: list[str]) -> list[Table]:
    """One for each headline metric, with those of the scenarios that have it."""
    tables = []
    for metric in board.headlines:
        having = set(scenarios if metric == board.headlines[0] else board.scenarios_with(metric))
        if names := [name for name in scenarios if name in having]:
            titles = [shorten(short_name(name), 24) for name in names]
            titles = titles if len(set(titles)) == len(titles) else names
            cells = [_cells([board.entries[name]], metric) for name in names]
            caption = _caption(board, metric) + _precision(board, names, metric)
            tables.append(Table(dict(zip(titles, cells, strict=True)), caption, names))
    return tables


def _cells(scenarios: list[list[Entry]], metric: str) -> list[Cell]:
    """Each policy's mean over the scenarios, if it has a score on them all."""
    decimals = LABELS[metric][1]
    means: list[float | str] = []
    for entries in zip(*scenarios, strict=True):
        values = np.array([value_of(entry["scores"], metric) for entry in entries], float)
        lacking = next((entry["status"] for entry in entries if not entry["scores"]), "–")
        means.append(lacking if np.isnan(values).any() else round(float(values.mean()), decimals))
    best = HEADLINES[metric].best((x for x in means if isinstance(x, float)), default=None)
    return [
        Cell(x) if isinstance(x, str) else Cell(f"{x:z.{decimals}f}".replace("-", "−"), x == best)
        for x in means
    ]


def _caption(board: Leaderboard, metric: str) -> str:
    title, _, best = HEADLINES[metric]
    return f"{title}: {board.conditions}. The {best} of each column is bold."


def _precision(board: Leaderboard, scenarios: list[str], metric: str) -> str:
    scores = [x["scores"] for name in scenarios for x in board.entries[name]]
    arms = [arm_of(one, metric) for one in scores if value_of(one, metric) is not None]
    if None in arms or not arms:
        return f" {TOO_SHORT}" * bool(arms)
    decimals = LABELS[metric][1]
    longest = np.ceil(np.array(arms, float).max() * 10**decimals) / 10**decimals
    within = f" Every 95% interval is within ±{longest:.{decimals}f}."
    return " ".join([within, *board.too_short(scenarios, metric)])
