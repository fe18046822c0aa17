"""The homomorphic filter: three kernels around cuFFT."""

import threading
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.forking import delaying_fork
from ...base.scale import Scale
from ..portable.spectrum import Filter
from .runtime.launcher import Launcher, Single, blocks_for

_KINDS = {"float32": "CUFFT_R2C", "complex64": "CUFFT_C2R", "float64": "CUFFT_D2Z", "complex128": "CUFFT_Z2D"}


class Spectrum(Launcher):
    def homomorphic(self, values: Array, scale: Scale, spec: Filter, has_nan: bool, out: Array) -> None:
        if has_nan:
            super().homomorphic(values, scale, spec, has_nan, out)
            return
        xp, (planes, height, width) = self.xp, values.shape
        logs = xp.empty(values.shape, np.float64 if values.dtype == np.float64 else np.float32)
        real = float if values.dtype == np.float64 else Single
        ends = map(real, (scale.black, scale.white, (scale.white - scale.black) / 255))
        lines = planes * height, height, width, spec.wrap, *ends
        self.launch("spectrum.take_logs", values, planes * height, values, *lines, logs)
        spectrum = xp.empty((planes, height, width // 2 + 1), np.result_type(logs.dtype, np.complex64))
        self._transform(logs, spectrum, values.shape)
        cycles = min(height, width) / (1 if spec.wrap else 2) / np.maximum(spec.cutoff, 1e-9)
        mean_gain = 1.0 if spec.keep_brightness else spec.low
        *gains, each = self.each(
            cycles / height, cycles / width, spec.high - spec.low, spec.high, spec.order, mean_gain
        )
        blocks = blocks_for(planes * (height // 2 + 1) * spectrum.shape[2])
        given = spectrum.view(logs.dtype), *values.shape, spec.wrap, *map(real, gains), each
        self.launch("spectrum.weigh", values, blocks, *given)
        self._transform(spectrum, logs, values.shape)
        self.launch("spectrum.undo_logs", values, planes * height, logs, *lines, out)

    def _transform(self, given: Array, out: Array, shape: tuple[int, int, int]) -> None:
        """Real to complex, or back. A plan has a work area, so it serves one stream; CuPy's cache would share it."""
        with delaying_fork(once="cupy.cuda.cufft"):
            from cupy.cuda import cufft

        kind = getattr(cufft, _KINDS[given.dtype.name])

        def plan() -> tuple[Any, int]:
            sides = (each for array in (given, out) for each in (array.shape[1:], 1, array.size // len(array)))
            # From 14.3 the constructor warns in favour of nvmath's plans, which cannot be captured in a graph.
            create = getattr(cufft.PlanNd, "_create", cufft.PlanNd)
            return create(shape[1:], *sides, kind, shape[0], "C", 2, out.shape[2]), given.nbytes

        direction = cufft.CUFFT_INVERSE if given.dtype.kind == "c" else cufft.CUFFT_FORWARD
        self.kept((kind, shape, threading.get_ident()), plan).fft(given, out, direction)
