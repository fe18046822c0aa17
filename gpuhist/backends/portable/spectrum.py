"""The homomorphic filter: a gain on the spectrum of the image's logarithm."""

from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.forking import delaying_fork
from ...base.per_frame import Each
from ...base.scale import Scale
from ..threads import parts_for
from .base import Base


class Filter(NamedTuple):
    """H = low + (high - low) P. An `order` of 0 makes P Gaussian, any other Butterworth."""

    low: Each
    high: Each
    cutoff: Each
    order: Each
    wrap: bool
    keep_brightness: bool

    def frequencies(self, length: int, shorter: int) -> Array:
        """The frequency of each coefficient on an axis, in cycles per shorter side."""
        index = np.arange(length)
        return (np.minimum(index, length - index) if self.wrap else index / 2) * (shorter / length)

    def gains(self, xp: Any, down: Array, across: Array) -> Array:
        """H at each pair of frequencies. The first of each axis is 0."""
        with np.errstate(over="ignore"):
            distance = (down[:, None] / self.cutoff) ** 2 + (across / self.cutoff) ** 2
            stopped = (
                1 / (1 + distance**self.order) if getattr(self.order, "ndim", 0) or self.order else xp.exp(-distance)
            )
        gains = self.high - (self.high - self.low) * stopped
        if self.keep_brightness:
            gains[..., 0, 0] = 1
        return gains


class Spectrum(Base):
    def homomorphic(self, values: Array, scale: Scale, spec: Filter, has_nan: bool, out: Array) -> None:
        """exp(filtered ln(1 + f)) - 1, with f on a scale of 0..255."""
        xp = self.xp
        real = np.float64 if values.dtype == np.float64 else np.float32
        unit = (scale.white - scale.black) / 255
        logs = xp.log1p((values.astype(real) - scale.black) / unit)
        if has_nan:
            # NaN is filled with the mean of its frame, which disturbs the filter least.
            is_nan = xp.isnan(logs)
            known = xp.maximum((~is_nan).sum(axis=(1, 2), keepdims=True), 1)
            mean = xp.where(is_nan, 0, logs).sum(axis=(1, 2), keepdims=True, dtype=np.float64) / known
            logs = xp.where(is_nan, mean.astype(real), logs)
        logs = xp.minimum(self.filter_logs(logs, spec), 6)  # past ln 256, and safe from overflow
        result = xp.clip(xp.expm1(logs) * unit + scale.black, scale.black, scale.white)
        if has_nan:
            result = xp.where(is_nan, values, result)
        out[...] = result if scale.floating else result + 0.5

    def filter_logs(self, logs: Array, spec: Filter) -> Array:
        """Apply H to planes of floats, which are overwritten."""
        fft, options = self.transforms(logs.size)
        spectrum = fft.rfft2(logs, **options) if spec.wrap else fft.dctn(logs, axes=(1, 2), **options)
        spectrum *= self.gains(spec, logs.shape[1], logs.shape[2], logs.dtype)
        if spec.wrap:
            return fft.irfft2(spectrum, s=logs.shape[1:], **options)
        return fft.idctn(spectrum, axes=(1, 2), **options)

    def gains(self, spec: Filter, height: int, width: int, real: Any) -> Array:
        down, across = (self.constant(spec.frequencies(length, min(height, width))) for length in (height, width))
        spec = Filter(*map(self.column, spec))
        return spec.gains(self.xp, down, across[: width // 2 + 1] if spec.wrap else across).astype(real)

    def transforms(self, size: int) -> tuple[Any, dict[str, Any]]:
        """The FFT module, and the keywords that suit `size` elements."""
        with delaying_fork(once="scipy.fft"):
            import scipy.fft

        return scipy.fft, {"workers": parts_for(8 * size), "overwrite_x": True}
