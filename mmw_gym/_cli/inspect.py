"""Print and plot what a trace file holds."""

import argparse
import warnings
from pathlib import Path

import numpy as np

from mmw_gym import _checks, _files
from mmw_gym._channel.paths import MAX_ANTENNAS
from mmw_gym._channel.replay import slot_power
from mmw_gym._channel.trace import Trace
from mmw_gym._cli.options import PICTURES, check_output
from mmw_gym._traces import canyon_routes, load_trace, summary
from mmw_gym._traces.rays import AXIS, EVENT_SHARE

_READ_OPTIONS = {
    "tx_axis": AXIS,
    "rx_axis": AXIS,
    "link": None,
    "arrays": None,
    "array_counts": None,
    "event_share": EVENT_SHARE,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", help="a CSV file, NIST Q-D file or folder, saved .npz, canyon:train or canyon:eval"
    )
    for end, name in ("tx", "transmit"), ("rx", "receive"):
        parser.add_argument(
            f"--{end}-axis",
            metavar="AXIS",
            help=f"the {name} array's axis, as in z, -x or 1,1,0 (default: {AXIS})",
        )
        parser.add_argument(
            f"--n-{end}", type=int, default=16, metavar="N", help=f"{name} antennas (default: 16)"
        )
    for flags, text in (
        (("--link", "--trace-link"), "Q-D: the two nodes (default: the first link)"),
        (("--arrays", "--trace-arrays"), "Q-D: the array at each node (default: the first pair)"),
        (("--array-counts",), "Q-D text: how many arrays each node has"),
    ):
        parser.add_argument(*flags, type=_pair, metavar="TX,RX", help=text)
    parser.add_argument(
        "--event-share",
        type=float,
        metavar="SHARE",
        help=f"the share of a slot's power that makes a path an event (default: {EVENT_SHARE})",
    )
    picture = parser.add_mutually_exclusive_group()
    picture.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help=f"where to plot, as {', '.join(PICTURES)} (default: NAME-inspect.png here)",
    )
    picture.add_argument("--no-plot", action="store_true", help="only print")
    parser.set_defaults(**_READ_OPTIONS)


def run(args: argparse.Namespace) -> None:
    n_tx = _checks.integer("--n-tx", args.n_tx, 1, MAX_ANTENNAS)
    n_rx = _checks.integer("--n-rx", args.n_rx, 1, MAX_ANTENNAS)
    if args.plot:
        check_output("--plot", args.plot, PICTURES)
    traces = _read(args)
    for index, (name, trace) in enumerate(traces.items()):
        power = slot_power(trace.gain, trace.aod, trace.aoa, n_tx, n_rx)
        print(f"\n{name}" if index else name)
        for label, text in _describe(trace, power, n_tx, n_rx):
            print(f"  {label:<14}{text}")
        if args.no_plot:
            continue
        from mmw_gym._traces.plot import plot

        target = args.plot or Path(f"{Path(name).stem}-inspect.png")
        if args.plot and len(traces) > 1:
            target = target.with_stem(f"{target.stem}-{index}")
        with _files.atomic(target) as scratch:
            plot(trace, power, name).savefig(scratch)
        print(f"  {'plot':<14}{target}")


def _pair(text: str) -> tuple[int, int]:
    try:
        tx, rx = map(int, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r}: give two whole numbers, as in 0,1") from None
    return tx, rx


def _read(args: argparse.Namespace) -> dict[str, Trace]:
    options = {name: getattr(args, name) for name in _READ_OPTIONS}
    if args.path.startswith("canyon:"):
        if options != _READ_OPTIONS:
            raise ValueError(f"{args.path} has a fixed link, axes and events: leave those out")
        split = args.path.removeprefix("canyon:")
        return {f"canyon-{split}-{k}": route for k, route in enumerate(canyon_routes(split))}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they are printed with the notes
        return {Path(args.path).absolute().name: load_trace(args.path, **options)}


def _describe(trace: Trace, power: np.ndarray, n_tx: int, n_rx: int) -> list[tuple[str, str]]:
    count = trace.present.sum(axis=1)
    empty = f", {np.sum(count == 0):,} with no path" if not count.all() else ""
    rows = [
        ("slots", f"{len(trace):,}{empty}"),
        ("paths", f"{count.min():,} to {count.max():,} a slot, {count.mean():.1f} on average"),
    ]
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
    for note in trace.notes:
        label, colon, text = note.partition(": ")
        rows.append((label, text) if colon and len(label) < 14 else ("note", note))
    return rows


def _slots(slots: np.ndarray) -> str:
    if not len(slots):
        return "none"
    listed = ", ".join(map(str, slots[:8])) + (", ..." if len(slots) > 8 else "")
    return f"{len(slots):,}, in slot{'s' * (len(slots) > 1)} {listed}"
