"""The light that PQ and HLG signals stand for, as ITU-R BT.2100 defines it."""

from typing import NamedTuple

import numpy as np
from av import VideoFrame

from ...base.arrays import Array
from .display import Display, Geometry

#: FFmpeg's numbers for the transfer functions. In linear light, 1 is white paper.
LINEAR, PQ, HLG = 8, 16, 18
#: In nits: white paper (ITU-R BT.2408); the peak where none is declared; and the least that is believed.
_PAPER_WHITE, _USUAL_PEAK, _LEAST_PEAK = 203, 1000, 100
_GAMMA = 2.4
_BT2020_TO_BT709 = np.array([[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]])


def nits(signal: Array, transfer: int) -> Array:
    """The light of a signal from 0 to 1. HLG is taken on its reference display of 1,000 nits."""
    if transfer == LINEAR:
        return _PAPER_WHITE * signal
    if transfer == PQ:
        power = signal ** (32 / 2523)
        return 10000 * (np.maximum(power - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * power)) ** (8192 / 1305)
    scene = np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return 1000 * np.minimum(scene, 1) ** 1.2


class Hdr(NamedTuple):
    transfer: int
    #: The content's peak, in nits.
    peak: float

    @classmethod
    def of(cls, frame: VideoFrame) -> "Hdr | None":
        """Read the transfer function and peak from a stream's first frame. None for SDR."""
        if frame.color_trc not in (PQ, HLG):
            return None
        display = Display.of(frame, None, Geometry())
        declared = (display.light and display.light[0]) or (display.mastering and display.mastering[9]) or _USUAL_PEAK
        return cls(int(frame.color_trc), min(max(declared, _LEAST_PEAK), 10000 if frame.color_trc == PQ else 1000))

    @classmethod
    def reaching(cls, signal: float, transfer: int) -> "Hdr":
        """For a picture that declares no peak, from its largest signal."""
        return cls(
            transfer, max(float(nits(np.array(signal), transfer)), _PAPER_WHITE if transfer == LINEAR else _USUAL_PEAK)
        )

    def white(self, levels: int) -> int:
        """The last of a full signal's levels that is no brighter than the peak."""
        return int(np.searchsorted(nits(np.linspace(0, 1, levels), self.transfer), self.peak * (1 + 1e-6), "right")) - 1

    def displayed(self, signal: Array) -> Array:
        """The SDR level, from 0 to 1, that looks about as bright. Highlights roll off toward the peak."""
        return self._sdr_level(nits(signal, self.transfer))

    def signal(self, displayed: Array) -> Array:
        """The inverse of `displayed`."""
        cubed = displayed**3
        light = self.peak * (cubed / (self._gain**3 - (self._gain**3 - 1) * cubed)) ** (_GAMMA / 3)
        if self.transfer == LINEAR:
            return light / _PAPER_WHITE
        signals = np.linspace(0, 1, 1 << 16)
        return np.interp(light, nits(signals, self.transfer), signals)

    def tone_mapped(self, picture: Array) -> Array:
        """BT.2020 RGB or grey from 0 to 1, as an SDR picture."""
        light = nits(picture, self.transfer)
        return self._sdr_level(np.maximum(light @ _BT2020_TO_BT709.T, 0) if light.shape[-1] == 3 else light)

    @property
    def _gain(self) -> float:
        return max(self.peak / _PAPER_WHITE, 1) ** (1 / _GAMMA)

    def _sdr_level(self, light: Array) -> Array:
        level = np.minimum(light / self.peak, 1) ** (1 / _GAMMA)
        return self._gain * level / np.cbrt(1 + (self._gain**3 - 1) * level**3)
