"""A device array. It holds a NumPy array, but refuses to mix with one, and counts what would wait."""

import operator
from types import SimpleNamespace

import numpy as np

from .machine import POISON, Block, Device, EmulatorError, machine, poisoned

#: The methods that are offered, each with its keywords.
METHODS = {
    "any": "", "argmax": "axis", "astype": "order copy", "clip": "", "copy": "", "cumsum": "axis",
    "max": "axis keepdims", "mean": "", "min": "axis keepdims", "ravel": "", "reshape": "", "repeat": "axis",
    "sum": "axis keepdims dtype", "swapaxes": "", "transpose": "", "view": "",
}  # fmt: skip
ATTRIBUTES = ("dtype", "flags", "itemsize", "nbytes", "ndim", "shape", "size", "strides")


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, held, block=None):
        if not held.dtype.isnative:
            raise EmulatorError("a device holds no other byte order")
        self.held, self.block = held, block or Block(held.nbytes)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    @property
    def device(self):
        return Device(self.block.device)

    @property
    def data(self):
        return SimpleNamespace(ptr=self.held.ctypes.data)

    def __len__(self):
        return len(self.held)

    def get(self, stream=None, out=None, blocking=True):
        stream = machine().enqueue("downloads", [self], stream)
        if out is None:
            out = np.empty(self.shape, self.dtype)
        elif (out.shape, out.dtype) != (self.shape, self.dtype) or not out.flags.c_contiguous:
            raise EmulatorError("get needs a contiguous out of the same shape and type")
        snapshot = self.held.copy()
        out.reshape(-1).view(np.uint8)[...] = POISON
        machine().later(stream, lambda: np.copyto(out, snapshot))
        if blocking or not machine().is_pinned(out):
            stream.synchronize()
        return out

    def set(self, arr, stream=None):
        if (arr.shape, arr.dtype) != (self.shape, self.dtype) or not self.flags.c_contiguous:
            raise EmulatorError("set needs a contiguous array of the same shape and type")
        stream, sent = machine().enqueue("uploads", [self], stream), arr.tobytes()
        self.held[...] = arr

        def check():
            if arr.tobytes() != sent:
                raise EmulatorError("a pinned buffer was refilled before its upload was waited for")

        if machine().is_pinned(arr):
            machine().later(stream, check)

    def item(self):
        return self.get().item()

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, ndarray) and part.dtype == bool for part in parts):
            machine().stream.synchronize()
        return run(operator.getitem, self, parts if any(part is ... for part in parts) else (*parts, ...))

    def __setitem__(self, key, value):
        run(operator.setitem, self, key, value)


def _unwrap(value, arrays):
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    if isinstance(value, ndarray):
        arrays.append(value)
        return value.held
    return type(value)(_unwrap(each, arrays) for each in value) if type(value) in (tuple, list) else value


def run(function, *arguments, **keywords):
    """Call NumPy on what device arrays hold. Unless the result is a view, that counts as a launch."""
    arrays = []
    with np.errstate(all="ignore"):
        result = function(
            *_unwrap(arguments, arrays), **{key: _unwrap(value, arrays) for key, value in keywords.items()}
        )
    if result is not None:
        result = np.asarray(result)
        owner = next(
            (
                array
                for array in arrays
                if result is array.held or (result.base is not None and _root(result) is _root(array.held))
            ),
            None,
        )
        result = ndarray(result, None if owner is None else owner.block)
        if owner is not None and function not in _IN_PLACE:
            return result
        arrays.append(result)
    machine().enqueue("launches", arrays)
    return result


def _root(array):
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def offered(function, keywords):
    """`function` on device arrays, with only these keywords."""

    def call(*arguments, **given):
        if unknown := given.keys() - keywords.split():
            raise EmulatorError(f"{unknown} is not among the keywords that are checked against CuPy")
        return run(function, *arguments, **given)

    return call


def empty(shape, dtype=float):
    block = Block(int(np.prod(shape)) * np.dtype(dtype).itemsize)
    return ndarray(poisoned(shape, dtype), block)


def zeros(shape, dtype=float):
    array = ndarray(np.zeros(shape, dtype))
    machine().enqueue("memsets", [array])
    return array


def asarray(a):
    """Host data is copied at once, as CuPy stages it. Another library's device array is shared."""
    if isinstance(a, ndarray):
        return a
    if hasattr(a, "__cuda_array_interface__"):
        return a.__cuda_array_interface__["emulated"]
    host = np.array(a)
    array = ndarray(host.astype(host.dtype.newbyteorder("=")))
    machine().enqueue("uploads", [array])
    return array


def from_dlpack(array):
    return array.__dlpack__()


def _operator(function, reflected=False):
    return lambda self, *other: run(function, *other, self) if reflected else run(function, self, *other)


_IN_PLACE = set()
for _name in ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor", "lshift", "rshift"]:
    _plain, _in_place = getattr(operator, f"__{_name}__"), getattr(operator, f"__i{_name}__")
    setattr(ndarray, f"__{_name}__", _operator(_plain))
    setattr(ndarray, f"__r{_name}__", _operator(_plain, reflected=True))
    setattr(ndarray, f"__i{_name}__", _operator(_in_place))
    _IN_PLACE.add(_in_place)
for _name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"]:
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, _name)))
for _name, _keywords in METHODS.items():
    setattr(ndarray, _name, offered(getattr(np.ndarray, _name), _keywords))
for _name in ATTRIBUTES:
    setattr(ndarray, _name, property(operator.attrgetter(f"held.{_name}")))
ndarray.__dlpack__ = lambda self: self
ndarray.__dlpack_device__ = lambda self: (2, self.block.device)
ndarray.__cuda_array_interface__ = property(lambda self: {"emulated": self})
