"""Finished points on disk: one JSON file each, named by the point's key."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmw_gym import _files
from mmw_gym._envs.values import as_text
from mmw_gym._evaluation.metrics import TOTALS
from mmw_gym._studies.job import Job
from mmw_gym._studies.point import Point

FORMAT_VERSION = 1
_FILES = "[0-9a-f]" * 16 + ".json"
_COLUMNS = TOTALS.names or ()
_CHANGES = {
    "simulator_code": "mmw-gym's source code has changed",
    "policy_code": "the policy's source code has changed",
    "policy_state": "the policy's options or weights have changed",
    "trace_contents": "the trace's contents have changed",
}


class Record(NamedTuple):
    """A stored point: what was asked, what that stood for, and each episode's `TOTALS`."""

    point: dict[str, Any]
    inputs: dict[str, Any]
    totals: np.ndarray


class Survey(NamedTuple):
    """The totals in a store that a run can use, and what is wrong with each other file."""

    finished: dict[Point, np.ndarray]
    foreign: dict[Path, str]


def write(folder: Path, job: Job, totals: np.ndarray) -> None:
    record = {
        "format_version": FORMAT_VERSION,
        "point": job.point.request,
        "inputs": job.inputs,
        "totals": {name: totals[name].tolist() for name in _COLUMNS},
    }
    _files.write_text(folder / f"{job.point.key}.json", json.dumps(record) + "\n")


def read(file: Path) -> Record:
    try:
        stored = json.loads(file.read_bytes())
        if (version := stored["format_version"]) == FORMAT_VERSION:
            rows = zip(*(stored["totals"][name] for name in _COLUMNS), strict=True)
            totals = np.array(list(rows), TOTALS)
            if len(totals) == stored["point"]["episodes"]:
                return Record(stored["point"], dict(stored["inputs"]), totals)
    except (KeyError, TypeError, ValueError):
        version = FORMAT_VERSION
    if version != FORMAT_VERSION:
        raise ValueError(f"{file.name} has the format {version!r}, not {FORMAT_VERSION}")
    raise ValueError(f"{file.name} is damaged")


def survey(folder: Path, jobs: Sequence[Job], keep: Collection[Point] = ()) -> Survey:
    """Sort the files of a store. Those of the points `keep` may be there, and are not read."""
    by_key = {job.point.key: job for job in jobs}
    spared = {point.key for point in keep} - by_key.keys()
    found = Survey({}, {})
    for file in sorted(folder.glob(_FILES)):
        if file.stem in spared:
            continue
        try:
            record = read(file)
        except ValueError as error:
            found.foreign[file] = str(error)
            continue
        job = by_key.get(file.stem)
        if job and (record.point, record.inputs) == (job.point.request, job.inputs):
            found.finished[job.point] = record.totals
        elif found.foreign:  # one explanation is enough, and finding the nearest job is slow
            found.foreign[file] = "it has other settings"
        else:
            nearest = min((_differences(record, job) for job in ([job] if job else jobs)), key=len)
            found.foreign[file] = f"in {record.point.get('policy')}'s, {nearest[0]}"
    return found


def _differences(record: Record, job: Job) -> list[str]:
    there, here = _flat(record.point) | record.inputs, _flat(job.point.request) | job.inputs
    differences = [
        _CHANGES.get(name)
        or f"{name} is {as_text(there.get(name, 'not given'))} "
        f"where this run has {as_text(here.get(name, 'the default'))}"
        for name in sorted(there | here, key=lambda name: name in _CHANGES)  # the plainest first
        if there.get(name, ...) != here.get(name, ...)
    ]
    return differences or ["the file has been renamed"]


def _flat(request: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in request.items():
        if isinstance(value, dict):
            flat |= {f"the {name.removesuffix('s')} {inner}": item for inner, item in value.items()}
        else:
            flat[name] = value
    return flat
