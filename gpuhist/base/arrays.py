"""Arrays on the host and on a CUDA device, told apart without importing CuPy."""

import gc
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

#: A NumPy or CuPy array. The two share an interface but no base class.
Array: TypeAlias = Any

_HOST = (np.ndarray, np.generic)
#: NumPy's array type, and CuPy's once one has been met. These need no closer look.
_OWN_TYPES: set[type] = {np.ndarray}
_NO_DEVICE = nullcontext()
_DLPACK_CUDA = (2, 13)  # device and managed memory
#: Pillow's modes whose samples are not grey or RGB, and what each is converted to.
_PILLOW_MODES = dict.fromkeys(("P", "CMYK", "YCbCr", "HSV", "LAB"), "RGB") | {"PA": "RGBA", "RGBa": "RGBA", "La": "LA"}


def on_device(array: Array) -> bool:
    """Whether a NumPy or CuPy array lives on a CUDA device."""
    return not isinstance(array, _HOST)


def module_of(array: Array) -> Any:
    """NumPy or CuPy, whichever owns the array."""
    return np if isinstance(array, _HOST) else sys.modules["cupy"]


def device_of(array: Array) -> AbstractContextManager[Any]:
    """Makes the array's device the current one. CuPy works on no other."""
    return _NO_DEVICE if isinstance(array, _HOST) or is_lazy(array) else array.device


@contextmanager
def on_stream(device: int, stream: int) -> Iterator[None]:
    """Puts CuPy's work on another library's stream."""
    import cupy

    with cupy.cuda.Device(device), cupy.cuda.Stream.from_external(SimpleNamespace(__cuda_stream__=lambda: (0, stream))):
        yield


def to_host(array: Array) -> Array:
    """The array in host memory. Waits for the device if it lives there."""
    return array if isinstance(array, _HOST) else array.get()


def is_on_cuda(value: Any) -> bool:
    """Whether this is any library's array on a CUDA device."""
    if type(value) in _OWN_TYPES:
        return type(value) is not np.ndarray
    if not hasattr(value, "__dlpack_device__"):
        return hasattr(value, "__cuda_array_interface__")
    try:
        return value.__dlpack_device__()[0] in _DLPACK_CUDA
    except AttributeError:
        if not _is_pyav_plane(value):
            raise
        return True  # PyAV 19.1 fails so, for CUDA planes alone


def _is_pyav_plane(value: Any) -> bool:
    return type(value).__module__.startswith("av.")


def is_masked(value: Any) -> bool:
    """Whether this is one of NumPy's masked arrays. Naming `numpy.ma` would import it."""
    return type(value) not in _OWN_TYPES and isinstance(value, np.ndarray) and hasattr(value, "mask")


def as_image(value: Any, name: str) -> Array:
    """`as_array` for a picture. A masked array stays one, and a Pillow image is read as grey or RGB."""
    if type(value) in _OWN_TYPES:
        return value
    if is_lazy(value):
        value = value.compute()
    if is_masked(value):
        return value
    if "PIL.Image" in sys.modules and isinstance(value, sys.modules["PIL.Image"].Image) and value.mode in _PILLOW_MODES:
        value = value.convert(
            "RGBA" if value.mode == "P" and value.has_transparency_data else _PILLOW_MODES[value.mode]
        )
    return as_array(value, name)


def as_array(value: Any, name: str) -> Array:
    """`value` as a NumPy or CuPy array, with no copy where it has memory to share."""
    if type(value) in _OWN_TYPES:
        return value
    if is_masked(value):
        raise TypeError(f"{name} is a masked array; pass {name}.filled(0)")
    if is_lazy(value):
        value = value.compute()
    dlpack = hasattr(value, "__dlpack_device__") and not isinstance(value, np.ndarray)
    if is_on_cuda(value):
        return _as_device_array(value, name, dlpack)
    try:
        array = np.from_dlpack(value) if dlpack else np.asarray(value)
    except (ValueError, BufferError, RuntimeError) as error:
        raise TypeError(f"{name} cannot be read as an array ({error}); pass a NumPy or CuPy array") from None
    if array.dtype.kind in "OUS":
        raise TypeError(f"{name} is a {type(value).__name__}, not an array of numbers; pass a NumPy array")
    return array


def _as_device_array(value: Any, name: str, dlpack: bool) -> Array:
    try:
        import cupy
    except ImportError:
        raise TypeError(
            f"{name} is on a CUDA device, but CuPy cannot be imported; "
            "install the cuda12 or cuda13 extra, or pass a host array"
        ) from None
    _OWN_TYPES.add(cupy.ndarray)
    if isinstance(value, cupy.ndarray):
        return value
    if not dlpack:
        return cupy.asarray(value)
    if _is_pyav_plane(value):
        return _pyav_plane(cupy, value)
    with cupy.cuda.Device(value.__dlpack_device__()[1]):
        return cupy.from_dlpack(value)


def _pyav_plane(cupy: Any, plane: Any) -> Array:
    """PyAV refuses to be told a stream, so the order of work is the caller's to keep."""
    try:
        return cupy.from_dlpack(plane.__dlpack__())
    except AttributeError:  # PyAV 19.1 exports no CUDA plane, but gives its address
        (frame,) = (each for each in gc.get_referents(plane) if hasattr(each, "sw_format"))
    if frame.sw_format.name not in ("nv12", "p010le", "p016le"):
        raise TypeError(f"the plane's frame holds {frame.sw_format.name}; pass one of NV12, P010 or P016")
    size, axes = 1 if frame.sw_format.name == "nv12" else 2, 2 if plane.width == frame.width else 3
    memory = cupy.cuda.MemoryPointer(cupy.cuda.UnownedMemory(plane.buffer_ptr, plane.buffer_size, plane), 0)
    strides = plane.line_size, size * (axes - 1), size
    return cupy.ndarray((plane.height, plane.width, 2)[:axes], f"u{size}", memory, strides[:axes])


def from_torch(value: Any) -> Any:
    """A tensor's own memory as NumPy or CuPy sees it, or the name of a type. Other values are returned as they are.

    Neither library has bfloat16, which becomes float32. A list or tuple is converted item by item.
    """
    if (torch := sys.modules.get("torch")) is None:
        return value
    if type(value) in (tuple, list):
        return type(value)(map(from_torch, value))
    if isinstance(value, torch.dtype):
        return str(value).removeprefix("torch.").replace("bfloat16", "float32")
    if not isinstance(value, torch.Tensor):
        return value
    value = value.detach() if value.requires_grad else value
    value = value.float() if value.dtype == torch.bfloat16 else value
    return value.numpy() if value.is_cpu else as_array(value, "a tensor")


def overlap(first: Array, second: Array) -> bool:
    """Whether two arrays may share memory."""
    xp = module_of(first)
    return xp is module_of(second) and bool(xp.may_share_memory(first, second))


def address(array: Array) -> int:
    """The address of the first element."""
    return array.data.ptr if on_device(array) else array.__array_interface__["data"][0]


def kernel_ready(array: Array, dtype: Any) -> bool:
    """Whether a kernel can take the array as it is: of this type, contiguous and aligned."""
    flags = array.flags
    return array.dtype == dtype and flags.c_contiguous and getattr(flags, "aligned", True)


def pixels_ready(pixels: Array, dtype: Any) -> bool:
    """Whether colour kernels can take (frames, height, width, channels) as they are: interleaved, or planar."""
    return kernel_ready(pixels, dtype) or kernel_ready(pixels.transpose(0, 3, 1, 2), dtype)


def in_memory_order(array: Array) -> Array | None:
    """A view with the axes in the order that makes it ready for a kernel, or None if no order does."""
    if not array.flags.c_contiguous:
        array = array.transpose(sorted(range(array.ndim), key=array.strides.__getitem__, reverse=True))
    return array if kernel_ready(array, array.dtype) else None


def is_lazy(value: Any) -> bool:
    """Whether this is a Dask array."""
    return type(value) not in _OWN_TYPES and hasattr(value, "__dask_graph__") and hasattr(value, "chunksize")


def can_be_captured(array: Array) -> bool:
    """Whether work on the array could be recorded in a CUDA graph. That on the default stream cannot."""
    return not isinstance(array, _HOST) and bool(sys.modules["cupy"].cuda.get_current_stream().ptr)
