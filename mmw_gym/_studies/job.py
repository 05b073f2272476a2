"""Points made ready to play: their policies built, and their traces read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmw_gym import _checks
from mmw_gym._evaluation.copies import Copies, PickledPolicy
from mmw_gym._evaluation.fingerprint import Fingerprint
from mmw_gym._evaluation.report import Report
from mmw_gym._evaluation.scenario import Batch, Channels, Library
from mmw_gym._radio.codebook import Unsuitable
from mmw_gym._source import simulator_digest
from mmw_gym._studies import sources
from mmw_gym._studies.point import Point, PolicySpec
from mmw_gym._version import __version__
from mmw_gym.policies import _registry, make_policy

DRY_RUN_SLOTS = 4


class Failure(NamedTuple):
    """Why a point has no result. `unsuitable` says that the radio rules the policy out."""

    reason: str
    unsuitable: bool = False


class Scored(NamedTuple):
    """What came of a task, and the files that its process has seen opened."""

    key: str
    first_seed: int
    totals: np.ndarray | Failure
    opened: dict[str, set[str]]


class Task(NamedTuple):
    """A batch of the point that has this key."""

    key: str
    batch: Batch

    def score(self) -> Scored:
        sources.watch()
        totals: np.ndarray | Failure
        try:
            totals = self.batch.score()
        except Exception as error:
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            totals = Failure(kind + _checks.message(error), isinstance(error, Unsuitable))
        return Scored(self.key, self.batch.seeds[0], totals, sources.opened())


class BuiltPolicy:
    """A built policy, and what it consists of.

    Attributes:
        options: Those that it declares.
        named: The module in its name, if any, and that of its class.
        inputs: Digests of its source code and of what it holds.
    """

    def __init__(self, spec: PolicySpec) -> None:
        policy = make_policy(spec.name, **spec.options)
        self.copies, self.options = Copies(policy), _registry.describe(policy)[1]
        self.named = [spec.name.partition(":")[0] * (":" in spec.name), type(policy).__module__]
        self._fingerprint = Fingerprint(policy)
        code = sources.modules(self.named, self._fingerprint.modules)
        self.inputs = {
            "policy_code": sources.code_digest(code),
            "policy_state": self._fingerprint.digest,
        }

    @cached_property
    def pickled(self) -> PickledPolicy:
        """Made after the dry runs, so that it holds the modules that they have imported."""
        return PickledPolicy.of(self.copies)

    def files(self, contents: sources.Contents) -> dict[str, str | None]:
        """The user's files that the policy has used so far, and their digests."""
        code = sources.modules(self.named, self._fingerprint.modules).values()
        used = sources.files_used(code, self._fingerprint.texts)
        return {name: contents[name] for name in sorted(used)}


@dataclass(frozen=True)
class Job:
    """A point with its policy built and its traces read."""

    point: Point
    policy: BuiltPolicy
    channels: Channels

    @cached_property
    def inputs(self) -> dict[str, Any]:
        """Digests of all that the result depends on but the point only names."""
        simulator = {"version": __version__, "simulator_code": simulator_digest()}
        return simulator | self.policy.inputs | {"trace_contents": self.channels.contents}

    def tasks(self, *, here: bool) -> Iterator[Task]:
        policy = self.policy.copies if here else self.policy.pickled
        for settings, seeds in self.channels.batches(self.point.settings, self.point.seeds):
            yield Task(self.point.key, Batch(policy, settings, seeds))

    def dry_run(self) -> Failure | None:
        """Play a few slots: that shows whether the policy fits, and compiles its kernels."""
        settings, seeds = next(self.channels.batches(self.point.settings, self.point.seeds[:1]))
        short = replace(settings, n_slots=min(settings.n_slots, DRY_RUN_SLOTS))
        totals = Task(self.point.key, Batch(self.policy.copies, short, seeds)).score().totals
        return totals if isinstance(totals, Failure) else None

    def report(self, totals: np.ndarray) -> Report:
        point, options = self.point, self.policy.options
        asked = point.env, point.settings, point.seed
        return Report(point.policy.name, options, *asked, totals, _split=point.split_played)


def prepare(points: Iterable[Point]) -> list[Job]:
    """Build each policy and read each trace, once."""
    sources.watch()
    policies: dict[str, BuiltPolicy] = {}
    library, jobs = Library(), []
    for point in points:
        if (name := repr((point.policy.name, point.request["options"]))) not in policies:
            policies[name] = BuiltPolicy(point.policy)
        jobs.append(Job(point, policies[name], library.of(point.settings, point.split)))
    return jobs
