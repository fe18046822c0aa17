"""The two primitives of `auto_enhance`: deciding each frame's look, and applying it.

Here the decisions run on the host, so on a device this portable code waits. The `cuda` backend does not.
"""

import dataclasses
import operator
from collections.abc import Callable

import numpy as np

from ....core.arrays import Array, to_host
from ..chroma import Chroma, Coding, Picture
from ..formulas import for_arrays
from .decisions import decide, find_range
from .maps import between_cells, maps_of, sum_of_25, tables_of
from .records import Look, Wishes
from .survey import CELLS_ACROSS, CELLS_DOWN, SITES_ACROSS, SITES_DOWN, TALLY_SIZE, site_places, survey_of, tally_of

LOOK_FIELDS = [field.name for field in dataclasses.fields(Look)]
#: Looks are stored times this, since `moving_average` is made for statistics of the size of levels.
LOOK_UNIT = 256
_look_row = operator.attrgetter(*LOOK_FIELDS)


def looks_of(rows: Array) -> list[Look]:
    return [Look(*row) for row in (to_host(rows).reshape(len(rows), -1) / LOOK_UNIT).tolist()]


def _stretches(count: int, ends: Array | None, wishes: Wishes) -> list[Look]:
    """Looks that so far only stretch deep data to its scale."""
    looks = [Look() for _ in range(count)]
    for look, (least, most) in zip(looks, [] if ends is None else to_host(ends).tolist(), strict=False):
        find_range(least, most, wishes, look)
    return looks


def decided_looks(
    tallies: Array, ends: Array | None, wishes: Wishes, amend: Callable[[Look], None] | None = None
) -> Array:
    """The rows of `decide_looks`, on the host."""
    looks = _stretches(len(tallies), ends, wishes)
    for tally, look in zip(tallies, looks, strict=True):
        decide(survey_of(tally), wishes, look)
        if amend:
            amend(look)
    return np.array([_look_row(look) for look in looks], np.float64)[..., None] * LOOK_UNIT


def chroma_spacing(coding: Coding) -> tuple[int, int]:
    """The rows and columns between the samples that chroma is denoised from: two pixels' worth."""
    return 1 if coding.down else 2, 1 if coding.across else 2


class Auto(Chroma):
    def decide_looks(
        self, picture: Picture, mask: Array | None, ends: Array | None, wishes: Wishes
    ) -> tuple[Array, Array]:
        """A float64 `Look` for each frame, of shape (frames, fields, 1); and the sites' codes, for `apply_looks`.

        `ends` has the least and the largest code of each frame, if `wishes.deep_top` is set.
        """
        tallies, sites = self.tally_frames(picture, mask, ends, wishes)
        return self.put(decided_looks(tallies, ends, wishes)), sites

    def tally_frames(
        self, picture: Picture, mask: Array | None, ends: Array | None, wishes: Wishes
    ) -> tuple[Array, Array]:
        """The first half of that, on the host: a row of sums for each frame, and the sites' codes."""
        count, chroma = len(picture.luma), picture.chroma
        tallies, sites = np.empty((count, TALLY_SIZE)), np.empty((count, 2, SITES_DOWN, SITES_ACROSS), np.uint16)
        for frame, look in enumerate(_stretches(count, ends, wishes)):
            own = picture._replace(luma=picture.luma[frame], chroma=None if chroma is None else chroma[frame])
            known = None if mask is None else mask[frame * len(mask) // count]
            self.tally_frame(own, known, look, tallies[frame], sites[frame])
        return tallies, sites

    def tally_frame(self, picture: Picture, mask: Array | None, look: Look, tally: Array, sites: Array) -> None:
        """The picture and the mask have no axis of frames."""
        (height, width), coding = picture.luma.shape, picture.coding
        rows, columns = site_places(height, SITES_DOWN), site_places(width, SITES_ACROSS)
        colors, counted = None, None
        if picture.chroma is not None:
            chroma = self.pick(
                picture.chroma, rows[:SITES_DOWN] >> coding.down, columns[:SITES_ACROSS] >> coding.across
            )
            colors = tuple(map(to_host, self.colors_of(chroma[None], coding)))
        codes = to_host(self.pick(picture.luma[None], rows, columns))[0]
        if mask is not None:  # a site's first pixel decides, and stands in for the others where they do not count
            known = to_host(self.pick(mask[None], rows, columns))[0]
            codes = np.where(known, codes, np.tile(codes[:SITES_DOWN, :SITES_ACROSS], (2, 2)))
            counted = known[:SITES_DOWN, :SITES_ACROSS]
        tally[...], sites[...] = tally_of(codes, picture.levels, colors, counted, look)

    def apply_looks(self, picture: Picture, looks: Array, sites: Array, out: Picture) -> None:
        """`out` must not alias the picture."""
        for frame, look in enumerate(looks_of(looks)):
            tables = tables_of(look, picture.levels)
            tables, maps = self.put(tables), self.put(self.maps_of(look, tables[0], sites[frame]))
            self.tone_luma(picture.luma[frame], look, tables, maps, out.luma[frame])
            if picture.chroma is not None and out.chroma is not None:
                own = Picture(picture.luma[frame][None], picture.levels, picture.chroma[frame][None], picture.coding)
                self.tone_chroma(own, look, tables, maps, out.chroma[frame][None])

    def maps_of(self, look: Look, toned: Array, sites: Array) -> Array:
        return maps_of(look, toned, sites)

    def tone_luma(self, luma: Array, look: Look, tables: Array, maps: Array, out: Array) -> None:
        xp, formulas, (height, width) = self.xp, for_arrays(self.xp), luma.shape
        maps_at = self._enlarger(maps, height, width)
        for band in self.bands(height, width):
            rows = _with_margin(band, height, 2 if look.noise else 0)
            level, (veil, offset, slope) = xp.take(tables[0], xp.take(luma, self.put(rows), axis=0)), maps_at(rows)
            level = formulas.local_gain(level, veil, offset, slope) * formulas.unveiled(level, veil)
            if look.noise:
                padded = xp.take(level, self.put(_with_margin(slice(0, width), width, 2)), axis=1)
                three = padded[1:-3] + padded[2:-2] + padded[3:-1]
                sums = three[:, 1:-3] + three[:, 2:-2] + three[:, 3:-1], sum_of_25(padded), sum_of_25(padded * padded)
                level = formulas.denoised_luma(level[2:-2], *sums, np.float32(look.noise))
            out[band] = formulas.unit_clip(level) * (tables.shape[1] - 1) + 0.5

    def tone_chroma(self, picture: Picture, look: Look, tables: Array, maps: Array, out: Array) -> None:
        assert picture.chroma is not None
        xp, formulas, coding, (height, width) = self.xp, for_arrays(self.xp), picture.coding, out.shape[2:]
        maps_at, (down, across) = self._enlarger(maps, height, width), chroma_spacing(coding)
        for band in self.bands(height, width):
            rows = _with_margin(band, height, 2 * down if look.noise else 0)
            codes, (veil, offset, slope) = self.luma_under(picture.luma, coding, rows), maps_at(rows)
            level = xp.take(tables[0], codes)
            gain = formulas.local_gain(level, veil, offset, slope)
            luma, gain = gain * formulas.unveiled(level, veil), gain * xp.take(tables[1], codes)
            source = self.colors_of(xp.take(picture.chroma, self.put(rows), axis=2), coding)
            red, green, blue = (color * gain for color in source)
            if look.water:
                cast = formulas.water_cast(luma, red, green, blue, look.water)
                shift = formulas.luma_of_cast(cast, np.float32(coding.red_weight), np.float32(coding.green_weight))
                red, blue = red + formulas.RED_GAINED * cast - shift, blue - shift
            if look.noise:
                planes = xp.stack([luma, red, blue, formulas.power_of(luma, red, blue)])
                padded = xp.take(planes, self.put(_with_margin(slice(0, width), width, 2 * across)), axis=3)
                means = sum_of_25(padded, down, across) * formulas.TWENTY_FIFTH
                kept = formulas.chroma_kept(*means, np.float32(look.noise))
                luma, red, blue = formulas.between(means[:3], planes[:3, :, 2 * down : -2 * down], kept)
                slack = 0.0
            else:
                slack = formulas.overshoot(codes.astype(np.float32) * (1 / (picture.levels - 1)), luma, *source)
            self.store_chroma(luma, red, blue, slack, coding, out[:, :, band])

    def _enlarger(self, maps: Array, height: int, width: int) -> Callable[[Array], Array]:
        """A function that gives the maps at each pixel of some rows, bilinearly."""
        xp, between = self.xp, for_arrays(self.xp).between
        before, weights = map(self.put, between_cells(width, CELLS_ACROSS))
        wide = between(xp.take(maps, before, axis=2), xp.take(maps, before + 1, axis=2), weights)

        def at(rows: Array) -> Array:
            above, weights = (self.put(each[rows]) for each in between_cells(height, CELLS_DOWN))
            return between(xp.take(wide, above, axis=1), xp.take(wide, above + 1, axis=1), weights[:, None])

        return at


def _with_margin(part: slice, length: int, margin: int) -> Array:
    """The places of a part of an axis and its margins. Beyond the ends, the nearest stands in."""
    return np.clip(np.arange(part.start - margin, part.stop + margin), 0, length - 1)
