"""EXR and DPX, through FFmpeg's decoders. They are only read."""

import re
import struct
from pathlib import Path

import av
import numpy as np

from ...core.arrays import Array
from ..formats import check_size
from .model import Page, Still, white_of


def _samples(frame: av.VideoFrame) -> Array:
    """Grey or RGB at the frame's own depth, from planes or packed pixels."""
    name, components = frame.format.name, frame.format.components
    dtype = np.dtype(f"{'f' if re.search('f(16|32)', name) else 'u'}{-(-components[0].bits // 8)}")
    stored, each = dtype.newbyteorder(">" if frame.format.is_big_endian else "<"), len(components) // len(frame.planes)
    planes = [np.frombuffer(plane, stored).reshape(frame.height, -1)[:, : frame.width * each] for plane in frame.planes]
    samples = np.dstack([plane.reshape(frame.height, frame.width, each) for plane in planes]).astype(dtype)
    order = [2, 0, 1, 3] if name.startswith("gbr") else [3, 2, 1, 0] if name == "abgr" else range(4)
    return samples[..., list(order)[: samples.shape[2]]]


def _exr_attribute(data: bytes, name: bytes, kind: bytes) -> bytes:
    start = data.index(key := b"%s\0%s\0" % (name, kind)) + len(key)
    return data[start + 4 : start + 4 + int.from_bytes(data[start : start + 4], "little")]


def read(path: Path, max_pixels: int) -> Still:
    data, notes = path.read_bytes(), []
    if is_exr := data.startswith(b"v"):
        left, top, right, bottom = struct.unpack("<4i", window := _exr_attribute(data, b"displayWindow", b"box2i"))
        check_size(right - left + 1, bottom - top + 1, max_pixels)
        names = re.findall(rb"([^\0]+)\0.{16}", _exr_attribute(data, b"channels", b"chlist"), re.DOTALL)
        if others := [name.decode(errors="replace") for name in names if name not in (b"R", b"G", b"B", b"A", b"Y")]:
            notes.append(f"the channels {', '.join(others)} were left out")
        if data[5] & 16 or window != _exr_attribute(data, b"dataWindow", b"box2i"):
            notes.append("only the first part was read, within its display window")
    else:
        width, height = struct.unpack_from(">2I" if data.startswith(b"S") else "<2I", data, 772)
        check_size(width, height, max_pixels)
    (frame,) = av.CodecContext.create(name := "exr" if is_exr else "dpx", "r").decode(av.Packet(data))
    if "yuv" in frame.format.name or "uyvy" in frame.format.name:
        frame = frame.reformat(format="rgba" if "yuva" in frame.format.name else "rgb24")
        notes.append("its YUV became RGB")
    samples = _samples(frame)
    if is_exr:
        samples = samples.astype(np.float32) if samples.dtype.kind == "f" else samples
    kind = "premultiplied" if is_exr and samples.shape[2] in (2, 4) else "plain"
    page = Page(samples, white_of(samples, frame.format.components[0].bits), kind)
    return Still(name, [page], extras=[f"{name.upper()} header"], notes=notes)
