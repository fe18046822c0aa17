"""What "auto" does on the CPU when a kernel does not compile."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .errors import BackendUnavailableError
from .portable import Backend


def with_fallback(tuned: type[Backend], on_failure: Callable[[BackendUnavailableError], None]) -> Backend:
    """A `tuned` backend that turns to the portable primitives, even in mid-call, once one of its kernels fails.

    Kernels compile at first use, so this can happen at any time. Running the primitive again is safe, because
    only its last kernel writes over its input.
    """

    def guarded(fast: Callable[..., Any], portable: Callable[..., Any]) -> Callable[..., Any]:
        def primitive(self: Backend, *arguments: Any) -> Any:
            if self.name != "numpy":
                try:
                    return fast(self, *arguments)
                except BackendUnavailableError as error:
                    self.name = "numpy"
                    on_failure(error)
            return portable(self, *arguments)

        return primitive

    overrides = {
        name: guarded(getattr(tuned, name), portable)
        for name, portable in inspect.getmembers(Backend, inspect.isfunction)
        if not name.startswith("_") and getattr(tuned, name) is not portable
    }
    return type(tuned.__name__, (tuned,), overrides)("cpu", np)
