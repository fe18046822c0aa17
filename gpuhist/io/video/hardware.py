"""NVDEC and NVENC, and FFmpeg's frames that lie on a CUDA device."""

from typing import Any

from av import CodecContext, VideoFrame
from av.codec.hwaccel import HWAccel
from av.video.frame import CudaContext

from ...base.arrays import Array, as_array

ENCODERS: tuple[str, ...] = ("h264_nvenc", "hevc_nvenc", "av1_nvenc")
#: The pixel formats that NVDEC gives as NV12 and P010. PyAV hands out the planes of no others.
_FORMATS = ("yuv420p", "yuvj420p", "yuv420p10le")
#: Those formats as NVENC is given them, by their depth.
SURFACES = {8: "nv12", 10: "p010le"}
_DISPLAY_DATA = {"DISPLAYMATRIX", "ICC_PROFILE", "MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL"}


def accelerator() -> HWAccel:
    """An accelerator that shares CuPy's context on the current device.

    FFmpeg's own would ask for other flags, and fail.
    """
    import cupy

    cupy.cuda.runtime.free(0)  # which makes the context current in this thread
    options: dict[str, Any] = {"primary_ctx": "0", "current_ctx": "1"}
    return HWAccel("cuda", str(cupy.cuda.Device().id), options=options, is_hw_owned=True)


def decoder_for(usual: Any) -> Any:
    """A track's own decoder; or for AV1, FFmpeg's, since the one that it prefers never asks the GPU."""
    if usual.codec.canonical_name != "av1" or usual.is_hwaccel:
        return usual
    decoder: Any = CodecContext.create("av1", "r", accelerator())
    # PyAV has set the pixel format to "cuda". The decoder would take that for settled, and never set up the GPU.
    for name in (
        "extradata",
        "width",
        "height",
        "pix_fmt",
        "color_range",
        "colorspace",
        "color_trc",
        "color_primaries",
    ):
        setattr(decoder, name, getattr(usual, name))
    return decoder


def obstacle(decoder: Any) -> str | None:
    """What keeps a track's frames from the device, as far as its header tells."""
    if decoder.pix_fmt not in _FORMATS:
        return f"{decoder.pix_fmt} frames"
    if decoder.width % 2 or decoder.height % 2:
        return "frames of an odd size"
    return "interlaced frames" if decoder.field_order > 1 else None


def difference(on_gpu: VideoFrame, on_cpu: VideoFrame) -> str | None:
    """What a frame from the GPU's decoder lacks, of what the CPU's gives."""
    if (on_gpu.width, on_gpu.height) != (on_cpu.width, on_cpu.height):
        return "frames that are cropped at the top or left"  # FFmpeg crops a device's frames only at their far edges
    mine, theirs = ({each.name for each in frame.side_data} & _DISPLAY_DATA for frame in (on_gpu, on_cpu))
    return "the frames' rotation, ICC profile or HDR levels" if theirs - mine else None


def blank(width: int, height: int, format: str) -> VideoFrame:
    """A frame of "nv12" or "p010le" in CuPy's context, which an encoder that is given it adopts."""
    import cupy

    dtype = "uint8" if format == "nv12" else "uint16"
    samples = cupy.zeros((height, width), dtype), cupy.zeros((height // 2, width // 2, 2), dtype)
    context = CudaContext(cupy.cuda.Device().id, primary_ctx=False, current_ctx=True)
    return VideoFrame.from_dlpack(samples, format, cuda_context=context)


def device_number() -> int:
    import cupy

    return cupy.cuda.Device().id


def on_device(frame: VideoFrame) -> bool:
    return frame.format.name == "cuda"


def planes(frame: VideoFrame) -> tuple[Array, Array, int]:
    """Views of the luma as (height, width, 1), and of the chroma as (2, height, width); and the unused low bits."""
    luma, chroma = (as_array(plane, "plane") for plane in frame.planes)
    return luma[..., None], chroma.transpose(2, 0, 1), 6 if luma.itemsize == 2 else 0
