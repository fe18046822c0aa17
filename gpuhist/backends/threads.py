"""Worker threads that are safe from many threads at once and in a forked child.

Numba's own layers are not: GNU OpenMP hangs after a fork, and its work queue aborts under two callers.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from queue import SimpleQueue
from typing import Any

#: Below this many simple pixel operations, waking a thread costs more than it saves.
GRAIN = 1 << 18

_cap: ContextVar[int | None] = ContextVar("gpuhist_threads", default=None)


def thread_count() -> int:
    """The cores that this process may use, capped by GPUHIST_THREADS, `limit_threads`, and PyTorch in its workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (in_worker := getattr(sys.modules.get("torch.utils.data"), "get_worker_info", None)) and in_worker():
        cores = min(cores, sys.modules["torch"].get_num_threads())
    text = os.environ.get("GPUHIST_THREADS", "").strip()
    if text and not (text.isdecimal() and int(text) > 0):
        raise ValueError(f"GPUHIST_THREADS is {text!r}; set it to a whole number above 0, or unset it")
    return min(cores, int(text or cores), _cap.get() or cores)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use at most `count` threads for this thread's calls, because other work runs beside them."""
    token = _cap.set(max(1, count))
    try:
        yield
    finally:
        _cap.reset(token)


def parts_for(work: int) -> int:
    """How many threads to use for `work` simple pixel operations."""
    return 1 if work < 2 * GRAIN else min(thread_count(), work // GRAIN)


class _Part:
    """One thread's share of a call. It is run by whoever claims it first: a worker, or the caller."""

    __slots__ = ("arguments", "error", "kernel", "pending", "running")

    def __init__(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.kernel, self.arguments, self.pending = kernel, arguments, True
        self.error: Exception | None = None
        # Re-entrant, so that a caller who was interrupted while holding it does not then wait for itself.
        self.running = threading.RLock()

    def run(self, wait: bool = False) -> None:
        """Run the part unless it is done. If another thread is at it, return, or with `wait`, wait for that thread."""
        if not self.running.acquire(blocking=wait):
            return
        try:
            if self.pending:
                self.pending = False
                self.kernel(*self.arguments)
        except Exception as error:
            self.error = error
        finally:
            self.arguments = ()
            self.running.release()


class _Workers:
    def __init__(self) -> None:
        self.queue: SimpleQueue[_Part] = SimpleQueue()
        self.count = 0
        self.lock = threading.Lock()

    def grow(self, workers: int) -> None:
        with self.lock:
            while self.count < workers:
                try:
                    threading.Thread(target=self.serve, name="gpuhist", daemon=True).start()
                except RuntimeError:  # out of threads, or shutting down: callers run every part themselves
                    return
                self.count += 1

    def serve(self) -> None:
        while True:
            self.queue.get().run()


_workers = _Workers()


def _after_fork() -> None:
    global _workers
    _workers = _Workers()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def run_parts(kernel: Callable[..., Any], parts: int, *arguments: Any) -> None:
    """Call `kernel(part, parts, *arguments)` for each part, side by side, and wait for all.

    However this ends, even by Ctrl-C, no worker touches the arguments afterwards.
    """
    if parts == 1:
        kernel(0, 1, *arguments)
        return
    if _workers.count < parts - 1:
        _workers.grow(parts - 1)
    shares = [_Part(kernel, (part, parts, *arguments)) for part in range(parts)]
    try:
        for share in shares[1:]:
            _workers.queue.put(share)
        for share in shares:
            share.run()
        for share in shares:
            share.run(wait=True)
    except BaseException:
        _cancel(shares)
        raise
    for share in shares:
        if share.error:
            raise share.error


def _cancel(shares: list[_Part]) -> None:
    """Drop the parts that have not begun, and wait for the others. A kernel cannot be stopped midway."""
    while True:
        try:
            for share in shares:
                share.pending = False
            for share in shares:
                share.run(wait=True)
            return
        except BaseException:  # Ctrl-C again; the caller raises the first one in a moment
            continue
