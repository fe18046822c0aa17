"""Runs on this machine's threads."""

import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any

from ..backends.devices import device_count, on_device_number
from ..backends.threads import limit_threads, thread_count
from ..io.formats import is_video_name
from ..io.places import is_stream
from .outcome import Watcher, perform
from .plan import Run, Task
from .settings import Settings
from .sharing import PATIENCE, share_out


def run_locally(runs: Sequence[Run], settings: Settings, jobs: int | None, watcher: Watcher) -> None:
    """By default stills run one a core, and a video gets all the cores; or with several GPUs, one job runs on each.

    Live sources cannot wait their turn, so they all run at once.
    """
    tasks = [run.tasks[0] for run in runs]
    if not jobs and any(is_stream(task.sources[0]) for task in tasks):
        jobs = min(len(runs), 32)
    if not jobs:
        has_video = any(is_video_name(task.sources[0]) or is_video_name(task.destination) for task in tasks)
        jobs = device_count(settings.enhance.backend) if has_video else min(thread_count(), 8)
    may_split = settings.write.segment != 0 and any(
        task.is_video_to_file() and not is_stream(task.sources[0]) for task in tasks
    )
    jobs = jobs if may_split else min(jobs, len(runs))
    if jobs <= 1:
        for run in runs:
            perform(run, settings, False, watcher)
        return
    threads = _Threads(jobs, min(jobs, len(runs)), settings.enhance.backend)
    try:
        share_out(runs, settings, threads, watcher)
    finally:
        threads.stop()


class _Threads:
    """`Workers` that divide the cores among them, and take the GPUs in turn."""

    def __init__(self, count: int, runs_at_once: int, backend: str | None) -> None:
        self.slots, self._runs_at_once, self._backend = count, runs_at_once, backend
        self._stopping, self._own, numbers = threading.Event(), threading.local(), itertools.count()
        self._pool = ThreadPoolExecutor(count, initializer=lambda: setattr(self._own, "number", next(numbers)))

    def submit(self, call: Callable[[Watcher], Any], watcher: Watcher, is_segment: bool = False) -> Future[Any]:
        def frames(task: Task, done: int, total: int | None) -> None:
            if self._stopping.is_set():
                raise KeyboardInterrupt
            watcher.frames(task, done, total)

        def work() -> Any:
            cores = thread_count() // (self.slots if is_segment else self._runs_at_once)
            with limit_threads(cores), on_device_number(self._own.number, self._backend):
                return call(watcher._replace(frames=frames))

        return self._pool.submit(copy_context().run, work)

    def wait(self, futures: Sequence[Future[Any]]) -> list[Future[Any]]:
        return list(wait(futures, timeout=PATIENCE, return_when=FIRST_COMPLETED).done)

    def stop(self) -> None:
        self._stopping.set()
        self._pool.shutdown(cancel_futures=True)
