"""One frame: the angle plane of a slot, over the episode's timeline."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mmw_gym._channel.trace import Trace
from mmw_gym._link.codebook import Codebook
from mmw_gym._link.messages import Pilots
from mmw_gym._link.radio import Radio

FRAME_SIZE, DPI = (560, 704), 100
PAGE_SLOTS = 500
"""The timeline shows a longer episode a page at a time, so that a frame's cost is bounded."""
PATH, SERVING, EVENT, ALARM = "tab:red", "tab:green", "tab:purple", "tab:orange"

_ABOVE: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False, "borderpad": 0}
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_WRAPS = np.array([(tx, rx) for tx in (0, -2, 2) for rx in (0, -2, 2)])


class Painter:
    """Draws the axes once a page, and in each frame only what moves."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        figure = Figure(np.divide(FRAME_SIZE, DPI).tolist(), DPI)
        self._canvas = FigureCanvasAgg(figure)
        self._limits: tuple[int, int, float] | None = None

        plane = figure.add_axes((0.13, 0.345, 0.70, 0.70 * FRAME_SIZE[0] / FRAME_SIZE[1]))
        plane.set(xlim=(-1, 1), ylim=(-1, 1), xlabel="Departure, cos φ", ylabel="Arrival, cos ψ")
        plane.set(xticks=np.linspace(-1, 1, 5), yticks=np.linspace(-1, 1, 5))
        self._probes = PolyCollection([], cmap="Blues", edgecolors="0.65", linewidths=0.4)
        self._probes.set_clim(0, max(radio.snr_db + 5, 10))
        self._serving = PolyCollection([], facecolors="none", edgecolors=SERVING, linewidths=2.5)
        plane.add_collection(self._probes, autolim=False)
        plane.add_collection(self._serving, autolim=False)
        self._paths = plane.scatter([], [], color=PATH, edgecolors="white", clip_on=False)
        self._title = figure.text(0.13, 0.965, "")
        bar = figure.add_axes((0.85, 0.345, 0.025, plane.get_position().height))
        figure.colorbar(self._probes, bar, label="Pilot's power over σ² (dB)")
        keys = {
            "true path": plane.scatter([], [], 50, PATH),
            "probe": Patch(facecolor="#c6dbef", edgecolor="0.65"),
            "serving beam": Patch(facecolor="none", edgecolor=SERVING, linewidth=2),
        }
        plane.legend(keys.values(), keys, ncols=3, handlelength=1, **_ABOVE)

        self._timeline = timeline = figure.add_axes((0.13, 0.07, 0.82, 0.16))
        timeline.set(xlabel="Slot", ylabel="Rate (bit/symbol)")
        timeline.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        across = timeline.get_xaxis_transform()
        (self._rate,) = timeline.plot([], [], ".-", color="black", linewidth=1, markersize=2)
        (self._events,) = timeline.plot([], [], "v", color=EVENT, label="event", transform=across)
        (self._alarms,) = timeline.plot([], [], "^", color=ALARM, label="alarm", transform=across)
        timeline.legend(ncols=2, handlelength=1, **_ABOVE)

        self._moving = [self._probes, self._serving, self._paths, *plane.spines.values()]
        self._moving += [self._title, self._rate, self._events, self._alarms]

    def paint(
        self,
        trace: Trace,
        slot: int,
        probes: Pilots,
        serving: tuple[int, int] | None,
        rates: np.ndarray,
        alarms: np.ndarray,
    ) -> np.ndarray:
        """`slot` of `trace`, given each slot's rate and alarm so far, as `uint8 [y, x, rgb]`."""
        first = slot - slot % PAGE_SLOTS
        self._clear(trace, first)

        boxes, pair = self._boxes(probes.tx, probes.rx)
        snr = np.abs(probes.values[pair]) ** 2 / self._radio.noise_var
        self._probes.set_verts(boxes)
        self._probes.set_array(10 * np.log10(np.maximum(snr, 1)))
        self._serving.set_verts(self._boxes(*np.array([serving]).T)[0] if serving else [])
        present = trace.gain[slot] != 0
        self._paths.set_offsets(np.cos([trace.aod[slot, present], trace.aoa[slot, present]]).T)
        self._paths.set_sizes(np.clip(70 * np.abs(trace.gain[slot, present]), 25, 150))
        rate = "" if np.isnan(rates[slot]) else f", {rates[slot]:.2f} bit/symbol"
        self._title.set_text(f"Slot {slot}: {probes.repeats.sum()} pilots{rate}")

        slots = np.arange(first, slot + 1)
        self._rate.set_data(slots, rates[slots])
        for marks, happened, height in (
            (self._events, trace.event_power[slots] > 0, 0.94),
            (self._alarms, alarms[slots], 0.84),
        ):
            marks.set_data(slots[happened], np.full(happened.sum(), height))
        for artist in self._moving:
            self._canvas.figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()

    def _clear(self, trace: Trace, first: int) -> None:
        """Go back to the empty axes of the page that starts at slot `first`."""
        amplitudes = np.abs(trace.gain[first : first + PAGE_SLOTS]).sum(axis=1)
        ceiling = np.log2(2 + amplitudes.max() ** 2 * 10 ** (self._radio.snr_db / 10))
        limits = first, first + len(amplitudes), float(np.ceil(1.15 * ceiling))
        if limits == self._limits:
            self._canvas.restore_region(self._background)
            return
        self._limits = limits
        self._timeline.set(xlim=(first - 0.5, limits[1] - 0.5), ylim=(-0.03 * limits[2], limits[2]))
        for artist in self._moving:
            artist.set_animated(True)
        self._canvas.draw()
        self._background: object = self._canvas.copy_from_bbox(self._canvas.figure.bbox)

    def _boxes(self, tx: np.ndarray, rx: np.ndarray) -> tuple[Any, np.ndarray]:
        """The corners of the area that each pair covers, and the pair to which each box belongs.

        The cosine wraps, so a pair that crosses an edge has a second box at the opposite one.
        """
        centre, half = np.stack([_span(self._radio.tx, tx), _span(self._radio.rx, rx)], axis=-1)
        centres = centre[:, None] + _WRAPS
        pair, wrap = np.nonzero((np.abs(centres) - half[:, None] < 1 - 1e-9).all(axis=-1))
        return centres[pair, wrap, None] + half[pair, None] * _CORNERS, pair


def _span(codebook: Codebook, beams: np.ndarray) -> np.ndarray:
    """The centre and half width of each beam, in the cosine."""
    level, direction = np.divmod(beams, codebook.n_directions)
    half = np.minimum(2.0**level / codebook.weights.shape[1], 1)
    return np.array([codebook.cosines[direction], half])
