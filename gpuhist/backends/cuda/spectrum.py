"""The homomorphic filter: three kernels around cuFFT."""

import numpy as np

from ...core.arrays import Array
from ...core.scale import Scale
from ..portable.spectrum import Filter
from .runtime.launcher import Launcher, blocks_for


class Spectrum(Launcher):
    def homomorphic(self, values: Array, scale: Scale, spec: Filter, has_nan: bool, out: Array) -> None:
        if has_nan:
            super().homomorphic(values, scale, spec, has_nan, out)
            return
        xp, (planes, height, width), (fft, _) = self.xp, values.shape, self.transforms(values.size)
        logs = xp.empty(values.shape, np.float64 if values.dtype == np.float64 else np.float32)
        lines = planes * height, height, width, spec.wrap, float(scale.black), float(scale.white)
        self.launch("spectrum.take_logs", values, lines[0], values, *lines, logs)
        spectrum = xp.ascontiguousarray(fft.rfft2(logs))
        cycles = min(height, width) / (1 if spec.wrap else 2) / max(spec.cutoff, 1e-9)
        gains = (
            cycles / height,
            cycles / width,
            spec.low,
            spec.high,
            float(spec.order),
            1.0 if spec.keep_brightness else spec.low,
        )
        blocks = blocks_for(planes * (height // 2 + 1) * spectrum.shape[2])
        self.launch("spectrum.weigh", values, blocks, spectrum.view(logs.dtype), *values.shape, spec.wrap, *gains)
        del logs
        logs = xp.ascontiguousarray(fft.irfft2(spectrum, s=(height, width), overwrite_x=True))
        self.launch("spectrum.undo_logs", values, lines[0], logs, *lines, out)
