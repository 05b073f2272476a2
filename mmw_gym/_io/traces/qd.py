"""One link of a NIST Q-D scenario as rays."""

from pathlib import Path

import numpy as np

from mmw_gym._channel.axis import Pair
from mmw_gym._channel.trace import SLOT_S
from mmw_gym._io.messages import listing
from mmw_gym._io.traces import plausibility, qd_files, qd_scenario, qd_steps
from mmw_gym._io.traces.qd_files import Blocks
from mmw_gym._io.traces.qd_scenario import SETTINGS_NAME, Settings
from mmw_gym._io.traces.rays import Rays

DEFAULT_CARRIER_HZ = 60e9
_COUNTS = "array_counts (the setting trace_array_counts)"
_MIN_MEAN_COSINE = 0.95
"""A mean cosine at which phases follow a rule. Delays of six digits give 0.99 and more."""


def read_json(path: Path, link: Pair | None, arrays: Pair | None) -> Rays:
    settings = qd_scenario.read_settings(path)
    link, arrays, steps, links = qd_files.read_json(path, link, arrays)
    rays = _rays(path, settings, steps, f"JSON; link {link} of {len(links)}, arrays {arrays}")
    if others := links - {link}:
        rays.notes.append(f"other links: {listing(sorted(others))}")
    if "target" in path.name.lower():
        rays.warnings.append(
            "by its name it is Q-D's output for sensing, which may hold the targets' echoes "
            f"alone; a link's channel is in {qd_scenario.JSON_NAME}"
        )
    return rays


def read_text(path: Path, link: Pair | None, arrays: Pair | None, counts: Pair | None) -> Rays:
    nodes = qd_scenario.nodes(path)
    if link not in (None, nodes):
        raise ValueError(
            f"{path} holds one link, which its name does not give as {link}: "
            "give the scenario folder, or leave the link out"
        )
    settings = qd_scenario.read_settings(path)
    blocks, last_line = qd_files.read_blocks(path)
    sizes, told_by = blocks.sizes, ""
    if counts is None and (found := qd_scenario.array_counts(path, settings)):
        counts, told_by = found[0], f" by {found[1]}"
    if counts:
        pairs = counts[0] * counts[1]
    else:
        pairs = (settings.steps and qd_steps.pairs_for(sizes, settings.steps)) or 1

    most = settings.steps or len(sizes)
    fitting = [starts for starts in qd_steps.step_starts(sizes, pairs) if len(starts) <= most]
    if not fitting:
        expected = f"{settings.steps} steps in {settings.path}" if settings.steps else "whole steps"
        raise ValueError(
            f"{path}, line {last_line}: the file ends after {len(sizes)} blocks, which does not "
            f"fit {expected}{f' of {counts[0]}×{counts[1]} arrays{told_by}' if counts else ''}: "
            f"restore the whole file, or correct numberOfTimeDivisions or {_COUNTS}"
        )
    starts = next((starts for starts in fitting if len(starts) == settings.steps), fitting[0])
    arrays = arrays or (0, 0)
    steps = blocks.select(
        qd_steps.choose(sizes, starts, qd_steps.offset(path, arrays, pairs, counts))
    )
    chosen = f"link {nodes}, " if nodes else ""
    form = f"text; {chosen}arrays {arrays}, {pairs} block(s) a step{told_by}"
    rays = _rays(path, settings, steps, form)

    read_as = (
        f"its {len(sizes)} blocks are read as {len(starts)} steps of {pairs} pair(s) of arrays"
    )
    if counts is None and (period := qd_steps.period(steps)) > 1:
        rays.warnings.append(
            f"{read_as}, but the blocks alternate as if there were {period * pairs} pairs; "
            f"give {_COUNTS}"
        )
    elif counts is None and len(sizes) > 1 and (pairs > 1 or settings.steps != len(starts)):
        rays.warnings.append(f"{read_as}; give {_COUNTS} to confirm or correct that")
    elif len(fitting) > 1 and settings.steps != len(starts):
        rays.warnings.append(
            f"{read_as}, with one 0 for a whole step; with a 0 for each pair they would be "
            f"{len(fitting[1])}, so give numberOfTimeDivisions in {SETTINGS_NAME}"
        )
    return rays


def _rays(path: Path, settings: Settings, steps: Blocks, form: str) -> Rays:
    slot, (delay_s, gain_db, phase, *angles_deg) = steps.paths()
    departure, arrival = qd_files.directions(angles_deg)
    carrier_hz = settings.carrier_hz or DEFAULT_CARRIER_HZ
    found = _zenith_warnings(path, np.array(angles_deg[::2]))
    found += plausibility.impossible_delays(delay_s)
    # Some versions of the writer store the propagation term in the phase, with the wrong sign,
    # and only the later of those have enablePhaseOutput to say so.
    holds_delay = _holds_delay(steps, carrier_hz)
    if holds_delay is None:
        holds_delay = bool(settings.phase_output)
    elif settings.phase_output not in (None, holds_delay):
        found.append(
            f"its phases {'hold' if holds_delay else 'lack'} the propagation term and are read so, "
            f"against enablePhaseOutput; check that {settings.path} belongs to this output"
        )
    turn = 4 if holds_delay else 2
    notes = [
        f"source: {path.name}, NIST Q-D {form}",
        f"gain: 10^(dB/20)·exp(j(phase − {turn}πfτ)) with f = {carrier_hz / 1e9:g} GHz "
        f"({'from the settings' if settings.carrier_hz else 'the default'})",
        "angles: azimuth from +x towards +y, elevation read as zenith, "
        "arrival pointing back at the source",
    ]

    n_steps, slot_s = len(steps.sizes), None
    if settings.path is None:
        found.insert(
            0,
            f"no Input/{SETTINGS_NAME} was found, so 60 GHz and enablePhaseOutput "
            f"{holds_delay:d} are assumed; if that is wrong, put the settings beside the file",
        )
    elif settings.is_elsewhere:
        found.append(f"the settings are taken from {settings.path}; check that they are this run's")
    if settings.steps and settings.steps > n_steps == 1:
        notes.append("time: one step, as static nodes get")
    elif settings.steps not in (None, n_steps):
        found.append(
            f"it has {n_steps} steps but {SETTINGS_NAME} says {settings.steps}; a node's route may "
            "be that short, or else the file is cut or the settings are another run's"
        )
    # The writer divides the whole duration among the steps that it makes.
    if settings.steps and n_steps > 1 and (settings.duration_s or 0) >= n_steps * SLOT_S[0]:
        slot_s = (settings.duration_s or 0) / n_steps
        notes.append(f"time: a slot is totalTimeDuration over {n_steps} steps")
    return Rays(
        str(path),
        n_steps,
        slot,
        10 ** (gain_db / 20) * np.exp(1j * (phase - turn * np.pi * carrier_hz * delay_s)),
        departure,
        arrival,
        notes,
        found,
        slot_s=slot_s,
        carrier_hz=carrier_hz,
    )


def _holds_delay(steps: Blocks, carrier_hz: float) -> bool | None:
    """Whether the phases hold the propagation term, if the strongest path of each step can tell.

    Without it, the phase of a direct or reflected path is a multiple of π.
    """
    delay_s, _, phase, *_ = steps.strongest()
    if len(np.unique(propagation := 2 * np.pi * carrier_hz * delay_s)) < 4:
        return None
    lacks, holds = (
        np.cos(2 * rest).mean() > _MIN_MEAN_COSINE for rest in (phase, phase - propagation)
    )
    return None if lacks == holds else bool(holds)


def _zenith_warnings(path: Path, zeniths_deg: np.ndarray) -> list[str]:
    outside = zeniths_deg[np.abs(zeniths_deg - 90) > 90]
    if not len(outside):
        return []
    if zeniths_deg.max() <= 90:
        raise ValueError(
            f"{path}: its elevations run from {zeniths_deg.min():g}° to {zeniths_deg.max():g}°, as "
            "if from the horizon, so NIST Q-D did not write it: give zeniths, 90° less those"
        )
    return [f"a zenith of {outside[0]:g}° is not within 0° to 180°, and is read as past the pole"]
