"""The two primitives of `auto_enhance`: deciding each frame's look, and applying it.

Here the decisions run on the host, so on a device this portable code waits. The `cuda` backend does not.
"""

import dataclasses
import operator
from collections.abc import Callable

import numpy as np

from ....base.arrays import Array, to_host
from ....rules.auto.decisions import decide, find_range
from ....rules.auto.records import Look, Options
from ..chroma import Chroma, Coding, LumaChroma
from ..rules import array_rules
from .maps import between_cells, maps_of, sum_of_25, tables_of
from .survey import CELLS_ACROSS, CELLS_DOWN, GRID_ACROSS, GRID_DOWN, TOTALS_SIZE, grid_places, survey_of, totals_of

LOOK_FIELDS = [field.name for field in dataclasses.fields(Look)]
#: Looks are stored times this, since `moving_average` is made for statistics of the size of levels.
LOOK_UNIT = 256
_look_row = operator.attrgetter(*LOOK_FIELDS)


def looks_of(rows: Array) -> list[Look]:
    return [Look(*row) for row in (to_host(rows).reshape(len(rows), -1) / LOOK_UNIT).tolist()]


def _stretches(count: int, ends: Array | None, options: Options) -> list[Look]:
    """Looks that so far only stretch deep data to its scale."""
    looks = [Look() for _ in range(count)]
    for look, (least, most) in zip(looks, [] if ends is None else to_host(ends).tolist(), strict=False):
        find_range(least, most, options, look)
    return looks


def decided_looks(
    frame_totals: Array, ends: Array | None, options: Options, amend: Callable[[Look], None] | None = None
) -> Array:
    """The rows of `decide_looks`, on the host."""
    looks = _stretches(len(frame_totals), ends, options)
    for totals, look in zip(frame_totals, looks, strict=True):
        decide(survey_of(totals), options, look)
        if amend:
            amend(look)
    return np.array([_look_row(look) for look in looks], np.float64)[..., None] * LOOK_UNIT


def chroma_spacing(coding: Coding) -> tuple[int, int]:
    """The rows and columns between the samples that chroma is denoised from: two pixels' worth."""
    return 1 if coding.down else 2, 1 if coding.across else 2


class Auto(Chroma):
    def decide_looks(
        self, picture: LumaChroma, mask: Array | None, ends: Array | None, options: Options
    ) -> tuple[Array, Array]:
        """A float64 `Look` for each frame, of shape (frames, fields, 1); and the samples' codes, for `apply_looks`.

        `ends` has the least and the largest code of each frame, if `options.deep_top` is set.
        """
        frame_totals, samples = self.sum_frames(picture, mask, ends, options)
        return self.put(decided_looks(frame_totals, ends, options)), samples

    def sum_frames(
        self, picture: LumaChroma, mask: Array | None, ends: Array | None, options: Options
    ) -> tuple[Array, Array]:
        """The measuring half of `decide_looks`, on the host: a row of sums for each frame, and the samples' codes."""
        count, chroma = len(picture.luma), picture.chroma
        frame_totals, samples = np.empty((count, TOTALS_SIZE)), np.empty((count, 2, GRID_DOWN, GRID_ACROSS), np.uint16)
        for frame, look in enumerate(_stretches(count, ends, options)):
            own = picture._replace(luma=picture.luma[frame], chroma=None if chroma is None else chroma[frame])
            known = None if mask is None else mask[frame * len(mask) // count]
            self.sum_frame(own, known, look, frame_totals[frame], samples[frame])
        return frame_totals, samples

    def sum_frame(self, picture: LumaChroma, mask: Array | None, look: Look, totals: Array, samples: Array) -> None:
        """Fill `totals` and `samples` for one frame. The picture and the mask have no axis of frames."""
        (height, width), coding = picture.luma.shape, picture.coding
        rows, columns = grid_places(height, GRID_DOWN), grid_places(width, GRID_ACROSS)
        colors, counted = None, None
        if picture.chroma is not None:
            chroma = self.pick(picture.chroma, rows[:GRID_DOWN] >> coding.down, columns[:GRID_ACROSS] >> coding.across)
            colors = tuple(map(to_host, self.colors_of(chroma[None], coding)))
        codes = to_host(self.pick(picture.luma[None], rows, columns))[0]
        if mask is not None:  # a sample's first pixel decides, and stands in for the others where they do not count
            known = to_host(self.pick(mask[None], rows, columns))[0]
            codes = np.where(known, codes, np.tile(codes[:GRID_DOWN, :GRID_ACROSS], (2, 2)))
            counted = known[:GRID_DOWN, :GRID_ACROSS]
        totals[...], samples[...] = totals_of(codes, picture.levels, colors, counted, look)

    def apply_looks(self, picture: LumaChroma, looks: Array, samples: Array, out: LumaChroma) -> None:
        """`out` must not alias the picture."""
        for frame, look in enumerate(looks_of(looks)):
            tables = tables_of(look, picture.levels)
            tables, maps = self.put(tables), self.put(self.maps_of(look, tables[0], samples[frame]))
            self.tone_luma(picture.luma[frame], look, tables, maps, out.luma[frame])
            if picture.chroma is not None and out.chroma is not None:
                own = LumaChroma(picture.luma[frame][None], picture.levels, picture.chroma[frame][None], picture.coding)
                self.tone_chroma(own, look, tables, maps, out.chroma[frame][None])

    def maps_of(self, look: Look, toned: Array, samples: Array) -> Array:
        return maps_of(look, toned, samples)

    def tone_luma(self, luma: Array, look: Look, tables: Array, maps: Array, out: Array) -> None:
        xp, rules, (height, width) = self.xp, array_rules(self.xp), luma.shape
        maps_at = self._enlarger(maps, height, width)
        for slab in self.slabs(height, width):
            rows = _with_margin(slab, height, 2 if look.noise else 0)
            level, (veil, offset, slope) = xp.take(tables[0], xp.take(luma, self.put(rows), axis=0)), maps_at(rows)
            level = rules.local_gain(level, veil, offset, slope) * rules.unveiled(level, veil)
            if look.noise:
                padded = xp.take(level, self.put(_with_margin(slice(0, width), width, 2)), axis=1)
                three = padded[1:-3] + padded[2:-2] + padded[3:-1]
                sums = three[:, 1:-3] + three[:, 2:-2] + three[:, 3:-1], sum_of_25(padded), sum_of_25(padded * padded)
                level = rules.denoised_luma(level[2:-2], *sums, np.float32(look.noise))
            out[slab] = rules.unit_clip(level) * (tables.shape[1] - 1) + 0.5

    def tone_chroma(self, picture: LumaChroma, look: Look, tables: Array, maps: Array, out: Array) -> None:
        assert picture.chroma is not None
        xp, rules, coding, (height, width) = self.xp, array_rules(self.xp), picture.coding, out.shape[2:]
        maps_at, (down, across) = self._enlarger(maps, height, width), chroma_spacing(coding)
        for slab in self.slabs(height, width):
            rows = _with_margin(slab, height, 2 * down if look.noise else 0)
            codes, (veil, offset, slope) = self.luma_under(picture.luma, coding, rows), maps_at(rows)
            level = xp.take(tables[0], codes)
            gain = rules.local_gain(level, veil, offset, slope)
            luma, gain = gain * rules.unveiled(level, veil), gain * xp.take(tables[1], codes)
            source = self.colors_of(xp.take(picture.chroma, self.put(rows), axis=2), coding)
            red, green, blue = (color * gain for color in source)
            if look.water:
                cast = rules.water_cast(luma, red, green, blue, look.water)
                shift = rules.luma_of_cast(cast, np.float32(coding.red_weight), np.float32(coding.green_weight))
                red, blue = red + rules.RED_GAINED * cast - shift, blue - shift
            if look.noise:
                planes = xp.stack([luma, red, blue, rules.power_of(luma, red, blue)])
                padded = xp.take(planes, self.put(_with_margin(slice(0, width), width, 2 * across)), axis=3)
                means = sum_of_25(padded, down, across) * rules.TWENTY_FIFTH
                kept = rules.chroma_kept(*means, np.float32(look.noise))
                luma, red, blue = rules.between(means[:3], planes[:3, :, 2 * down : -2 * down], kept)
                slack = 0.0
            else:
                slack = rules.overshoot(codes.astype(np.float32) * (1 / (picture.levels - 1)), luma, *source)
            self.store_chroma(luma, red, blue, slack, coding, out[:, :, slab])

    def _enlarger(self, maps: Array, height: int, width: int) -> Callable[[Array], Array]:
        """A function that gives the maps at each pixel of some rows, bilinearly."""
        xp, between = self.xp, array_rules(self.xp).between
        before, weights = map(self.put, between_cells(width, CELLS_ACROSS))
        wide = between(xp.take(maps, before, axis=2), xp.take(maps, before + 1, axis=2), weights)

        def at(rows: Array) -> Array:
            above, weights = (self.put(each[rows]) for each in between_cells(height, CELLS_DOWN))
            return between(xp.take(wide, above, axis=1), xp.take(wide, above + 1, axis=1), weights[:, None])

        return at


def _with_margin(part: slice, length: int, margin: int) -> Array:
    """The places of a part of an axis and its margins. Beyond the ends, the nearest stands in."""
    return np.clip(np.arange(part.start - margin, part.stop + margin), 0, length - 1)
