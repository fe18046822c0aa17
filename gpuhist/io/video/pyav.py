"""What differs between PyAV 18 and 19, or takes a detour in both."""

import contextlib
import re
import threading
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import av
import av.logging

#: Tags that are not UTF-8 keep their bytes. PyAV 19 always does that, and PyAV 18 has to be asked.
_KEEP_TAG_BYTES = {"metadata_errors": "surrogateescape"} if int(av.__version__.partition(".")[0]) < 19 else {}
_CODEC_NAMES = {
    "h265": "libx265", "x264": "libx264", "x265": "libx265", "vp9": "libvpx-vp9", "av1": "libsvtav1",
    "dnxhr": "dnxhd", "mpeg2": "mpeg2video",
}  # fmt: skip
_LISTENING = threading.Lock()


def open_container(file: Any, mode: str = "r", **options: Any) -> Any:
    """`av.open`, with the same handling of tags in every version."""
    open_any: Any = av.open
    return open_any(file, mode, **options, **_KEEP_TAG_BYTES)


def fraction(ratio: Any) -> Fraction | None:
    """A rate, time base or aspect ratio as an exact `Fraction`, or None if it is not set.

    PyAV 18 gives just that. PyAV 19 gives an `AVRational`, which is 0 if not set, and rounds to 32 bits.
    """
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None


@contextlib.contextmanager
def _logging_at(level: int) -> Iterator[None]:
    """FFmpeg's log is on only for moments, since it makes FFmpeg's threads take the GIL."""
    with _LISTENING:
        usual, skips = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(level)
        av.logging.set_skip_repeated(False)
        try:
            yield
        finally:
            av.logging.set_level(usual)
            av.logging.set_skip_repeated(skips)


def late_tracks(container: Any) -> list[str]:
    """The kinds of the tracks that FFmpeg has met since it opened the file. PyAV passes over their packets."""
    with _logging_at(av.logging.INFO):
        kinds = dict(re.findall(r"^ *Stream #0:(\d+)\S*: (\w+)", container.dumps_format(), re.MULTILINE))
    return [kind.lower() for index, kind in kinds.items() if int(index) >= len(container.streams)]


def logged(action: Callable[[], object]) -> str:
    """All that FFmpeg says in this thread during an action."""
    with _logging_at(av.logging.VERBOSE), av.logging.Capture(local=False), av.logging.Capture() as said:
        action()
    return "\n".join(text for _, _, text in said)


def failure_of(trial: Callable[[], object]) -> str | None:
    """Why a trial fails, or None if it does not.

    FFmpeg's errors are a few numbers, and its reasons go to its log. So a trial that has failed is run again, with the
    log on.
    """
    try:
        trial()
    except av.FFmpegError as error:
        with _logging_at(av.logging.ERROR), av.logging.Capture() as said, contextlib.suppress(av.FFmpegError):
            trial()
        return " ".join(said[0][2].split()).rstrip(".") if said else error.strerror or str(error)
    except ValueError as error:
        return str(error)
    return None


def failure_of_once(trial: Callable[[], object]) -> str | None:
    """As `failure_of`, for a trial that costs too much to repeat. The reason may be among its warnings."""
    with _logging_at(av.logging.WARNING), av.logging.Capture() as said:
        try:
            trial()
        except av.FFmpegError as error:
            return "; ".join(" ".join(text.split()).rstrip(".") for _, _, text in said[:2]) or error.strerror
    return None


def find_codec(name: str) -> str:
    """FFmpeg's name for the video encoder that a user means."""
    try:
        codec = av.Codec(_CODEC_NAMES.get(name, name), "w")
    except ValueError:
        codec = None
    if codec is None or codec.type != "video":
        raise ValueError(
            f"codec is {name!r}, which is no video encoder here; try "
            "libx264, libx265, libvpx-vp9, libsvtav1, prores_ks, dnxhr, mpeg2 or ffv1"
        )
    return codec.name
