"""Scoring batches on a Dask cluster."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from mmw_gym._source import simulator_digest
from mmw_gym._studies.job import Batch, Scored

Workers = Callable[[Iterator[Batch]], Iterator[Scored]]
"""Scores batches, and yields each as it is done."""

CONNECT_SECONDS = 5
QUEUED_A_THREAD = 3
"""Enough to keep workers busy. More would pile up copies of the traces on the scheduler."""


@contextmanager
def connect(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            '--scheduler needs Dask: run pip install ".[cluster]" in a clone of mmw-gym'
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address!r} ({error}): start one with "
            "`dask scheduler`, and give the address that it prints, as in tcp://HOST:8786"
        ) from None
    with client:
        yield partial(_score_all, client, address)


def _score_all(client: Any, address: str, batches: Iterator[Batch]) -> Iterator[Scored]:
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    running = as_completed(loop=client.loop)

    def top_up() -> int:
        if client.status != "running":
            raise CancelledError
        threads = sum(client.nthreads().values())
        for batch in islice(batches, max(QUEUED_A_THREAD * max(threads, 1) - running.count(), 0)):
            running.add(client.submit(_score, batch, simulator_digest(), pure=False))
        return threads

    try:
        if not top_up():
            print(f"mmw-gym: waiting for a worker to join {address}...", file=sys.stderr)
        for future in running:
            yield future.result()
            top_up()
    except KilledWorker:
        raise ChildProcessError(
            "a batch of episodes killed every worker that took it: see the workers' logs"
        ) from None
    except (CancelledError, CommClosedError):
        raise ConnectionError(
            f"lost the Dask scheduler at {address}: restart it, and run this again to resume"
        ) from None


def _score(batch: Batch, simulator: str) -> Scored:
    if simulator != simulator_digest():
        raise ValueError(
            "a worker's mmw-gym differs from this one: install the same on each, and restart them"
        )
    return batch.score()
