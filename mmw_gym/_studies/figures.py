"""What the figures of every study share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mmw_gym import _files
from mmw_gym._envs.values import shorten
from mmw_gym._evaluation.report import LABELS
from mmw_gym._studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "os^vDPX<>"
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.alpha": 0.3,
    "legend.fontsize": "small",
    "legend.frameon": False,
    "legend.title_fontsize": "small",
    "lines.markersize": 5,
}


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator["Figure"]:
    """A figure of that many inches, saved to `path` when the block ends."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        canvas = Figure((width, height), layout="constrained")
        yield canvas
        with _files.atomic(path) as scratch:
            canvas.savefig(scratch, dpi=130)


def style(index: int) -> dict[str, Any]:
    """A colour and a marker that tell series `index` from the others."""
    return {"color": f"C{index % 10}", "marker": _MARKERS[index % len(_MARKERS)]}


def label(metric: str) -> str:
    text = LABELS[metric][0]
    return text if text == text.strip() else metric.replace("_", " ")


def column(rows: Sequence[Row], name: str) -> np.ndarray:
    """With NaN, which is not drawn, where the value does not apply."""
    return np.array([row.get(name) for row in rows], float)


def curve(axes: "Axes", x: Any, rows: Sequence[Row], metric: str, **look: Any) -> Any:
    """Draw `metric` with its intervals, and return the line for a legend."""
    low, high = column(rows, f"{metric}_low"), column(rows, f"{metric}_high")
    axes.vlines(x, low, high, color=look["color"], linewidth=1)
    return axes.plot(x, column(rows, metric), **look)[0]


def plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis at 1, 2 and 5, without the mathtext that is switched off."""
    from matplotlib.ticker import LogLocator, NullLocator

    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def legend(canvas: "Figure", lines: dict[str, Any], title: str | None = None) -> None:
    canvas.legend(
        list(lines.values()),
        [f" {shorten(name, 60)}" for name in lines],  # a leading underscore would hide the label
        title=title,
        loc="outside right center",
    )
