"""Whether a CUDA device really works here, found out once."""

import contextlib
import glob
import importlib.util
import os
import re
import shutil
import sys
from typing import Any, NamedTuple

from ...errors import first_line

_INSTALL = "install gpuhist with its cuda13 extra, or cuda12 for a driver older than 580"
_OLDEST_FOR_CUDA_13 = 75
_IN_WSL = "/usr/lib/wsl/lib/nvidia-smi"
SOURCE = 'extern "C" __global__ void probe(int* answer) { *answer = 41; }'


class Probe(NamedTuple):
    #: The name of the device, if one works.
    device: str | None
    reason: str
    #: A GPU is there, but cannot be used.
    unusable: bool = False


found: dict[int, Probe] = {}


def probe() -> Probe:
    """A forked child cannot use its parent's context, so each process finds out for itself."""
    if os.getpid() not in found:
        found[os.getpid()] = _look()
    return found[os.getpid()]


def _has_gpu() -> bool:
    """Windows and WSL have no file for the device, but its driver brings nvidia-smi."""
    with contextlib.suppress(Exception):
        if sys.modules["cupy"].cuda.runtime.driverGetVersion():
            return True
    return bool(glob.glob("/dev/nvidia[0-9]*") or shutil.which("nvidia-smi") or shutil.which(_IN_WSL))


def _look() -> Probe:
    if sys.modules.get("cupy") is None and ("cupy" in sys.modules or importlib.util.find_spec("cupy") is None):
        return Probe(None, f"CuPy is not installed; for a CUDA GPU, {_INSTALL}")
    try:
        import cupy

        runtime = cupy.cuda.runtime
    except Exception as error:
        return Probe(
            None, f"CuPy does not load ({first_line(error)}); remove every cupy package, then {_INSTALL}", _has_gpu()
        )
    try:
        count = runtime.getDeviceCount()
    except Exception as error:
        if "NoDevice" not in str(error):
            return _no_driver(error)
        count = 0
    if count == 0:
        return Probe(None, "no CUDA device is visible; check nvidia-smi and CUDA_VISIBLE_DEVICES")
    try:
        return _try_kernel(cupy)
    except Exception as error:
        return Probe(None, _why_no_kernel(cupy, error), True)


def _why_no_kernel(cupy: Any, error: Exception) -> str:
    if isinstance(error, MemoryError) or re.search("MemoryAllocation|OUT_OF_MEMORY", str(error)):
        return "the GPU's memory is full; nvidia-smi shows what holds it, and CUDA_VISIBLE_DEVICES picks another GPU"
    with contextlib.suppress(Exception):
        capability = int(cupy.cuda.Device().compute_capability)
        if capability < _OLDEST_FOR_CUDA_13 and cupy.cuda.nvrtc.getVersion()[0] >= 13:
            return (
                f"the GPU has compute capability {capability / 10}, which CUDA 13 no longer compiles for; "
                "remove every cupy package, then install gpuhist with its cuda12 extra"
            )
    return f"a GPU is there, but CuPy cannot compile and run a kernel ({first_line(error)}); {_INSTALL}"


def _no_driver(error: Exception) -> Probe:
    if "Initialization" in str(error):
        return Probe(
            None, "CUDA cannot start in a process forked from one that used it; start workers by 'spawn'", True
        )
    return Probe(
        None,
        f"there is no NVIDIA driver, or it is too old for this CuPy ({first_line(error)}); install or update it",
        _has_gpu(),
    )


def _try_kernel(cupy: Any) -> Probe:
    """One kernel of ours, and one of CuPy's, which also needs the toolkit's headers."""
    answer = cupy.zeros(1, "int32")
    cupy.RawModule(code=SOURCE).get_function("probe")((1,), (1,), (answer,))
    if (answer + 1).get()[0] != 42:
        raise RuntimeError("it gave a wrong answer")
    name = cupy.cuda.runtime.getDeviceProperties(answer.device.id)["name"].decode()
    return Probe(name, f"CuPy {cupy.__version__} ran a kernel on {name}")
