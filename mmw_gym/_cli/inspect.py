"""Print and plot what a file of paths or of beam sweeps holds."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym import _checks, _files
from mmw_gym._channel.axis import azimuth_zenith
from mmw_gym._channel.packaged import is_packaged, packaged_routes
from mmw_gym._channel.paths import MAX_ANTENNAS
from mmw_gym._channel.replay import slot_power
from mmw_gym._channel.trace import Trace
from mmw_gym._cli import inspect_sweeps
from mmw_gym._cli.options import PICTURES, check_output, flag_of, flag_type
from mmw_gym._envs.settings import OF_A_FILE_OF_SWEEPS, Settings
from mmw_gym._io.messages import listing
from mmw_gym._io.traces import load_trace, summary
from mmw_gym._io.traces.load import holds_paths
from mmw_gym._io.traces.rays import AXIS, EVENT_SHARE

_READ_OPTIONS = {
    "tx_axis": AXIS,
    "rx_axis": AXIS,
    "link": None,
    "arrays": None,
    "array_counts": None,
    "event_share": EVENT_SHARE,
}
_TRACE_OPTIONS = _READ_OPTIONS | {"n_tx": 16, "n_rx": 16}
_LABEL_WIDTH = 14
Rows = list[tuple[str, str]]
"""Each line's label and text."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path",
        help="a trace (CSV, .mat, NIST Q-D, saved .npz), measured sweeps, or bundled routes such "
        "as canyon:eval and city:walk:eval",
    )
    parser.add_argument(
        "--as",
        dest="kind",
        choices=("trace", "sweeps"),
        help="what the file holds (default: a trace if it names angles or phases)",
    )
    picture = parser.add_mutually_exclusive_group()
    picture.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help=f"where to plot, as {', '.join(PICTURES)} (default: NAME-inspect.png here)",
    )
    picture.add_argument("--no-plot", action="store_true", help="only print")

    group = parser.add_argument_group("traces")
    for end, name in ("tx", "transmit"), ("rx", "receive"):
        group.add_argument(
            f"--{end}-axis",
            metavar="AXIS",
            help=f"the {name} array's axis, as in z, -x or 1,1,0 (default: {AXIS})",
        )
        group.add_argument(
            f"--n-{end}", type=int, metavar="N", help=f"{name} antennas (default: 16)"
        )
    for name, text in (
        ("link", "the transmitter and the receiver (default: the first link)"),
        ("arrays", "the array at each end (default: the first pair)"),
        ("array-counts", "Q-D text: how many arrays each node has"),
    ):
        parse = flag_type(Settings, f"trace_{name}".replace("-", "_"))
        group.add_argument(f"--{name}", f"--trace-{name}", type=parse, metavar="TX,RX", help=text)
    group.add_argument(
        "--event-share",
        type=float,
        metavar="SHARE",
        help=f"the share of a slot's power that makes a path an event (default: {EVENT_SHARE})",
    )
    parser.set_defaults(**_TRACE_OPTIONS)
    inspect_sweeps.add_arguments(parser.add_argument_group("sweeps"))


def run(args: argparse.Namespace) -> None:
    if args.plot:
        check_output("--plot", args.plot, PICTURES)
    kind, path = _stated_kind(args), Path(args.path).expanduser()
    if kind == "sweeps":
        _run_sweeps(args)
    elif kind == "trace" or not path.exists() or holds_paths(path):
        _run_trace(args)
    else:
        reason = "as beam sweeps, since it names no angles; for a trace give --as trace"
        try:
            _run_sweeps(args)
        except (ValueError, OSError) as error:
            error.add_note(f"(It was read {reason}.)")
            raise
        _print_rows([("read", reason)])


def _stated_kind(args: argparse.Namespace) -> str | None:
    """The kind that the flags ask for, if they do."""
    flags = {
        "trace": [name for name, usual in _TRACE_OPTIONS.items() if getattr(args, name) != usual],
        "sweeps": [name for name in OF_A_FILE_OF_SWEEPS if getattr(args, name) is not None],
    }
    kind = args.kind or next((kind for kind, names in flags.items() if names), None)
    for other, names in flags.items():
        if names and other != kind:
            flag = flag_of(names[0])
            raise ValueError(f"{flag} is for --as {other}, and this is --as {kind}: leave it out")
    return kind


def _run_trace(args: argparse.Namespace) -> None:
    n_tx = _checks.integer("--n-tx", args.n_tx, 1, MAX_ANTENNAS)
    n_rx = _checks.integer("--n-rx", args.n_rx, 1, MAX_ANTENNAS)
    traces = _read(args)
    for index, (name, trace) in enumerate(traces.items()):
        power = slot_power(trace.gain, trace.aod, trace.aoa, n_tx, n_rx)
        rows = _describe(trace, power, n_tx, n_rx) + _note_rows(trace.notes)
        suffix = f"-{index}" if args.plot and len(traces) > 1 else ""
        _show(args, index, name, suffix, rows, partial(_plot, trace, power, name))


def _run_sweeps(args: argparse.Namespace) -> None:
    with _no_warnings():
        files = inspect_sweeps.read(args)
    for index, passes in enumerate(files):
        notes = [note for note in passes[0].notes if not note.startswith("pass: ")]
        rows = inspect_sweeps.describe(passes) + _note_rows(notes)
        name, suffix = Path(args.path).absolute().name, f"-{index}" if len(files) > 1 else ""
        _show(args, index, name, suffix, rows, partial(inspect_sweeps.plot, passes))


def _show(
    args: argparse.Namespace,
    index: int,
    name: str,
    suffix: str,
    rows: Rows,
    plot: Callable[[], Any],
) -> None:
    """Print one trace, or one file's sweeps, and plot it to a file whose name ends in `suffix`."""
    print(f"\n{name}" if index else name)
    _print_rows(rows)
    if not args.no_plot:
        target = args.plot or Path(f"{Path(name).stem}-inspect.png")
        target = target.with_stem(target.stem + suffix)
        with _files.atomic(target) as scratch:
            plot().savefig(scratch)
        _print_rows([("plot", str(target))])


def _print_rows(rows: Rows) -> None:
    for label, text in rows:
        print(f"  {label:<{_LABEL_WIDTH}}{text}")


def _note_rows(notes: Iterable[str]) -> Rows:
    rows = []
    for note in notes:
        label, _, text = note.partition(": ")
        rows.append((label, text) if text and len(label) < _LABEL_WIDTH else ("note", note))
    return rows


def _no_warnings() -> warnings.catch_warnings:
    """A reader's warnings are printed with its notes."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def _plot(trace: Trace, power: np.ndarray, title: str) -> Any:
    from mmw_gym._io.traces.plot import plot

    return plot(trace, power, title)


def _read(args: argparse.Namespace) -> dict[str, Trace]:
    options = {name: getattr(args, name) for name in _READ_OPTIONS}
    if is_packaged(args.path):
        if options != _READ_OPTIONS:
            raise ValueError(f"{args.path} has a fixed link, axes and events: leave those out")
        name = args.path.replace(":", "-")
        return {f"{name}-{k}": route for k, route in enumerate(packaged_routes(args.path))}
    with _no_warnings():
        return {Path(args.path).absolute().name: load_trace(args.path, **options)}


def _describe(trace: Trace, power: np.ndarray, n_tx: int, n_rx: int) -> Rows:
    count = trace.present.sum(axis=1)
    empty = f", {np.sum(count == 0):,} with no path" if not count.all() else ""
    rows = [
        ("slots", f"{len(trace):,}{empty}"),
        ("paths", f"{count.min():,} to {count.max():,} a slot, {count.mean():.1f} on average"),
    ]
    rows += _setting_rows(trace)
    if power.any():
        mean, low, high = 10 * np.log10([power.mean(), power[power > 0].min(), power.max()])
        scaling = "as it is" if trace.calibrated else f"scaled by {-mean:+.1f} dB"
        rows += [
            ("power", f"{mean:.1f} dB an entry of H on average, from {low:.1f} to {high:.1f} dB"),
            ("replay", f"{scaling}, with {n_tx}×{n_rx} antennas"),
        ]
    aod, aoa, phase = summary.motion(trace)
    if np.isnan(phase):
        rows.append(("drift", "unknown: no path lasts from one slot to the next"))
    else:
        rows += [
            ("drift", f"{aod:.3f}° a slot at departure, {aoa:.3f}° at arrival (rms)"),
            ("phase turn", f"{phase:.1f}° a slot (rms; a random phase gives 104°)"),
        ]
    rows.append(("events", _slots(np.flatnonzero(trace.events))))
    if len(dropouts := summary.dropouts(trace)):
        rows.append(("dropouts", f"{_slots(dropouts)}; a path is missing for that slot alone"))
    return rows


def _setting_rows(trace: Trace) -> Rows:
    """What panels, turning and passers-by need to know of a trace."""
    length, carrier = "unknown; motion needs slot_ms", "unknown; passers-by need carrier_ghz"
    if trace.slot_s:
        length = f"{1e3 * trace.slot_s:.4g} ms, {len(trace) * trace.slot_s:.4g} s in all"
    if trace.carrier_hz:
        carrier = f"{trace.carrier_hz / 1e9:g} GHz"
    rows = [("slot length", length), ("carrier", carrier)]
    if trace.departure is None or trace.arrival is None:
        return [*rows, ("directions", "one angle at each end, in the horizontal plane")]
    for label, vectors in ("departure", trace.departure), ("arrival", trace.arrival):
        if trace.present.any():
            azimuth, zenith = np.degrees(azimuth_zenith(vectors[trace.present]))
            text = f"azimuth {azimuth.min():.0f}° to {azimuth.max():.0f}°, "
            rows.append((label, f"{text}zenith {zenith.min():.0f}° to {zenith.max():.0f}°"))
    return rows


def _slots(slots: np.ndarray) -> str:
    if not len(slots):
        return "none"
    return f"{len(slots):,}, in slot{'s' * (len(slots) > 1)} {listing(slots.tolist(), 8)}"
