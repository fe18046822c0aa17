"""The fields `{stem}` and `{frame}` in an output's name, and the names of a video's stills."""

import glob
import os
import re
from pathlib import Path
from typing import NamedTuple

_FRAME = re.compile(r"\{frame(?::(0?\d{0,2})d?)?\}")
_STEM = "{stem}"


def has_stem(output: str) -> bool:
    return _STEM in output


def has_frame(output: str) -> bool:
    return _FRAME.search(output) is not None


def with_stem(output: str, stem: str) -> Path:
    return Path(output.replace(_STEM, stem))


def fixed_folder(output: str) -> Path:
    """The deepest folder of an output whose name has no field."""
    return next(folder for folder in Path(output).parents if not (has_stem(str(folder)) or has_frame(str(folder))))


class Numbering(NamedTuple):
    """Text with a number between each two pieces."""

    pieces: tuple[str, ...]
    #: How each number is formatted, such as "06".
    formats: tuple[str, ...]
    #: Whether the number is the frame's index in the source. Otherwise it counts the stills from 1.
    is_index: bool

    @classmethod
    def of(cls, output: str, stem: str) -> "Numbering":
        """For an output with `{frame}`. Braces in the stem are no fields."""
        parts = _FRAME.split(str(Path(output)))
        pieces = tuple(piece.replace(_STEM, stem) for piece in parts[::2])
        return cls(pieces, tuple(format or "" for format in parts[1::2]), True)

    @classmethod
    def after(cls, path: Path) -> "Numbering":
        """shot.png gives shot_000001.png, and so on."""
        return cls((str(path.with_name(f"{path.stem}_")), path.suffix), ("06",), False)

    @property
    def folder(self) -> Path:
        """The deepest folder that holds all the stills."""
        return Path(f"{self.pieces[0]}0").parent

    def absolute(self) -> "Numbering":
        return self._replace(pieces=(os.path.join(os.getcwd(), self.pieces[0]), *self.pieces[1:]))

    def name(self, number: int) -> Path:
        numbers = [*(format(number, each) for each in self.formats), ""]
        return Path("".join(piece + text for piece, text in zip(self.pieces, numbers, strict=True)))

    def number_of(self, path: Path) -> int | None:
        """The number that gives this name, if any does."""
        found = re.fullmatch(r" *([0-9]+)".join(map(re.escape, self.pieces)), str(path))
        return int(found[1]) if found and self.name(int(found[1])) == path else None

    def existing(self) -> list[Path]:
        paths = map(Path, glob.iglob("*".join(map(glob.escape, self.pieces))))
        return [path for path in paths if self.number_of(path) is not None]


def printable(text: object) -> str:
    """With escapes in place of control characters and undecodable bytes, so that a name or a tag stays text."""
    unsafe = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(unsafe, lambda found: ascii(found[0])[1:-1], str(text))
