"""Runs on this machine's threads."""

import queue
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context

from ..backends.threads import limit_threads, thread_count
from ..io.formats import is_video_name
from ..io.places import is_stream
from .outcome import Outcome, Watcher, perform
from .plan import Run, Task
from .settings import Settings


def run_locally(
    runs: Sequence[Run], settings: Settings, jobs: int | None, watch: Watcher
) -> Generator[Outcome, None, None]:
    """Yields outcomes as tasks finish. By default stills run one a core, and a video gets all the cores.

    Live sources cannot wait their turn, so they all run at once.
    """
    if not jobs and any(is_stream(run.tasks[0].sources[0]) for run in runs):
        jobs = min(len(runs), 32)
    video = any(is_video_name(run.tasks[0].sources[0]) or is_video_name(run.tasks[0].destination) for run in runs)
    jobs, stop = min(jobs or (1 if video else min(thread_count(), 8)), len(runs)), threading.Event()
    if jobs <= 1:
        for run in runs:
            yield from perform(run, settings, watch)
        return

    def watch_or_stop(task: Task, done: int, total: int | None) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        watch(task, done, total)

    def work(run: Run) -> None:
        with limit_threads(thread_count() // jobs):
            for outcome in perform(run, settings, watch_or_stop):
                finished.put(outcome)

    pool, finished = ThreadPoolExecutor(jobs), queue.SimpleQueue[Outcome | Future[None]]()
    try:
        for run in runs:
            pool.submit(copy_context().run, work, run).add_done_callback(finished.put)
        for _ in runs:
            while isinstance(item := finished.get(), Outcome):
                yield item
            item.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
