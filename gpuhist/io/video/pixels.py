"""The samples of a decoded frame, as arrays."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np
from av import VideoFormat, VideoFrame
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from ...backends.portable.chroma import Coding
from ...base.arrays import Array
from ...base.scale import Scale, code_type
from ..orientation import of_matrix

_EXACT = (
    Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT | Interpolation.FULL_CHR_H_INP
)
_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gbra?p|gray)(\d+le)?")
BT709, UNSPECIFIED, BT601 = 1, 2, 6
#: The weights of red and blue in luma, by FFmpeg's numbers: BT.709, FCC, BT.601, SMPTE 240M and BT.2020.
_MATRICES = {BT709: (0.2126, 0.0722), 4: (0.3, 0.11), 5: (0.299, 0.114), 7: (0.212, 0.087), 9: (0.2627, 0.0593)}


def depth(format: VideoFormat) -> int:
    return _depth(format.name)


@functools.cache
def _depth(name: str) -> int:
    return max(8, *(component.bits for component in VideoFormat(name).components))


def has_alpha(format: VideoFormat) -> bool:
    return len(format.components) in (2, 4)


def is_rgb(format: VideoFormat) -> bool:
    return format.is_rgb or format.has_palette


def layout(format: VideoFormat) -> str:
    """The chroma layout, such as "420"; or else "rgb" or "gray"."""
    if is_rgb(format) or len(format.components) < 3:
        return "rgb" if is_rgb(format) else "gray"
    return {(4, 4): "444", (2, 4): "422", (2, 2): "420", (4, 2): "440", (1, 4): "411", (1, 1): "410"}[
        format.chroma_width(4), format.chroma_height(4)
    ]


def planar_name(kind: str, bits: int, alpha: bool) -> str:
    a = "a" if alpha else ""
    base = f"gbr{a}p" if kind == "rgb" or (kind == "gray" and alpha) else "gray" if kind == "gray" else f"yuv{a}{kind}p"
    return base if bits == 8 else f"{base}{bits}le"


def is_full_range(frame: VideoFrame) -> bool:
    if is_rgb(frame.format) or frame.format.name.startswith("yuvj"):
        return True
    return frame.color_range == ColorRange.JPEG or (
        frame.color_range != ColorRange.MPEG and layout(frame.format) == "gray"
    )


def scale_of_frame(frame: VideoFrame) -> Scale:
    """From the stream's black to its white."""
    bits = depth(frame.format)
    low, high = (0, (1 << bits) - 1) if is_full_range(frame) else (16 << bits - 8, 235 << bits - 8)
    return Scale(code_type(1 << bits), high - low + 1, low, high, clips=True)


def _matrix(tag: int, height: int) -> int:
    """Players take untagged HD as BT.709, and smaller video as BT.601."""
    return tag if tag in _MATRICES else BT709 if tag == UNSPECIFIED and height > 576 else 5


def coding_of(frame: VideoFrame, white: float = 1) -> Coding:
    """That of a YUV frame's chroma, where white is this share of the full signal."""
    format, bits = frame.format, depth(frame.format)
    span = (1 << bits) - 1 if is_full_range(frame) else 224 << bits - 8
    down, across = ((4 // samples).bit_length() - 1 for samples in (format.chroma_height(4), format.chroma_width(4)))
    red, blue = _MATRICES[_matrix(frame.colorspace, frame.height)]
    return Coding.of(red, blue, 1 << bits - 1, (1 << bits) - 1, span * white, down, across)


def _samples(plane: Any, dtype: Any) -> Array:
    return np.frombuffer(plane, dtype)


def _views(frame: VideoFrame, wanted: slice) -> list[Array]:
    dtype = code_type(1 << depth(frame.format))
    return [
        _samples(plane, dtype).reshape(plane.height, -1)[:: 1 if plane.line_size > 0 else -1, : plane.width]
        for plane in frame.planes[wanted]
    ]


def planes(frame: VideoFrame) -> list[Array]:
    """Views of a planar frame. RGB comes in that order."""
    views = _views(frame, slice(None))
    return [views[2], views[0], views[1], *views[3:]] if frame.format.is_rgb else views


def picture(frame: VideoFrame) -> Array:
    """The luma of a planar frame, or a copy of its RGB, as (height, width, channels)."""
    return np.stack(planes(frame)[:3], axis=2) if frame.format.is_rgb else _views(frame, slice(1))[0][..., None]


def frame_of(pixels: Array) -> VideoFrame:
    """A planar frame from grey or RGB of 8 or 16 bits, perhaps with alpha."""
    height, width, channels = pixels.shape
    pixels = pixels[..., [0, 0, 0, 1]] if channels == 2 else pixels
    frame = VideoFrame(
        width, height, planar_name("gray" if channels == 1 else "rgb", 8 * pixels.itemsize, channels in (2, 4))
    )
    for channel, plane in enumerate(planes(frame)):
        plane[...] = pixels[..., channel]
    frame.color_range, frame.colorspace = ColorRange.JPEG, UNSPECIFIED if channels == 1 else 0
    return frame


def side_data(frame: VideoFrame, name: str, dtype: Any = np.int32) -> Array | None:
    found = frame.side_data.get(name)
    return None if found is None else np.frombuffer(bytes(found), dtype)


def orientation(frame: VideoFrame) -> int:
    matrix = side_data(frame, "DISPLAYMATRIX")
    return 1 if matrix is None else of_matrix(matrix)


class Kind(NamedTuple):
    """What all frames of a video must share."""

    width: int
    height: int
    format: str
    is_full_range: bool

    @classmethod
    def of(cls, frame: VideoFrame) -> "Kind":
        return cls(frame.width, frame.height, frame.format.name, frame.format.name != "cuda" and is_full_range(frame))

    def __str__(self) -> str:
        is_told = self.format.startswith(("yuvj", "g"))
        span = " of full range" if self.is_full_range and not is_told else ""
        return f"{self.width} x {self.height} {self.format}{span}"


class Converter:
    """Changes pixel formats. Between YUV formats the range and matrix stay. Each thread needs its own."""

    def __init__(self) -> None:
        self._scalers: dict[tuple[str, str], VideoReformatter] = {}

    def __call__(self, frame: VideoFrame, name: str, like: VideoFrame | None = None) -> VideoFrame:
        """`like` gives the range and matrix for going from RGB to YUV; the default is limited BT.709."""
        if frame.format.name == name:
            return frame
        rgb, to_rgb = is_rgb(frame.format), is_rgb(VideoFormat(name))
        full, model = is_full_range(frame), like if rgb else frame
        to_full = to_rgb or name.startswith("yuvj") or (model is not None and is_full_range(model))
        tag = BT709 if model is None else model.colorspace
        matrix = _matrix(tag, frame.height)
        scaler = self._scalers.setdefault((frame.format.name, name), VideoReformatter())
        new = scaler.reformat(
            frame,
            format=name,
            interpolation=_EXACT,
            src_colorspace=matrix,
            dst_colorspace=matrix,
            src_color_range=ColorRange.JPEG if full else ColorRange.MPEG,
            dst_color_range=ColorRange.JPEG if to_full else ColorRange.MPEG,
            threads=1,
        )
        new.colorspace = 0 if to_rgb else tag
        if model is not None and not to_rgb and not to_full:
            new.color_range = model.color_range
        return new

    def to_kind(self, frame: VideoFrame, kind: Kind) -> VideoFrame:
        """Scale a frame, and convert its format and range."""
        matrix, ranges = _matrix(frame.colorspace, frame.height), (ColorRange.MPEG, ColorRange.JPEG)
        new = self._scalers.setdefault(("kind", kind.format), VideoReformatter()).reformat(
            frame,
            kind.width,
            kind.height,
            kind.format,
            matrix,
            matrix,
            _EXACT,
            ranges[is_full_range(frame)],
            ranges[kind.is_full_range],
            threads=1,
        )
        new.colorspace = 0 if new.format.is_rgb else frame.colorspace or matrix
        return new

    def retagged(self, frame: VideoFrame, is_full: bool) -> VideoFrame:
        """The same samples, as full or limited range.

        A format of JPEG's names its range, so it gives way to its twin.
        """
        if frame.format.name.startswith("yuvj") and not is_full:
            frame = self(frame, frame.format.name.replace("yuvj", "yuv"))
        frame.color_range = ColorRange.JPEG if is_full else ColorRange.MPEG
        return frame

    def planar(self, frame: VideoFrame) -> VideoFrame:
        """The same samples on the host, with a plane for each component."""
        if frame.format.name == "cuda" and frame.sw_format:
            frame = frame.reformat(format=frame.sw_format.name)
        format = frame.format
        if _PLANAR.fullmatch(format.name):
            return frame
        if depth(format) > 16 or re.search(r"f(16|32)|xyz|bayer", format.name):
            raise ValueError(f"its pixel format, {format.name}, is not supported; convert it to 16-bit RGB")
        clear = format.has_palette and bool((_samples(frame.planes[1], np.uint8)[3::4] < 255).any())
        if format.has_palette:
            frame = self(frame, "rgba" if clear else "rgb24")
        return self(frame, planar_name(layout(format), depth(format), has_alpha(frame.format)))

    def rgb(self, frame: VideoFrame) -> VideoFrame:
        return self(frame, planar_name("rgb", 8 if depth(frame.format) == 8 else 16, has_alpha(frame.format)))

    def playable(self, frame: VideoFrame) -> VideoFrame:
        """RGB or grey as the YUV 4:2:0 that every player reads."""
        frame = self(self.rgb(frame), planar_name("420", min(depth(frame.format), 10), has_alpha(frame.format)))
        frame.color_primaries = frame.color_trc = BT709
        return frame

    def shown(self, frame: VideoFrame) -> Array:
        """Full-range grey or RGB, with any alpha, of 8 or 16 bits."""
        stack = np.stack(planes(self.rgb(frame)), axis=2)
        return stack[..., :1] if layout(frame.format) == "gray" else stack


def blank_like(frame: VideoFrame) -> VideoFrame:
    """A planar frame on the host with this one's size, depth, colour tags and time, but none of its samples."""
    format = frame.sw_format or frame.format
    name = format.name if _PLANAR.fullmatch(format.name) else planar_name(layout(format), depth(format), False)
    return _tagged(VideoFrame(frame.width, frame.height, name), frame)


def is_plain(frame: VideoFrame) -> bool:
    """Whether the frame is stored top down, and has no flags or side data that a new frame would lack."""
    return not (frame.interlaced_frame or len(frame.side_data)) and frame.planes[0].line_size > 0


def with_planes(frame: VideoFrame, first: list[Array]) -> VideoFrame:
    """A frame that borrows these planes, and the rest from a plain YUV or grey frame. No sample is copied."""
    return _tagged(VideoFrame.from_dlpack([*first, *_views(frame, slice(len(first), None))], frame.format.name), frame)


def _tagged(new: VideoFrame, frame: VideoFrame) -> VideoFrame:
    for name in ("color_range", "colorspace", "color_trc", "color_primaries", "pts", "duration", "time_base"):
        setattr(new, name, getattr(frame, name))
    return new
