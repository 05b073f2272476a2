"""Points made ready for a worker that has none of this machine's files."""

import pickle
import sys
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import joblib
import numpy as np

from mmw_gym import _checks
from mmw_gym._envs.settings import OF_A_FILE, Settings
from mmw_gym._envs.sources import with_traces_loaded
from mmw_gym._envs.values import plain
from mmw_gym._evaluation.episode import score_episodes
from mmw_gym._evaluation.evaluate import batches
from mmw_gym._evaluation.report import Report
from mmw_gym._source import digest, simulator_digest
from mmw_gym._studies import sources
from mmw_gym._studies.point import Point, PolicySpec
from mmw_gym._version import __version__
from mmw_gym.policies import Policy, _registry, make_policy

TRIAL_SLOTS = 4


class Failure(NamedTuple):
    """Why a point has no result."""

    reason: str


class Scored(NamedTuple):
    """What came of a batch."""

    key: str
    first_seed: int
    totals: np.ndarray | Failure


@dataclass(frozen=True)
class Batch:
    """Some episodes of a point. Each batch has a fresh copy of the policy, wherever it runs."""

    key: str
    policy: bytes
    settings: Settings
    seeds: range

    def score(self) -> Scored:
        totals: np.ndarray | Failure
        policy = pickle.loads(self.policy)
        try:
            totals = score_episodes(policy, self.settings, self.seeds)
        except Exception as error:
            totals = Failure(_reason(error))
        return Scored(self.key, self.seeds[0], totals)


class Packed(NamedTuple):
    """A built policy: its pickle, the options that it declares, and digests of what it is."""

    pickled: bytes
    options: dict[str, Any]
    inputs: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """A point with its policy built and its traces read.

    Attributes:
        inputs: Digests of all that the result depends on but the point only names.
    """

    point: Point
    policy: Packed
    settings: Settings
    inputs: dict[str, Any]

    def batches(self) -> list[Batch]:
        runs = batches(self.point.seeds, self.settings)
        return [Batch(self.point.key, self.policy.pickled, self.settings, run) for run in runs]

    def trial(self) -> Failure | None:
        """Play a few slots: that shows whether the policy fits, and compiles its kernels."""
        short = replace(self.settings, n_slots=min(self.settings.n_slots, TRIAL_SLOTS))
        totals = Batch(self.point.key, self.policy.pickled, short, self.point.seeds[:1]).score()[2]
        return totals if isinstance(totals, Failure) else None

    def report(self, totals: np.ndarray) -> Report:
        point, options = self.point, self.policy.options
        return Report(point.policy.name, options, point.env, point.settings, point.seed, totals)


def prepare(points: Iterable[Point], *, with_code: bool = False) -> list[Job]:
    """Build each policy and read each trace, once. `with_code` packs a user's modules too."""
    policies: dict[str, Packed] = {}
    traces: dict[tuple[Any, ...], tuple[Any, Any]] = {}
    simulator = {"version": __version__, "simulator_code": simulator_digest()}
    jobs = []
    for point in points:
        if (name := repr((point.policy.name, point.request["options"]))) not in policies:
            policies[name] = _pack(point.policy, with_code)
        files = tuple(getattr(point.settings, setting) for setting in ("trace", *OF_A_FILE))
        if files not in traces:
            loaded = with_traces_loaded(point.settings).trace
            traces[files] = loaded, plain(loaded)
        loaded, contents = traces[files]
        inputs = simulator | policies[name].inputs | {"trace_contents": contents}
        jobs.append(Job(point, policies[name], replace(point.settings, trace=loaded), inputs))
    return jobs


def _pack(spec: PolicySpec, with_code: bool) -> Packed:
    policy = make_policy(spec.name, **spec.options)
    named = spec.name.partition(":")[0] if ":" in spec.name else ""
    modules = sources.users_modules(named, type(policy).__module__)
    carried = [name for name in modules if with_code and not sources.is_installed(name)]
    try:
        pickled = _pickled(policy, carried)
    except (TypeError, pickle.PicklingError) as error:
        raise ValueError(
            f"{spec} cannot be copied to a worker ({error}): create that object in reset"
        ) from error
    try:
        state = joblib.hash(policy)[:16]  # unlike a pickle, the same for equal sets and strings
    except (AttributeError, pickle.PicklingError):  # it holds a lambda or the like
        state = digest(_pickled(policy, []))
    inputs = {"policy_code": sources.modules_digest(modules), "policy_state": state}
    return Packed(pickled, _registry.describe(policy)[1], inputs)


def _pickled(policy: Policy, modules: list[str]) -> bytes:
    """A pickle that holds the code of `modules`, where a plain one would hold their names."""
    packages = {sys.modules[name.partition(".")[0]] for name in modules}
    for package in packages:
        cloudpickle.register_pickle_by_value(package)
    try:
        return cloudpickle.dumps(policy)
    finally:
        for package in packages:
            cloudpickle.unregister_pickle_by_value(package)


def _reason(error: Exception) -> str:
    if isinstance(error, ValueError):
        return _checks.message(error)
    if hasattr(error, "__notes__"):
        return f"{type(error).__name__}: {_checks.message(error)}"
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
