"""A stand-in for CuPy and a GPU, on which the product's own selection, launch code and kernels run.

It offers only the names and keywords listed here, and a test holds each of them against real CuPy.
"""

import contextlib
import platform
import shutil
import sys
from types import ModuleType
from unittest import mock

import numpy as np
import pytest
import scipy.fft

from gpuhist.backends import select
from gpuhist.backends.cuda.runtime import probe

from . import array
from .kernels import RawModule
from .machine import Device, EmulatorError, Stream, empty_pinned, machine, restart

__all__ = ["EmulatorError", "installed", "machine", "modules", "replaced"]

FUNCTIONS = {
    "arange": "dtype", "argmax": "axis", "argsort": "axis kind", "ascontiguousarray": "", "broadcast_to": "",
    "clip": "", "concatenate": "axis", "copyto": "where", "cumsum": "axis dtype", "empty_like": "", "exp": "",
    "expand_dims": "", "expm1": "", "floor": "", "full": "", "isfinite": "", "isnan": "", "log1p": "",
    "maximum": "", "minimum": "", "moveaxis": "", "ones": "", "repeat": "axis", "rint": "", "sort": "axis",
    "sqrt": "", "stack": "axis", "take": "axis", "take_along_axis": "axis", "where": "",
}  # fmt: skip
TRANSFORMS = {"dctn": "axes", "idctn": "axes", "rfft2": "", "irfft2": "s overwrite_x"}


def _module(name, **members):
    module = ModuleType(name)
    vars(module).update(members)
    return module


def _add_at(target, indices, amounts):
    if target.itemsize < 4:
        raise EmulatorError("add.at takes no 8- or 16-bit integers")
    array.run(np.add.at, target, indices, amounts)


def modules():
    runtime = _module(
        "cupy.cuda.runtime",
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda device: {"name": b"emulated device"},
        memGetInfo=lambda: (machine().memory - machine().used, machine().memory),
    )
    cuda = _module(
        "cupy.cuda",
        runtime=runtime,
        Device=Device,
        Stream=Stream,
        get_elapsed_time=lambda start, stop: sum(stop.clock.values()) - sum(start.clock.values()),
        get_current_stream=lambda: machine().stream,
    )
    cupy = _module(
        "cupy",
        **{name: array.offered(getattr(np, name), keywords) for name, keywords in FUNCTIONS.items()},
        **{name: getattr(array, name) for name in ("asarray", "empty", "from_dlpack", "ndarray", "zeros")},
        __version__="emulated",
        RawModule=RawModule,
        add=_module("cupy.add", at=_add_at),
        cuda=cuda,
        get_default_memory_pool=lambda: _module("pool", free_bytes=lambda: 0),
        may_share_memory=lambda a, b: np.may_share_memory(a.held, b.held),
    )
    fft = _module(
        "cupyx.scipy.fft",
        **{name: array.offered(getattr(scipy.fft, name), keywords) for name, keywords in TRANSFORMS.items()},
    )
    scipy_like = _module("cupyx.scipy", fft=fft)
    cupyx = _module("cupyx", empty_pinned=empty_pinned, scipy=scipy_like)
    return {module.__name__: module for module in (cupy, cuda, runtime, cupyx, scipy_like, fft)}


@contextlib.contextmanager
def replaced(stand_ins):
    """Put these in the place of modules, with the product's memory of any GPU wiped."""
    with (
        pytest.MonkeyPatch.context() as patch,
        mock.patch.dict(select._loaded),
        mock.patch.dict(probe._found, clear=True),
    ):
        for name, module in stand_ins.items():
            patch.setitem(sys.modules, name, module)
        for name in ("auto", "cuda", "cupy"):
            select._loaded.pop(name, None)
        yield


@contextlib.contextmanager
def installed():
    if not shutil.which("g++") or (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        pytest.skip("the CUDA emulator needs g++ on x86-64 Linux")
    with replaced(modules()):
        yield restart()
