"""NVIDIA's libraries, which come as machine code. NumPy and SciPy stand in for Thrust and cuFFT; others are refused."""

import importlib
import math
import sys
import threading
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np
import scipy.fft

from ...base.arrays import Array
from .machine import Machine, Stream
from .native import Work, view

_TYPES = {"C2C": 0x29, "R2C": 0x2A, "C2R": 0x2C, "Z2Z": 0x69, "D2Z": 0x6A, "Z2D": 0x6C, "FORWARD": -1, "INVERSE": 1}
_TO_COMPLEX, _TO_REAL = (_TYPES["R2C"], _TYPES["D2Z"]), (_TYPES["C2R"], _TYPES["Z2D"])
_RANDOM = "cuRAND; draw the numbers with NumPy, and upload them"
#: CuPy's modules for what is refused.
_REFUSED = {
    "cupy_backends.cuda.libs.cublas": "cuBLAS, which matrix products need",
    "cupy_backends.cuda.libs.cusolver": "cuSOLVER, which most of cupy.linalg needs",
    "cupy_backends.cuda.libs.cusparse": "cuSPARSE",
    "cupy_backends.cuda.libs.cutensor": "cuTENSOR",
    "cupy_backends.cuda.libs.cusparselt": "cuSPARSELt",
    "cupy_backends.cuda.libs.nccl": "NCCL",
    "cupy_backends.cuda.libs.curand": _RANDOM,
    "cupy.random._generator_api": _RANDOM,
    "cupy.random._bit_generator": _RANDOM,
}


class RefusedError(NotImplementedError, ImportError):
    """It is an `ImportError` too, so that CuPy takes another way where it has one."""


def _refusal(what: str) -> Callable[..., Any]:
    def refuse(*_: object, **__: object) -> Any:
        raise RefusedError(f"the virtual GPU cannot run {what}")

    return refuse


class _Finder:
    """Refuses those modules as they are imported."""

    def find_spec(self, name: str, *_: object, **__: object) -> Any:
        return _refusal(_REFUSED[name])() if name in _REFUSED else None


def refuse_the_rest(cupy: Any) -> None:
    """Their kernels would not be run, and no error need say so."""
    libraries: Any = importlib.import_module("cupy_backends.cuda.libs")
    sys.meta_path.insert(0, _Finder())
    usual = libraries.__getattr__
    libraries.__getattr__ = lambda name: _Finder().find_spec(f"{libraries.__name__}.{name}") or usual(name)
    for name, what in [*_REFUSED.items(), ("cupy.cuda.cub", "CUB")]:
        for key, value in list(vars(sys.modules[name]).items()) if name in sys.modules else []:
            if callable(value) and key[0] != "_" and not isinstance(value, type):
                setattr(sys.modules[name], key, _refusal(what))
    for name in ("default_rng", "XORWOW", "MRG32k3a", "Philox4x3210"):
        setattr(cupy.random, name, _refusal(_RANDOM))
    # ndimage's measurements ask this, and are wrong for label 0 where they find no CUB. They need none of its kernels.
    usual_accelerators = cupy._core.get_routine_accelerators()
    cupy._core.get_routine_accelerators = lambda: usual_accelerators
    for kind in ("routine", "reduction"):
        getattr(cupy._core, f"set_{kind}_accelerators")([])
        setattr(cupy._core, f"set_{kind}_accelerators", lambda _: None)


def _enqueue(
    machine: Machine, kind: str, name: str, action: Callable[[], object], read: Array, *written: Array
) -> None:
    def checked(work: Work, _: Stream) -> None:
        if machine.executes:
            machine.touch(work, read.ctypes.data, read.nbytes, False)
            for array in written:
                machine.touch(work, array.ctypes.data, array.nbytes, True)
            action()

    machine.enqueue(kind, name, machine.stream(sys.modules["cupy"].cuda.get_current_stream().ptr), checked)


def stand_in_for_thrust(machine: Machine) -> None:
    def order_of(values: Array, descending: bool) -> Array:
        """Stable, and with NaN last, in either direction."""
        keys = (-values if values.dtype.kind in "fc" else ~values) if descending else values
        return keys.argsort(kind="stable")

    def sort(dtype: Any, start: int, _: int, shape: Sequence[int], descending: bool = False) -> None:
        values = view(start, shape, dtype)

        def work() -> None:
            values[...] = np.take_along_axis(values, order_of(values, descending), -1)

        _enqueue(machine, "sorts", "a sort", work, values, values)

    def argsort(
        dtype: Any, order_start: int, start: int, _: int, shape: Sequence[int], descending: bool = False
    ) -> None:
        values, order = view(start, shape, dtype), view(order_start, shape, np.intp)
        _enqueue(machine, "sorts", "a sort", lambda: np.copyto(order, order_of(values, descending)), values, order)

    def lexsort(dtype: Any, order_start: int, start: int, count: int, length: int) -> None:
        keys, order = view(start, (count, length), dtype), view(order_start, length, np.intp)
        _enqueue(machine, "sorts", "a sort", lambda: np.copyto(order, np.lexsort(keys)), keys, order)

    vars(importlib.import_module("cupy.cuda.thrust")).update(sort=sort, argsort=argsort, lexsort=lexsort)


def _output_of(given: Array, fft_type: int, last_axis: int, last_size: int) -> tuple[tuple[int, ...], str]:
    shape = list(given.shape)
    if fft_type in (*_TO_COMPLEX, *_TO_REAL):
        shape[last_axis] = last_size
    return tuple(shape), given.dtype.char.lower() if fft_type in _TO_REAL else given.dtype.char.upper()


def _check_output(given: Array, out: Array, *transform: int) -> None:
    if (out.shape, out.dtype.char) != _output_of(given, *transform):
        raise ValueError("out must have the shape and the type of the result")


class _Plan:
    """Every transform writes to its plan's work area, so two streams that share one are caught."""

    machine: Machine
    last_axis: int
    last_size: int
    gpus = None
    current = threading.local()

    def _begin(self, shape: Sequence[int], fft_type: int, batch: int, layouts: Sequence[Any]) -> None:
        """`layouts` are those of the input and the output, each as cuFFT's embed, stride and distance; or None."""
        self.machine.check_not_capturing("making a cuFFT plan")
        self.machine.count("plans")
        self.shape, self.fft_type, self.batch, self._layouts = tuple(shape), fft_type, batch, layouts
        self.work_area = sys.modules["cupy"].cuda.alloc(4 * batch * math.prod(shape))

    @classmethod
    def _create(cls, *arguments: Any, **keywords: Any) -> Self:
        return cls(*arguments, **keywords)

    def __enter__(self) -> Self:
        self.current.plan = self
        return self

    def __exit__(self, *_: object) -> None:
        self.current.plan = None

    def get_output_array(self, given: Array, order: str = "C") -> Array:
        return sys.modules["cupy"].empty(*_output_of(given, self.fft_type, self.last_axis, self.last_size), order)

    def check_output_array(self, given: Array, out: Array) -> None:
        _check_output(given, out, self.fft_type, self.last_axis, self.last_size)

    def _signals(self, array: Array, memory: Array, layout: Any) -> Array:
        """An array's memory as (batch, *lengths)."""
        is_halved = array.dtype.kind == "c" and self.fft_type in (*_TO_COMPLEX, *_TO_REAL)
        lengths = (*self.shape[:-1], self.shape[-1] // 2 + 1 if is_halved else self.shape[-1])
        embed, stride, distance = layout if layout and layout[0] else (lengths, 1, math.prod(lengths))
        steps = [distance, *(stride * math.prod(embed[axis + 1 :]) for axis in range(len(lengths)))]
        return np.ndarray((self.batch, *lengths), memory.dtype, memory, 0, [step * memory.itemsize for step in steps])

    def fft(self, given: Array, out: Array, direction: int) -> None:
        source, target = (view(each.data.ptr, each.size, each.dtype) for each in (given, out))
        signals, results = self._signals(given, source, self._layouts[0]), self._signals(out, target, self._layouts[1])
        is_forward = self.fft_type in _TO_COMPLEX or (self.fft_type not in _TO_REAL and direction < 0)
        name = f"{'' if is_forward else 'i'}{'r' if self.fft_type in (*_TO_COMPLEX, *_TO_REAL) else ''}fftn"
        shape, norm = self.shape, "backward" if is_forward else "forward"  # cuFFT scales neither

        def transform() -> None:
            results[...] = getattr(scipy.fft, name)(signals, shape, norm=norm)

        _enqueue(self.machine, "transforms", "cuFFT", transform, source, target, view(self.work_area.ptr, 4))


class Plan1d(_Plan):
    def __init__(self, nx: int, fft_type: int, batch: int, *, devices: Any = None, **_: object) -> None:
        if devices is not None:
            _refusal("cuFFT on several GPUs")()
        self.nx, self.last_axis, self.last_size = nx, -1, nx // 2 + 1 if fft_type in _TO_COMPLEX else nx
        self._begin([nx], fft_type, batch, [None, None])


class PlanNd(_Plan):
    def __init__(self, *arguments: Any, **_: object) -> None:
        self._plan_key = arguments[:9]
        self.order, self.last_axis, self.last_size = arguments[9:] or ("C", -1, 0)  # CuPy 14.3 leaves these out
        shape, *layouts, fft_type, batch = self._plan_key
        self._begin(shape, fft_type, batch, [layouts[:3], layouts[3:]])


def stand_in_for_cufft(machine: Machine, cupy: Any) -> None:
    _Plan.machine, cufft = machine, ModuleType("cupy.cuda.cufft")
    vars(cufft).update({f"CUFFT_{name}": number for name, number in _TYPES.items()})
    vars(cufft).update(Plan1d=Plan1d, PlanNd=PlanNd, getVersion=lambda: 12000, get_version=lambda: 12000)
    vars(cufft).update(_get_output_shape_and_dtype=_output_of, _check_output_array=_check_output)
    vars(cufft).update(get_current_plan=lambda: getattr(_Plan.current, "plan", None))
    sys.modules[cufft.__name__] = cupy.cuda.cufft = cufft
