"""EXR and DPX, through FFmpeg's decoders and OpenEXR. They are only read."""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import av
import imagecodecs
import numpy as np

from ...base.arrays import Array
from ..formats import check_size
from .model import Page, Still, white_of, with_channels

#: EXR's codes for DWAA and DWAB.
_DWA = (b"\x08", b"\x09")


def _samples(frame: av.VideoFrame) -> Array:
    """Grey or RGB at the frame's own depth, from planes or packed pixels."""
    name, components = frame.format.name, frame.format.components
    dtype = np.dtype(f"{'f' if re.search('f(16|32)', name) else 'u'}{-(-components[0].bits // 8)}")
    stored, each = dtype.newbyteorder(">" if frame.format.is_big_endian else "<"), len(components) // len(frame.planes)
    buffers: Any = frame.planes
    planes = [np.frombuffer(plane, stored).reshape(frame.height, -1)[:, : frame.width * each] for plane in buffers]
    samples = np.dstack([plane.reshape(frame.height, frame.width, each) for plane in planes]).astype(dtype)
    order = [2, 0, 1, 3] if name.startswith("gbr") else [3, 2, 1, 0] if name == "abgr" else range(4)
    return samples[..., list(order)[: samples.shape[2]]]


def _exr_attribute(data: bytes, name: bytes, kind: bytes) -> bytes:
    start = data.index(key := b"%s\0%s\0" % (name, kind)) + len(key)
    return data[start + 4 : start + 4 + int.from_bytes(data[start : start + 4], "little")]


def _by_ffmpeg(name: str, data: bytes, notes: list[str]) -> Page:
    decoder: Any = av.CodecContext.create(name, "r")
    (frame,) = decoder.decode(av.Packet(data))
    assert isinstance(frame, av.VideoFrame)
    if "yuv" in frame.format.name or "uyvy" in frame.format.name:
        frame = frame.reformat(format="rgba" if "yuva" in frame.format.name else "rgb24")
        notes.append("its YUV became RGB")
    samples = _samples(frame)
    return Page(samples, white_of(samples, frame.format.components[0].bits))


def _by_openexr(data: bytes, channels: list[bytes], wanted: list[bytes]) -> Page:
    """For DWA compression, which FFmpeg decodes wrongly at some sizes."""
    if not hasattr(imagecodecs, "exr_decode"):
        raise ValueError("its DWA compression needs Python 3.12 or later; or save it with ZIP or PIZ")
    samples = with_channels(imagecodecs.exr_decode(data, planar=False))
    # With any further channel, all come in the file's order.
    return Page(samples if len(wanted) == len(channels) else samples[..., list(map(channels.index, wanted))], None)


def _exr_page(data: bytes, max_pixels: int, notes: list[str]) -> Page:
    windows = {_exr_attribute(data, name, b"box2i") for name in (b"displayWindow", b"dataWindow")}
    for left, top, right, bottom in (struct.unpack("<4i", window) for window in windows):
        check_size(right - left + 1, bottom - top + 1, max_pixels)
    channels = re.findall(rb"([^\0]+)\0.{16}", _exr_attribute(data, b"channels", b"chlist"), re.DOTALL)
    wanted = [name for name in ((b"R", b"G", b"B", b"A") if b"R" in channels else (b"Y", b"A")) if name in channels]
    if not wanted:
        raise ValueError("it has no channel called R or Y")
    if others := [name.decode(errors="replace") for name in channels if name not in wanted]:
        notes.append(f"the channels {', '.join(others)} were left out")
    if data[5] & 16:
        notes.append("only its first part was read")
    if len(windows) > 1:
        notes.append("its data and display windows differ, and only one of them was kept")
    is_dwa = _exr_attribute(data, b"compression", b"compression") in _DWA
    page = _by_openexr(data, channels, wanted) if is_dwa else _by_ffmpeg("exr", data, notes)
    samples = page.samples.astype(np.float32) if page.samples.dtype.kind == "f" else page.samples
    # Light with an alpha of 0 throughout was not multiplied by that.
    return replace(
        page, samples=samples, kind="premultiplied" if page.has_alpha and samples[..., -1].any() else "plain"
    )


def read(path: Path, max_pixels: int) -> Still:
    data, notes = path.read_bytes(), list[str]()
    if data.startswith(b"v"):
        return Still("exr", [_exr_page(data, max_pixels, notes)], extras=["EXR header"], notes=notes)
    width, height = struct.unpack_from(">2I" if data.startswith(b"S") else "<2I", data, 772)
    check_size(width, height, max_pixels)
    return Still("dpx", [_by_ffmpeg("dpx", data, notes)], extras=["DPX header"], notes=notes)
