"""Reading ahead and writing behind, each in a thread of its own, through bounded queues."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager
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

    def __init__(self, around: Callable[[], AbstractContextManager[object]] = contextlib.nullcontext) -> None:
        """Each thread works in a block that `around` gives."""
        self._around, self._stop = around, threading.Event()
        self._threads: list[threading.Thread] = []
        self._read_error: BaseException | None = None
        self._write_error: BaseException | None = None
        self._reads = queue.Queue[Any]()
        self._writes: queue.Queue[Any] | None = None
        self._lock, self._running = threading.RLock(), 0
        self._close: Callable[[], None] | None = None
        #: Once this is set, the items that have been read are the last.
        self.input_ended = threading.Event()
        #: How many items gave way to a later one.
        self.dropped = 0

    def call(self, task: Callable[[], Item]) -> Item:
        """Do a task that may block inside FFmpeg, in a way that Ctrl-C gets through."""
        future = Future[Item]()

        def run() -> None:
            try:
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)

        thread = self._start(run)
        while thread.is_alive():
            thread.join(_POLL)
        return future.result()

    def read_ahead(self, items: Iterable[Item], latest: bool = False) -> Iterator[Item]:
        """With `latest`, a new item takes the place of one that is still waiting.

        If reading fails, the items simply end, so that those before get through. `finish` then raises the error.
        """
        channel = self._reads = queue.Queue[Any](1 if latest else _DEPTH)

        def read() -> None:
            try:
                for item in items:
                    with contextlib.suppress(queue.Empty):
                        if latest:
                            channel.get_nowait()
                            self.dropped += 1
                    self._wait(channel.put, item)
            except _Stopped:
                return
            except BaseException as error:
                self._read_error = error
            with contextlib.suppress(_Stopped):
                self._wait(channel.put, _END)

        def take(timeout: float) -> Any:
            was_ended = self.input_ended.is_set()
            try:
                return channel.get(timeout=timeout)
            except queue.Empty:
                if was_ended:  # the reader is blocked
                    return _END
                raise

        self._start(read)
        return self._items(take)

    def waiting(self) -> list[Any]:
        """The items that have been read ahead."""
        with self._reads.mutex:
            return list(self._reads.queue)

    def write_behind(self, write: Callable[[Item], None]) -> Callable[[Item], None]:
        """A function that queues an item for `write`."""
        channel = self._writes = queue.Queue[Any](_DEPTH)

        def drain() -> None:
            try:
                for item in self._items(channel.get):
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
        self.finish_writing()
        self.check_reading()

    def check_reading(self) -> None:
        """Once the items have ended: raise the error that ended them, if one did."""
        if self._read_error:
            raise self._read_error

    def finish_writing(self) -> None:
        if self._writes and self._writer.is_alive():
            self._wait(self._writes.put, _END)
            self._writer.join()
        if self._write_error:
            raise self._write_error

    def stop(self, close: Callable[[], None]) -> None:
        """End the threads, and then `close` their files. If one is blocked on a source, it does that when it can."""
        self._stop.set()
        self.input_ended.set()
        with self._lock:
            self._close, is_idle = close, not self._running
        if is_idle:
            close()
        deadline = time.monotonic() + _JOIN
        for thread in self._threads:
            if thread is not threading.current_thread():  # the garbage collector may get here from any thread
                thread.join(max(0, deadline - time.monotonic()))

    def _start(self, task: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            try:
                with self._around():
                    task()
            finally:
                with self._lock:
                    self._running -= 1
                    close = None if self._running else self._close
                if close:
                    close()

        with self._lock:
            self._running += 1
        thread = threading.Thread(target=copy_context().run, args=[run], name="gpuhist-video", daemon=True)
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

    def _items(self, take: Callable[..., Any]) -> Iterator[Any]:
        while (item := self._wait(take)) is not _END:
            yield item
