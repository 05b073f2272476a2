"""Running many points: check them all, skip the stored ones, and share out the rest."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

from mmw_gym import _checks
from mmw_gym._evaluation.evaluate import hidden
from mmw_gym._evaluation.report import Report
from mmw_gym._studies import cluster, store
from mmw_gym._studies.job import Batch, Failure, Job, Scored, prepare
from mmw_gym._studies.point import Point

Outcome = Report | Failure


@dataclass(frozen=True)
class Runner:
    """Where points run, and where they are stored.

    Attributes:
        out: The study's folder. The store is `out/points`.
        jobs: Processes on this machine, or -1 for one a core.
        scheduler: The address of a Dask scheduler, to use in place of this machine.
        overwrite: Delete the stored points that do not belong to this run, instead of refusing.
        progress: Show a bar on standard error. By default, only on a terminal.
    """

    out: Path
    jobs: int = 1
    scheduler: str | None = None
    overwrite: bool = False
    progress: bool | None = None

    def __post_init__(self) -> None:
        _checks.integer("jobs", self.jobs, -1 if self.jobs == -1 else 1, 1024)

    def run(self, points: Iterable[Point], keep: Collection[Point] = ()) -> dict[Point, Report]:
        """Each point's report. The store may also hold the points `keep`."""
        reports = {}
        for point, outcome in self._outcomes(points, keep):
            if isinstance(outcome, Failure):
                raise ValueError(f"{point}: {outcome.reason}")
            reports[point] = outcome
        return reports

    def attempt(self, points: Iterable[Point]) -> dict[Point, Outcome]:
        """As `run`, but a policy that raises an error fails only its own point."""
        return dict(self._outcomes(points, ()))

    @property
    def _store(self) -> Path:
        return self.out / "points"

    def _outcomes(
        self, points: Iterable[Point], keep: Collection[Point]
    ) -> Iterator[tuple[Point, Outcome]]:
        jobs = prepare(dict.fromkeys(points), with_code=self.scheduler is not None)
        finished, foreign = store.survey(self._store, jobs, keep)
        if foreign and not self.overwrite:
            raise ValueError(
                f"{self._store} holds {len(foreign):,} result{'s' * (len(foreign) > 1)} of another "
                f"run ({next(iter(foreign.values()))}): give another --out, or --overwrite to "
                "delete those and keep the rest"
            )
        with self._workers() as workers:
            waiting = []
            for job in jobs:
                if job.point in finished:
                    yield job.point, job.report(finished[job.point])
                elif failure := job.trial():
                    yield job.point, failure
                else:
                    waiting.append(job)
            self._store.mkdir(parents=True, exist_ok=True)  # if it cannot be, fail before the work
            for file in foreign:
                file.unlink()
            done = sum(map(len, finished.values()))
            total = done + sum(job.point.episodes for job in waiting)
            off = hidden(self.progress)
            with tqdm(total=total, initial=done, unit="episode", leave=False, disable=off) as bar:
                yield from self._play(waiting, workers, bar)

    def _play(
        self, jobs: list[Job], workers: cluster.Workers, bar: tqdm
    ) -> Iterator[tuple[Point, Outcome]]:
        if not jobs:
            return
        running = {job.point.key: job for job in jobs}
        parts: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
        batches = (batch for job in jobs for batch in job.batches() if batch.key in running)
        for key, first_seed, totals in workers(batches):
            if (job := running.get(key)) is None:  # another of its batches has failed
                continue
            missing = job.point.episodes - sum(map(len, parts[key].values()))
            if isinstance(totals, Failure):
                bar.update(missing)
                del running[key], parts[key]
                yield job.point, totals
                continue
            bar.update(len(totals))
            parts[key][first_seed] = totals
            if len(totals) == missing:
                totals = np.concatenate([part for _, part in sorted(parts.pop(key).items())])
                store.write(self._store, job, totals)
                yield job.point, job.report(totals)

    def _workers(self) -> AbstractContextManager[cluster.Workers]:
        if self.scheduler is None:
            return nullcontext(self._score_here)
        return cluster.connect(self.scheduler)

    def _score_here(self, batches: Iterator[Batch]) -> Iterator[Scored]:
        with parallel_config("loky", inner_max_num_threads=1):
            pool = Parallel(
                self.jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
            )
        try:
            yield from pool(delayed(Batch.score)(batch) for batch in batches)
        except BrokenExecutor:
            raise ChildProcessError(
                "a worker process died: run this again to resume, with fewer --jobs if memory "
                "ran out"
            ) from None
