"""Stills of linear light, PQ or HLG as a display would show them, which is how `auto_enhance` must judge them."""

from dataclasses import replace

import numpy as np

from ..base.forking import delaying_fork
from ..io.stills import Page, Still

#: H.273's numbers for linear light, PQ and HLG.
_LINEAR, _TRANSFERS = 8, (8, 16, 18)


def transfer_of(still: Still) -> int | None:
    """None if the samples are shown about as they are."""
    transfer = _LINEAR if still.format == "exr" else still.color_tags and still.color_tags[1]
    return transfer if transfer in _TRANSFERS else None


class Viewing:
    """`page` is one page as it would be shown, in floats from 0 to 1, and `still` has that scale."""

    def __init__(self, still: Still, page: Page, transfer: int) -> None:
        with delaying_fork():
            from ..io.video.hdr import Hdr

        self._own, self._white, left_out = page, page.white or 1, page.left_out()
        self._hdr = Hdr.reaching(float(page.known_values().max(initial=0)) / self._white, transfer)
        samples, self._colors = page.picture() / np.float32(self._white), np.s_[..., : page.data.shape[2]]
        signal = samples[self._colors].astype(np.float64)
        samples[self._colors] = self._hdr.displayed(np.where(np.isfinite(signal), signal.clip(0), np.nan)).clip(0, 1)
        self.page = Page(
            samples.astype(np.float32),
            None,
            duration=page.duration,
            mask=None if left_out is None else ~left_out.all(axis=2),
        )
        self.still = replace(still, format="shown", color_tags=None)
        self.still.finite_range = 0.0, 1.0

    @classmethod
    def of(cls, still: Still, page: Page) -> "Viewing | None":
        transfer = transfer_of(still)
        return None if transfer is None or page.kind not in ("plain", "premultiplied") else cls(still, page, transfer)

    def stored(self, shown: Page) -> Page:
        """The page that would be shown like this. Samples that look the same stay exactly as they are."""
        picture, new, old = self._own.picture().copy(), shown.samples[self._colors], self.page.samples[self._colors]
        changed, colors = abs(new - old) > 0, picture[self._colors]
        signal = self._hdr.signal(new[changed].astype(np.float64)) * self._white
        colors[changed] = signal + 0.5 if self._own.white else signal + np.minimum(colors[changed], 0)
        return self._own.showing(picture)
