"""Tasks on a Dask cluster that shares this machine's file system."""

import collections
import logging
from collections.abc import Generator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..backends.threads import limit_threads, thread_count
from ..io.places import PIPE
from .outcome import Outcome, cause, perform
from .plan import Run, Task
from .settings import Settings

#: Seconds to wait for the scheduler, and for it to have a worker.
_CONNECT, _WORKERS = 5, 60


def run_on_cluster(runs: Sequence[Run], settings: Settings, address: str) -> Generator[Outcome, None, None]:
    """Yields outcomes as runs finish. Dask starts a run again if its worker dies."""
    if any(PIPE in (task.destination, *task.sources) for run in runs for task in run.tasks):
        raise ValueError("a cluster cannot use this process's pipes; drop --scheduler")
    try:
        import distributed
    except ImportError:
        raise ValueError("--scheduler needs Dask; install gpuhist with its dask extra") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address} ({cause(error)}); start one with 'dask scheduler'"
        ) from error
    with client:
        _need_workers(client, address)
        slots = collections.Counter[str]()
        for worker in client.scheduler_info(n_workers=-1)["workers"].values():
            slots[worker["host"]] += worker["nthreads"]
        # Each output was checked when planned. If a worker wrote it and then died, the retry has to replace it.
        settings = replace(settings, write=replace(settings.write, overwrite=True, skip_existing=False))
        absolute = [run._replace(tasks=tuple(map(_absolute, run.tasks))) for run in runs]
        futures = client.map(_on_worker, absolute, settings=settings, slots=dict(slots), pure=False)
        waiting = dict(zip(futures, runs, strict=True))
        del futures
        while waiting:
            try:
                finished = distributed.wait(list(waiting), timeout=_CONNECT, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                _need_workers(client, address)
                continue
            except distributed.CancelledError as error:
                raise ConnectionError(f"the scheduler at {address} was lost; resume with --skip-existing") from error
            for future in finished:
                tasks = waiting.pop(future).wanted_tasks
                try:
                    outcomes = [each._replace(task=task) for each, task in zip(future.result(), tasks, strict=True)]
                except Exception as error:
                    outcomes = [Outcome(task, "failed", cause(error)) for task in tasks]
                yield from outcomes


def _need_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKERS)
    except TimeoutError:
        raise ConnectionError(
            f"the scheduler at {address} has no workers; start some with 'dask worker {address}'"
        ) from None


def _absolute(task: Task) -> Task:
    sources = tuple(place.absolute() if isinstance(place, Path) else place for place in task.sources)
    return Task(sources, task.destination.absolute(), None, task.numbering and task.numbering.absolute())


def _on_worker(run: Run, settings: Settings, slots: dict[str, int]) -> list[Outcome]:
    """`slots` says how many tasks each host runs at once."""
    from distributed import get_worker

    worker = get_worker()
    with limit_threads(thread_count() // slots.get(worker.ip, worker.state.nthreads)):
        return list(perform(run, settings, lambda task, done, total: None))
