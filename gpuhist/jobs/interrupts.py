"""Turning Ctrl-C into a request to finish, for work that could not be done again, or that waits on locks."""

import signal
import threading
import time
from collections.abc import Callable
from typing import Any, Self

#: A second signal within so many seconds is taken as the same, since `timeout` and shells may send two.
_ECHO = 1


class Interrupts:
    """After `defer`, and until the block ends, the signals that would raise `KeyboardInterrupt` first ask to finish."""

    def __init__(self) -> None:
        self._signals: list[int] = []
        #: When the first one came.
        self.received: float | None = None

    def defer(self, finish: Callable[[], None]) -> None:
        def handle(*_: Any) -> None:
            if self.received is None:
                self.received = time.monotonic()
                finish()
            elif time.monotonic() - self.received > _ECHO:
                raise KeyboardInterrupt

        if threading.current_thread() is threading.main_thread():
            usual = signal.default_int_handler
            self._signals = [number for number in signal.valid_signals() if signal.getsignal(number) is usual]
            for number in self._signals:
                signal.signal(number, handle)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._signals:
            signal.signal(number, signal.default_int_handler)
