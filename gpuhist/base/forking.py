"""Making `os.fork` wait for work that a child process could never finish.

A child has only the thread that forked. If another thread was importing a module or compiling a kernel, the child
inherits that thread's locks, held for ever, and hangs when it needs the same module or the compiler.
"""

# These two take a lock before each fork, and the work that a fork waits for may need those locks. Handlers run last
# registered first, so importing them here makes ours wait before theirs are taken.
import concurrent.futures.thread  # noqa: F401
import logging  # noqa: F401
import os
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

#: After this many seconds a fork goes ahead, in case the work is itself waiting for the thread that forks.
_LONGEST_WAIT = 60

_changed = threading.Condition()
#: The threads that are inside `delaying_fork`, once for each level of nesting.
_busy: list[int] = []
_done_once: set[Hashable] = set()
_foreign_locks: list[Any] = []


@contextmanager
def delaying_fork(once: Hashable = None) -> Iterator[None]:
    """Keep other threads from forking until the block ends. Blocks may nest, and run in many threads at once.

    With a key for `once`, this holds only until a block with that key has ended well: for code that imports as it runs.
    """
    if once in _done_once:
        yield
        return
    thread = threading.get_ident()
    try:
        with _changed:
            _busy.append(thread)
        yield
        if once is not None:
            _done_once.add(once)
    finally:
        with _changed:
            if thread in _busy:
                _busy.remove(thread)
            _changed.notify_all()


def hold_while_forking(lock: Any) -> None:
    """Have each fork take another library's lock first. Call this inside `delaying_fork`."""
    with _changed:
        _foreign_locks.append(lock)


def _before_fork() -> None:
    _changed.acquire()
    _changed.wait_for(lambda: set(_busy) <= {threading.get_ident()}, _LONGEST_WAIT)
    for lock in _foreign_locks:
        lock.acquire()


def _after_fork() -> None:
    for lock in reversed(_foreign_locks):
        lock.release()
    _changed.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
