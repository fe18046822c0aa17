"""Tasks on this machine's threads."""

import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextvars import copy_context

from ..backends.threads import limit_threads, thread_count
from ..io.formats import is_video_name
from .outcome import Outcome, perform
from .plan import Task
from .settings import Settings

#: Called with a task, the number of its frames that are done, and an estimate of their total.
Watcher = Callable[[Task, int, int | None], None]


def run_locally(
    tasks: Sequence[Task], settings: Settings, jobs: int | None, watch: Watcher
) -> Generator[Outcome, None, None]:
    """Yields outcomes as tasks finish. By default stills run one a core, and a video gets all the cores."""
    video = any(is_video_name(task.sources[0]) or is_video_name(task.destination) for task in tasks)
    jobs, stop = min(jobs or (1 if video else min(thread_count(), 8)), len(tasks)), threading.Event()

    def one(task: Task) -> Outcome:
        def progress(done: int, total: int | None) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            watch(task, done, total)

        with limit_threads(thread_count() // jobs):
            return perform(task, settings, progress)

    if jobs <= 1:
        yield from map(one, tasks)
        return
    pool = ThreadPoolExecutor(jobs)
    try:
        for future in as_completed([pool.submit(copy_context().run, one, task) for task in tasks]):
            yield future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
