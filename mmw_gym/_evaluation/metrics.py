"""The metrics. Each is a ratio of two sums over episodes, with a bootstrap interval."""

from typing import Any, NamedTuple

import numpy as np

BANDS_DB = {"under_10_db": (-np.inf, 10), "10_to_20_db": (10, 20), "over_20_db": (20, np.inf)}
"""Events by their energy over σ²."""

METRICS = {
    "nmse_db": ("error", "power"),
    "rate": ("rate", "slots"),
    "rate_ratio": ("rate", "genie_rate"),
    "pilots_per_slot": ("pilots", "slots"),
    "detection_rate": ("detected", "events"),
    **{f"detection_rate_{band}": (f"detected_{band}", f"events_{band}") for band in BANDS_DB},
    "false_alarm_rate": ("false_alarms", "quiet_slots"),
    "detection_delay": ("delay", "answered"),
    "unanswered_share": ("unanswered", "events"),
}
"""Each metric's numerator and denominator."""

TOTALS = np.dtype([(name, float) for name in dict.fromkeys(sum(METRICS.values(), ()))])
"""What one episode adds to those sums."""

RESAMPLES = 2000
NMSE_FLOOR = 1e-30
"""Keeps the decibels of a perfect estimate finite."""


class Estimate(NamedTuple):
    """A value and its 95% interval. Either is None where it does not apply."""

    value: float | None
    ci: tuple[float, float] | None


def count_detections(event_snr: np.ndarray, alarms: np.ndarray, record: Any) -> None:
    """Fill the detection totals of an episode from each slot's event energy over σ² and alarm."""
    slots = np.arange(len(alarms))
    events = event_snr > 0
    last_event = np.maximum.accumulate(np.where(events, slots, -1))
    last_alarm = np.maximum.accumulate(np.where(alarms, slots, -1))
    quiet = last_event <= np.append(-1, last_alarm[:-1])
    record["quiet_slots"], record["false_alarms"] = quiet.sum(), (quiet & alarms).sum()

    event_slots, alarm_slots = slots[events], slots[alarms]
    answered = event_slots[event_slots <= last_alarm[-1]]
    record["events"], record["detected"] = len(event_slots), alarms[events].sum()
    record["answered"], record["unanswered"] = len(answered), len(event_slots) - len(answered)
    record["delay"] = (alarm_slots[np.searchsorted(alarm_slots, answered)] - answered).sum()

    energy_db = 10 * np.log10(event_snr[events])
    for band, (low, high) in BANDS_DB.items():
        inside = (low <= energy_db) & (energy_db < high)
        record[f"events_{band}"] = inside.sum()
        record[f"detected_{band}"] = alarms[events][inside].sum()


def summarise(totals: np.ndarray, baseline: np.ndarray | None = None) -> dict[str, Estimate]:
    """Every metric, or its paired difference from a `baseline` on the same episodes."""
    values = _resampled(totals) if baseline is None else _resampled(totals) - _resampled(baseline)
    summary = {}
    for name, (value, *draws) in zip(METRICS, values.tolist(), strict=True):
        if np.isnan(value):
            summary[name] = Estimate(None, None)
        elif len(totals) < 2:
            summary[name] = Estimate(value, None)
        else:
            low, high = np.nanpercentile(draws, [2.5, 97.5]).tolist()
            summary[name] = Estimate(value, (low, high))
    return summary


def _resampled(totals: np.ndarray) -> np.ndarray:
    """`[metric, 1 + RESAMPLES]`: on the episodes as they are, then on each resample of them.

    The resamples depend only on the number of episodes, which is what pairs two policies.
    """
    rng, count = np.random.default_rng(0), len(totals)
    table = np.array([totals[name] for name in TOTALS.names or ()])
    resamples = (table.take(rng.integers(count, size=count), 1).sum(1) for _ in range(RESAMPLES))
    sums = dict(zip(TOTALS.names or (), np.transpose([table.sum(1), *resamples]), strict=True))
    ratios = {
        name: sums[top] / np.where(sums[bottom] > 0, sums[bottom], np.nan)
        for name, (top, bottom) in METRICS.items()
    }
    ratios["nmse_db"] = 10 * np.log10(np.maximum(ratios["nmse_db"], NMSE_FLOOR))
    return np.array(list(ratios.values()))
