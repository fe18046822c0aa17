"""Bringing a chunk of frames into a backend's memory, and its results back."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array, to_host


class Transfer:
    """For a backend on the host, which does each step at once. A device has a subclass that only queues them."""

    def __init__(self) -> None:
        self._results: list[Array] = []

    def send(self, planes: Sequence[Array]) -> Array:
        """The planes as one stack in the backend's memory."""
        return np.stack([to_host(plane) for plane in planes])

    def reserve(self, like: Array) -> None:
        """Set memory aside for fetching a result like this. After the work, it is too late to run out."""

    def fetch(self, arrays: Sequence[Array]) -> None:
        """Have these brought to the host, after the work so far."""
        self._results += arrays

    def wait(self) -> list[Array]:
        """What was fetched."""
        return self._results
