"""Notes: what a job tells the user about anything that changed besides the contrast."""

from collections.abc import Iterable
from typing import Self


class Notes(list[str]):
    """A list that keeps each note once, however many frames give rise to it."""

    def append(self, note: str) -> None:
        if note not in self:
            super().append(note)

    def __iadd__(self, notes: Iterable[str]) -> Self:  # type: ignore[misc, override]
        for note in notes:
            self.append(note)
        return self
