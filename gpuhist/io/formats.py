"""Which files are stills and which are video, and the limit on a frame's size."""

import os
import re
from pathlib import Path

MAX_PIXELS = 1 << 30
PIPE = Path("-")

STILLS = {
    ".png": "png", ".apng": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".tif": "tiff", ".tiff": "tiff", ".bmp": "bmp",
    ".pbm": "pnm", ".pgm": "pnm", ".ppm": "pnm", ".pnm": "pnm", ".webp": "webp", ".gif": "gif",
}  # fmt: skip
#: FFmpeg's name for each container that is written.
VIDEOS = {
    ".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi", ".y4m": "y4m",
}  # fmt: skip
#: Containers that are only read. In a folder, they come back as Matroska.
READ_ONLY = (
    ".mpg", ".mpeg", ".m2v", ".vob", ".mod", ".tod", ".ts", ".mts", ".m2t", ".m2ts", ".mxf", ".flv", ".f4v", ".wmv",
    ".asf", ".3gp", ".3g2", ".qt", ".dv", ".dif", ".ogv", ".ogm", ".nut", ".rm", ".rmvb", ".divx", ".ivf", ".obu",
    ".h264", ".264", ".h265", ".265", ".hevc",
)  # fmt: skip
#: The stills that take a whole video, as an animation.
ANIMATIONS = (".gif", ".webp")

_SIGNATURES = {
    "png": rb"\x89PNG",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "bmp": rb"BM",
    "pnm": rb"P[1-6][\s#]",
    "webp": rb"RIFF....WEBP",
    "gif": rb"GIF8[79]a",
}


def is_video_name(path: Path) -> bool:
    return path == PIPE or path.suffix.lower() in (*VIDEOS, *READ_ONLY)


def check_output_name(path: Path) -> None:
    if path != PIPE and path.suffix.lower() not in STILLS | VIDEOS:
        raise ValueError(f"{path} has no suffix that names a format to write; use one of {' '.join(STILLS | VIDEOS)}")


def still_format(path: Path) -> str | None:
    """The format of a still, by its first bytes. None for what may be video."""
    if path == PIPE or path.is_fifo():
        return None
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise ValueError("the file is empty")
    found = next((name for name, signature in _SIGNATURES.items() if re.match(signature, start, re.DOTALL)), None)
    if found is None and path.suffix.lower() in STILLS:
        raise ValueError(f"it is named {path.suffix}, but holds no PNG, JPEG, TIFF, BMP, PNM, WebP or GIF image")
    return found


def check_size(width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise ValueError(
            f"a frame is {width} x {height}, above the limit of {max_pixels} pixels; raise it with --max-pixels"
        )


def natural(path: Path) -> list[tuple[str, int]]:
    """A sort key that puts frame2 before frame10."""
    return [(text.casefold(), int(number or -1)) for text, number in re.findall(r"([^0-9]*)([0-9]*)", os.fspath(path))]


def numbered(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}_{number:06d}{path.suffix}")
