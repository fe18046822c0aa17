"""Runs on a Dask cluster that shares this machine's file system."""

import collections
import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ..backends.devices import on_device_number
from ..backends.threads import limit_threads, thread_count
from ..io.places import PIPE
from .outcome import Outcome, Watcher, cause
from .plan import Run, Task
from .settings import Settings
from .sharing import PATIENCE, share_out

#: Seconds to wait for the scheduler, and for it to have a worker.
_CONNECT, _WORKERS = 5, 60
#: In a worker's process: the number of each thread that has had a call.
_thread_numbers: dict[int, int] = {}


def run_on_cluster(runs: Sequence[Run], settings: Settings, address: str, watcher: Watcher) -> None:
    """Dask starts a run, or a segment, again if its worker dies."""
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
    # Each output was checked when planned. If a worker wrote it and then died, the retry has to replace it.
    settings = replace(settings, write=replace(settings.write, overwrite=True, skip_existing=False))
    given = {_absolute(task): task for run in runs for task in run.tasks}
    renaming = Watcher(
        lambda task, done, total: watcher.frames(given[task], done, total),
        lambda task, note, frames: watcher.resumed(given[task], note, frames),
        lambda outcome: watcher.finished(outcome._replace(task=given[outcome.task])),
    )
    with client:
        workers = _Cluster(client, address, settings.enhance.backend)
        share_out([run._replace(tasks=tuple(map(_absolute, run.tasks))) for run in runs], settings, workers, renaming)


def _absolute(task: Task) -> Task:
    sources = tuple(place.absolute() if isinstance(place, Path) else place for place in task.sources)
    return Task(sources, task.destination.absolute(), None, task.numbering and task.numbering.absolute())


class _Seat(NamedTuple):
    """A worker's place on its machine."""

    #: How many calls the machine runs at once.
    neighbours: int
    #: How many of those are on earlier workers that see the same GPUs.
    first_device: int


class _Cluster:
    """`Workers` that may come and go."""

    def __init__(self, client: Any, address: str, backend: str | None) -> None:
        self._client, self._address, self._backend = client, address, backend
        self._executor = client.get_executor(pure=False)
        #: For each future that was handed out: Dask's own, and who is to be told of its outcomes.
        self._in_hand: dict[Future[Any], tuple[Future[Any], Watcher]] = {}
        self._seats: dict[str, _Seat] = {}
        self._count_workers()

    def _count_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WORKERS)
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
            if workers.keys() != self._seats.keys():
                self._seats = _seats_of(workers, self._client.run(os.getenv, "CUDA_VISIBLE_DEVICES", on_error="ignore"))
        except TimeoutError:
            raise ConnectionError(
                f"the scheduler at {self._address} has no workers; start some with 'dask worker {self._address}'"
            ) from None
        except Exception as error:
            raise self._lost() from error
        self.slots = sum(worker["nthreads"] for worker in workers.values())
        self._counted = time.monotonic()

    def _lost(self) -> ConnectionError:
        return ConnectionError(f"the scheduler at {self._address} was lost; resume with --skip-existing")

    def submit(self, call: Callable[[Watcher], Any], watcher: Watcher, is_segment: bool = False) -> Future[Any]:
        future = Future[Any]()
        self._in_hand[future] = self._executor.submit(_on_worker, call, self._seats, self._backend), watcher
        return future

    def wait(self, futures: Sequence[Future[Any]]) -> list[Future[Any]]:
        wait([self._in_hand[future][0] for future in futures], timeout=PATIENCE, return_when=FIRST_COMPLETED)
        done = [future for future in futures if self._in_hand[future][0].done()]
        for future in done:
            self._hand_over(future)
        if time.monotonic() - self._counted > _CONNECT:
            self._count_workers()
        return done

    def _hand_over(self, future: Future[Any]) -> None:
        own, watcher = self._in_hand.pop(future)
        if own.cancelled() or self._client.status != "running":
            raise self._lost()
        if error := own.exception():
            future.set_exception(error)
            return
        result, outcomes = own.result()
        for outcome in outcomes:
            watcher.finished(outcome)
        future.set_result(result)

    def stop(self) -> None:
        """The workers go on with what they have begun, and its segments are kept."""
        self._executor.shutdown(wait=False)


def _seats_of(workers: dict[str, Any], visible: dict[str, str | None]) -> dict[str, _Seat]:
    """Workers that were each given their own list of GPUs, as dask-cuda does, take the first of it."""
    threads, taken, seats = collections.Counter[str](), collections.Counter[object](), {}
    for worker in workers.values():
        threads[worker["host"]] += worker["nthreads"]
    for address, worker in sorted(workers.items()):
        group = worker["host"], visible.get(address)
        seats[address] = _Seat(threads[worker["host"]], taken[group])
        taken[group] += worker["nthreads"]
    return seats


def _on_worker(
    call: Callable[[Watcher], Any], seats: dict[str, _Seat], backend: str | None
) -> tuple[Any, list[Outcome]]:
    from distributed import get_worker

    worker, outcomes = get_worker(), list[Outcome]()
    seat = seats.get(worker.address, _Seat(worker.state.nthreads, 0))
    number = seat.first_device + _thread_numbers.setdefault(threading.get_ident(), len(_thread_numbers))
    with limit_threads(thread_count() // seat.neighbours), on_device_number(number, backend):
        return call(Watcher(finished=outcomes.append)), outcomes
