"""Reading, enhancing and writing in three threads, joined by bounded queues."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import copy_context
from typing import Any

_END = object()
#: How long to wait for a thread that is blocked on a pipe, in seconds.
_JOIN_SECONDS = 2


class _Stopped(Exception):
    pass


class Flow:
    """An error in any of the three stops the other two, and is raised in the caller's thread."""

    def __init__(self, depth: int) -> None:
        self._read, self._made = queue.Queue[Any](depth), queue.Queue[Any](depth)
        self._stop, self._errors = threading.Event(), list[BaseException]()
        self._threads: list[threading.Thread] = []

    def close_when_idle(self, close: Callable[[], None]) -> None:
        """A file that a thread is still blocked on must stay open."""
        if not any(thread.is_alive() for thread in self._threads):
            close()

    def run(
        self, source: Iterable[Any], work: Callable[[Iterator[Any]], Iterable[Any]], write: Callable[[Any], None]
    ) -> None:
        def drain() -> None:
            for item in self._items(self._made):
                write(item)

        try:
            self._start(lambda: self._feed(self._read, source))
            self._start(drain)
            with contextlib.suppress(_Stopped):
                self._feed(self._made, work(self._items(self._read)))
                self._threads[1].join()
        finally:
            self._stop.set()
            deadline = time.monotonic() + _JOIN_SECONDS
            for thread in self._threads:
                thread.join(max(0, deadline - time.monotonic()))
        if self._errors:
            raise self._errors[0]

    def _start(self, task: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                task()
            except _Stopped:
                pass
            except BaseException as error:
                self._errors.append(error)
                self._stop.set()

        thread = threading.Thread(target=copy_context().run, args=[guarded], name="gpuhist-video", daemon=True)
        thread.start()
        self._threads.append(thread)

    def _wait(self, action: Callable[..., Any], *arguments: Any) -> Any:
        while not self._stop.is_set():
            with contextlib.suppress(queue.Full, queue.Empty):
                return action(*arguments, timeout=0.1)
        raise _Stopped

    def _feed(self, channel: queue.Queue[Any], items: Iterable[Any]) -> None:
        for item in items:
            self._wait(channel.put, item)
        self._wait(channel.put, _END)

    def _items(self, channel: queue.Queue[Any]) -> Iterator[Any]:
        while (item := self._wait(channel.get)) is not _END:
            yield item
