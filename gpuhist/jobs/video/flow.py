"""Reading ahead and writing behind, each in a thread of its own, through bounded queues."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import copy_context
from typing import Any, TypeVar

Item = TypeVar("Item")

_END = object()
#: How many items may wait in a queue.
_DEPTH = 6
#: In seconds: how often a waiting thread looks whether to stop, and how long to wait for one that is blocked on a pipe.
_POLL, _JOIN = 0.1, 2


class _Stopped(Exception):
    pass


class Flow:
    """An error in a thread is raised in the caller's. Call `stop` at the end, however that comes."""

    def __init__(self) -> None:
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []
        self._read_error: BaseException | None = None
        self._write_error: BaseException | None = None
        self._writes: queue.Queue[Any] | None = None

    def read_ahead(self, items: Iterable[Item]) -> Iterator[Item]:
        """If reading fails, the items simply end, so that those before get through. `finish` then raises the error."""
        channel = queue.Queue[Any](_DEPTH)

        def read() -> None:
            try:
                for item in items:
                    self._wait(channel.put, item)
            except _Stopped:
                return
            except BaseException as error:
                self._read_error = error
            with contextlib.suppress(_Stopped):
                self._wait(channel.put, _END)

        self._start(read)
        return self._items(channel)

    def write_behind(self, write: Callable[[Item], None]) -> Callable[[Item], None]:
        """A function that queues an item for `write`."""
        channel = self._writes = queue.Queue[Any](_DEPTH)

        def drain() -> None:
            try:
                for item in self._items(channel):
                    write(item)
            except _Stopped:
                pass
            except BaseException as error:
                self._write_error = error
                self._stop.set()

        self._writer = self._start(drain)
        return lambda item: self._wait(channel.put, item)

    def finish(self) -> None:
        """Wait until all is written, and raise any error."""
        if self._writes:
            self._wait(self._writes.put, _END)
            self._writer.join()
        if error := self._write_error or self._read_error:
            raise error

    def stop(self, close: Callable[[], None]) -> None:
        """End the threads, and then `close` their files. A file that a thread is still blocked on must stay open."""
        self._stop.set()
        deadline = time.monotonic() + _JOIN
        for thread in self._threads:
            if thread is not threading.current_thread():  # the garbage collector may get here from any thread
                thread.join(max(0, deadline - time.monotonic()))
        if not any(thread.is_alive() for thread in self._threads):
            close()

    def _start(self, task: Callable[[], None]) -> threading.Thread:
        thread = threading.Thread(target=copy_context().run, args=[task], name="gpuhist-video", daemon=True)
        thread.start()
        self._threads.append(thread)
        return thread

    def _wait(self, action: Callable[..., Any], *arguments: Any) -> Any:
        while not self._stop.is_set():
            with contextlib.suppress(queue.Full, queue.Empty):
                return action(*arguments, timeout=_POLL)
        if self._write_error and threading.current_thread() not in self._threads:
            raise self._write_error
        raise _Stopped

    def _items(self, channel: queue.Queue[Any]) -> Iterator[Any]:
        while (item := self._wait(channel.get)) is not _END:
            yield item
