"""NVDEC and NVENC, and FFmpeg's frames that lie on a CUDA device."""

from typing import Any

from av import VideoFrame
from av.codec.hwaccel import HWAccel

from ...base.arrays import Array, as_array

ENCODERS: tuple[str, ...] = ("h264_nvenc", "hevc_nvenc", "av1_nvenc")
#: The pixel formats that NVDEC gives as NV12 and P010. PyAV hands out the planes of no others.
_FORMATS = ("yuv420p", "yuvj420p", "yuv420p10le")


def accelerator() -> HWAccel:
    """An accelerator that shares CuPy's context on the current device.

    FFmpeg's own would ask for other flags, and fail.
    """
    import cupy

    cupy.cuda.runtime.free(0)  # which makes the context current in this thread
    options: dict[str, Any] = {"primary_ctx": "0", "current_ctx": "1"}
    return HWAccel("cuda", str(cupy.cuda.Device().id), options=options, is_hw_owned=True)


def obstacle(decoder: Any) -> str | None:
    """What keeps a track's frames from the device, as far as its header tells."""
    if decoder.pix_fmt not in _FORMATS:
        return f"{decoder.pix_fmt} frames"
    if decoder.width % 2 or decoder.height % 2:
        return "frames of an odd size"
    return "interlaced frames" if decoder.field_order > 1 else None


def on_device(frame: VideoFrame) -> bool:
    return frame.format.name == "cuda"


def planes(frame: VideoFrame) -> tuple[Array, Array, int]:
    """Views of the luma as (height, width, 1), and of the chroma as (2, height, width); and the unused low bits."""
    luma, chroma = (as_array(plane, "plane") for plane in frame.planes)
    return luma[..., None], chroma.transpose(2, 0, 1), 6 if luma.itemsize == 2 else 0
