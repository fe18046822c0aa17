"""NumPy and SciPy in the place of Thrust and cuFFT, which come as machine code. CuPy's own code above them runs."""

import sys
from types import ModuleType

import numpy as np
import scipy.fft

from .native import view

_TYPES = {"C2C": 0x29, "R2C": 0x2A, "C2R": 0x2C, "Z2Z": 0x69, "D2Z": 0x6A, "Z2D": 0x6C, "FORWARD": -1, "INVERSE": 1}
_TO_COMPLEX, _TO_REAL = (_TYPES["R2C"], _TYPES["D2Z"]), (_TYPES["C2R"], _TYPES["Z2D"])


def stand_in(machine, cupy):
    def enqueue(kind, action, read, *written):
        def checked(work, _):
            machine.touch(work, read.ctypes.data, read.nbytes, False)
            for array in written:
                machine.touch(work, array.ctypes.data, array.nbytes, True)
            if machine.executes:
                action()

        machine.enqueue(kind, machine.stream(cupy.cuda.get_current_stream().ptr), checked)

    def sort(dtype, start, _, shape):
        values = view(start, shape, dtype)
        enqueue("sorts", lambda: values.sort(kind="stable"), values, values)

    def argsort(dtype, order_start, start, _, shape):
        values, order = view(start, shape, dtype), view(order_start, shape, np.intp)
        enqueue("sorts", lambda: np.copyto(order, values.argsort(kind="stable")), values, order)

    class Plan:
        """Every transform writes to its plan's work area, so two streams that share one are caught."""

        gpus = None

        def _begin(self, shape, fft_type, batch):
            self.shape, self.fft_type, self.batch = tuple(shape), fft_type, batch
            self.work_area = cupy.cuda.alloc(4 * batch * int(np.prod(shape)))

        def get_output_array(self, given, order="C"):
            length = self.shape[-1] // 2 + 1 if self.fft_type in _TO_COMPLEX else self.shape[-1]
            kind = given.dtype.char.lower() if self.fft_type in _TO_REAL else given.dtype.char.upper()
            return cupy.empty((*given.shape[:-1], length), kind, order)

        def fft(self, given, out, direction):
            assert given.flags.c_contiguous and out.flags.c_contiguous
            source, target = (view(each.data.ptr, each.shape, each.dtype) for each in (given, out))
            assert (target if self.fft_type in _TO_REAL else source).size == self.batch * np.prod(self.shape)
            if self.fft_type in _TO_COMPLEX:
                transform = scipy.fft.rfftn
            else:
                transform = (
                    scipy.fft.irfftn
                    if self.fft_type in _TO_REAL
                    else scipy.fft.fftn
                    if direction < 0
                    else scipy.fft.ifftn
                )
            shape, norm = self.shape, "backward" if transform in (scipy.fft.rfftn, scipy.fft.fftn) else "forward"
            area = view(self.work_area.ptr, 4)
            enqueue("transforms", lambda: np.copyto(target, transform(source, shape, norm=norm)), source, target, area)

    class Plan1d(Plan):
        def __init__(self, nx, fft_type, batch, devices=None):
            self._begin([nx], fft_type, batch)

    class PlanNd(Plan):
        def __init__(
            self, shape, inembed, istride, idist, onembed, ostride, odist, fft_type, batch, order, last_axis, last_size
        ):
            assert (istride, ostride, order) == (1, 1, "C")
            assert batch == 1 or (idist, odist) == (np.prod(inembed), np.prod(onembed))
            self._begin(shape, fft_type, batch)

    cufft = ModuleType("cupy.cuda.cufft")
    vars(cufft).update({f"CUFFT_{name}": number for name, number in _TYPES.items()})
    vars(cufft).update(Plan1d=Plan1d, PlanNd=PlanNd, get_current_plan=lambda: None, getVersion=lambda: 12000)
    sys.modules[cufft.__name__] = cupy.cuda.cufft = cufft
    cupy.cuda.thrust.sort, cupy.cuda.thrust.argsort = sort, argsort
