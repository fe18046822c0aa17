"""Arrays on the host and on a CUDA device, told apart without importing CuPy."""

import sys
from typing import Any, TypeAlias

import numpy as np

#: A NumPy or CuPy array. The two share an interface but no base class.
Array: TypeAlias = Any

_HOST = (np.ndarray, np.generic)
_DLPACK_CUDA = (2, 13)  # device and managed memory


def on_device(array: Array) -> bool:
    """Whether a NumPy or CuPy array lives on a CUDA device."""
    return not isinstance(array, _HOST)


def module_of(array: Array) -> Any:
    """NumPy or CuPy, whichever owns the array."""
    return np if isinstance(array, _HOST) else sys.modules["cupy"]


def to_host(array: Array) -> Array:
    """The array in host memory. Waits for the device if it lives there."""
    return array if isinstance(array, _HOST) else array.get()


def as_array(value: Any, name: str) -> Array:
    """`value` as a NumPy or CuPy array, with no copy where it has memory to share."""
    if type(value) is np.ndarray:
        return value
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):  # naming numpy.ma would import it
        raise TypeError(f"{name} is a masked array; pass its .data, and mask=~{name}.mask")
    if is_lazy(value):
        value = value.compute()
    dlpack = hasattr(value, "__dlpack_device__") and not isinstance(value, np.ndarray)
    on_cuda = value.__dlpack_device__()[0] in _DLPACK_CUDA if dlpack else hasattr(value, "__cuda_array_interface__")
    if on_cuda:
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
    if isinstance(value, cupy.ndarray):
        return value
    return cupy.from_dlpack(value) if dlpack else cupy.asarray(value)


def overlap(first: Array, second: Array) -> bool:
    """Whether two arrays may share memory."""
    xp = module_of(first)
    return xp is module_of(second) and bool(xp.may_share_memory(first, second))


def address(array: Array) -> int:
    """The address of the first element."""
    return array.data.ptr if on_device(array) else array.__array_interface__["data"][0]


def kernel_ready(array: Array, dtype: Any) -> bool:
    """Whether a kernel can take the array as it is: of this type, contiguous and aligned."""
    return array.dtype == dtype and array.flags.c_contiguous and (on_device(array) or array.flags.aligned)


def is_lazy(value: Any) -> bool:
    """Whether this is a Dask array."""
    return type(value) is not np.ndarray and hasattr(value, "__dask_graph__") and hasattr(value, "chunksize")
