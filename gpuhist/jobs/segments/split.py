"""Whether a video is done in segments, and all that a worker must know to do any of them."""

import hashlib
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...base.arrays import to_host
from ...core.pool import Pool
from ...io.notes import Notes
from ...io.places import Place, is_stream
from ...io.safe import kept_folder
from ...io.video.source import Source
from ..settings import Settings
from ..video.opening import opened

#: In seconds: the usual segment, and the longest video that has none unless asked.
_USUAL, _LONGEST_WHOLE = 60, 120
#: A source is recognized by its size, its time, and so many blocks of so many bytes.
_BLOCKS, _BLOCK = 64, 1 << 16
#: Options that leave the frames and their encoding as they are.
_IMMATERIAL = ("overwrite", "skip_existing", "segment", "max_pixels", "allow_urls", "timeout")


@dataclass(frozen=True)
class Split:
    """Segment n has the frames from `time_of(n)` up to `time_of(n + 1)`. Where the source has a gap, none."""

    places: Sequence[Place]
    destination: Path
    settings: Settings
    pool: Pool | None
    #: The lead-in of the first segment, as `Request` has it.
    lead_in: float
    seconds: float
    #: The first frame's `Decoded.time`.
    origin: float
    rate: float
    #: About how many frames there are, if that is known.
    frames: int | None
    #: A digest of all that the segments depend on.
    key: str
    notes: Sequence[str]

    @property
    def folder(self) -> Path:
        return kept_folder(self.destination, self.key)

    @property
    def count(self) -> int:
        """About how many segments there are."""
        return math.ceil((self.frames or 1) / self.rate / self.seconds)

    def time_of(self, index: int) -> float:
        return self.origin + index * self.seconds

    def index_at(self, time: float) -> int:
        """Lead-in belongs to the first segment."""
        return max(math.floor((time - self.origin + 1e-7) / self.seconds), 0)


def segment_seconds(
    places: Sequence[Place], source: Source, is_encoded: bool, settings: Settings, notes: list[str]
) -> float:
    """The length of the video's segments, or 0 if it is to be done in one piece."""
    asked, length = settings.write.segment, source.count / source.rate if source.count else math.inf
    if asked == 0 or length <= (asked or _LONGEST_WHOLE):
        return 0
    if is_stream(places[0]):
        obstacle = "a pipe or URL cannot be read again"
    elif not is_encoded:
        obstacle = "only MP4, MOV, MKV, WebM and AVI are joined from segments"
    elif settings.enhance.has_functions:
        obstacle = "what a function remembers cannot be kept"
    else:
        return asked or _USUAL
    if asked:
        notes.append(f"it was done in one piece, since {obstacle}")
    return 0


def split_of(
    places: Sequence[Place],
    destination: Path,
    settings: Settings,
    pool: Pool | None,
    lead_in: float,
    seconds: float,
    notes: Sequence[str],
) -> Split:
    """Whatever the join would refuse, this does, before any segment is made."""
    with opened(places, settings, pool, Notes()) as opening:
        opening.try_output(destination, settings)
    source = opening.source
    read, write = (asdict(options) for options in (settings.read, settings.write))
    options = {name: value for name, value in (read | write).items() if name not in _IMMATERIAL}
    if source.container:  # then it only decides whether a truncation is an error
        del options["salvage"]
    facts = [_versions(), seconds, options, *settings.enhance.description(), pool and pool.known]
    digest = hashlib.sha256()
    for part in _bytes_of([facts, settings.files_read(places)]):
        digest.update(len(part).to_bytes(8) + part)
    key = digest.hexdigest()[:16]
    rate = float(source.rate)
    return Split(places, destination, settings, pool, lead_in, seconds, opening.time, rate, source.count, key, notes)


def _versions() -> list[str]:
    """The code counts too, since a checkout changes between two version numbers."""
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[2].rglob("*.py"))))
    return [sys.modules["gpuhist"].__version__, code.hexdigest(), av.__version__]


def _bytes_of(value: Any) -> Iterator[bytes]:
    """Bytes that differ for any two values that do. A path stands for its file."""
    if isinstance(value, Path):
        status = value.stat()
        yield f"{status.st_size} {status.st_mtime_ns}".encode()
        with value.open("rb") as file:
            for place in range(0, status.st_size, max(status.st_size // _BLOCKS, _BLOCK)):
                file.seek(place)
                yield file.read(_BLOCK)
    elif isinstance(value, dict):
        yield from _bytes_of(sorted(value.items(), key=lambda item: repr(item[0])))
    elif isinstance(value, list | tuple):
        yield b"[%d" % len(value)
        for each in value:
            yield from _bytes_of(each)
    elif getattr(value, "ndim", 0):
        array = np.asarray(to_host(value))
        yield from [f"{array.dtype} {array.shape}".encode(), array.tobytes()]
    else:
        yield repr(value).encode()
