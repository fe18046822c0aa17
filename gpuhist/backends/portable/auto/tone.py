"""Applying a look to one frame. The sources here have no axis of frames."""

from collections.abc import Callable

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ....rules.auto.whole import prepares
from ..chroma import Chroma
from ..rules import array_rules
from .maps import between_cells, curved, mixed, sum_of_25, tables_of, whole_mixes
from .source import Source, chroma_spacing


class Tone(Chroma):
    def levels_of(self, source: Source, pixels: Array) -> list[Array]:
        """Grey, luma, or red, green and blue, as singles from 0 to 1. NaN gives 0."""
        xp, real = self.xp, np.float64 if pixels.dtype == np.float64 else np.float32
        levels = ((pixels[..., :3].astype(real) - source.black) * source.step).astype(np.float32)
        levels = xp.where(levels > 0, xp.minimum(levels, 1), 0)
        return [levels[..., at] for at in range(levels.shape[-1])][:: -1 if source.bgr else 1]

    def tone_pixels(self, source: Source, look: Look, maps: Array, out: Array) -> None:
        """Grey, the luma of YUV, or RGB."""
        xp, rules, coding, (height, width, channels) = self.xp, array_rules(self.xp), source.coding, out.shape
        maps_at = self._enlarger(maps, between_cells(source, height, width))
        tables = self._tables(source, look)
        margin = 0 if not look.noise else 5 if channels > 1 else 2
        for slab in self.slabs(height, width):
            rows = _with_margin(slab, height, margin)
            pixels, added = xp.take(source.pixels, self.put(rows), axis=0), None
            if source.chroma is not None:
                chroma = self.pick(source.chroma, rows >> coding.down, np.arange(width) >> coding.across)
                added = [each[0] for each in self.colors_of(chroma[None], coding)]
            luma, red, blue = self._toned(source, pixels, added, look, maps_at(rows), tables)
            if look.noise and channels > 1:
                red, blue = self._denoised_by_blocks(
                    luma, red, blue, look, (slab.start + source.odd[0]) % 2, source.odd[1]
                )
                luma = luma[3:-3]
            luma = rules.unit_clip(self._denoised_luma(luma, look) if look.noise else luma)
            if channels == 1:
                out[slab, :, 0] = luma * source.white + 0.5
            else:
                green = rules.green_of(red, blue, coding.from_red, coding.from_blue)
                self._store_rgb(source, source.pixels[slab], self._in_gamut(luma, red, green, blue), out[slab])

    def tone_chroma(self, source: Source, look: Look, maps: Array, out: Array) -> None:
        assert source.chroma is not None
        xp, rules, coding, (_, height, width) = self.xp, array_rules(self.xp), source.coding, out.shape
        maps_at, (down, across) = self._enlarger(maps, between_cells(source, height, width)), chroma_spacing(coding)
        tables = self._tables(source, look)
        for slab in self.slabs(height, width):
            rows = _with_margin(slab, height, 2 * down if look.noise else 0)
            under = self.luma_under(source.pixels[None, ..., 0], coding, rows)[0, ..., None]
            own = [each[0] for each in self.colors_of(xp.take(source.chroma, self.put(rows), axis=1)[None], coding)]
            luma, red, blue = self._toned(source, under, own, look, maps_at(rows), tables)
            if look.noise:
                (luma, red, blue), slack = self._denoised_chroma(luma, red, blue, look, down, across), 0.0
            else:  # what lay outside the gamut stays there, as long as little else changes
                (old,) = self.levels_of(source, under)
                rest = (1 - rules.share_in_gamut(old, *own, 0.0)) * rules.unmoved(old, luma)
                slack = rules.overshoot(old, luma, *own)
                red, blue = red + rest * own[0], blue + rest * own[2]
            self.store_chroma(luma[None], red[None], blue[None], slack, coding, out[None, :, slab])

    def _tables(self, source: Source, look: Look) -> Array | None:
        return self.put(tables_of(source, look)) if source.table_steps else None

    def _in_gamut(self, luma: Array, *colors: Array) -> list[Array]:
        """The channels' levels, with as much of these colours as the gamut holds at this luma."""
        rules = array_rules(self.xp)
        share = rules.share_in_gamut(luma, *colors, 0.0)
        return [rules.unit_clip(luma + share * color) for color in colors]

    def _levels(self, source: Source, pixels: Array, added: list[Array] | None, look: Look) -> list[Array]:
        """Red, green and blue, mixed. `added` is what chroma adds to the luma."""
        colors = self.levels_of(source, pixels)
        return mixed(array_rules(self.xp), colors if added is None else self._in_gamut(*colors, *added), look)

    def _places(self, source: Source, pixels: Array, added: list[Array] | None, look: Look) -> list[Array]:
        """`_levels`, or grey, as places in the tables. Whole numbers fit twice as many in a register."""
        xp, rules, steps, top = self.xp, array_rules(self.xp), source.table_steps, int(source.white)
        codes = xp.minimum(pixels[..., :3].astype(np.int32), top) * (steps // top)
        places = [codes[..., at] for at in range(codes.shape[-1])][:: -1 if source.bgr else 1]
        if source.is_grey:
            return places
        if added is not None:
            offsets = [xp.trunc(rules.table_offset(color, steps)) for color in added]
            ends = rules.above_luma(*offsets), rules.below_luma(*offsets)
            share = rules.share_in_table(places[0].astype(np.float32), *ends, steps)
            places = [places[0] + (share * offset).astype(np.int32) for offset in offsets]
        (red, green, blue), (red_mix, blue_mix) = places, whole_mixes(look)
        return [red + ((green - red) * red_mix + 16384 >> 15), green, blue + ((green - blue) * blue_mix + 16384 >> 15)]

    def _prepared(self, levels: list[Array], look: Look, maps: Array) -> list[Array]:
        """Stretch deep data, and even out the paper."""
        levels = [array_rules(self.xp).stretched(level, look.floor, look.stretch) for level in levels]
        if look.paper:
            return [self.xp.minimum(level * gain, 1) for level, gain in zip(levels, maps, strict=False)]
        return levels

    def _toned(
        self, source: Source, pixels: Array, added: list[Array] | None, look: Look, maps: Array, tables: Array | None
    ) -> list[Array]:
        """The new luma, and red and blue less that."""
        xp, rules, coding, steps = self.xp, array_rules(self.xp), source.coding, source.table_steps
        if tables is None:
            colors = self._levels(source, pixels, added, look)
            colors = curved(rules, self._prepared(colors, look, maps) if prepares(look) else colors, look)
        else:
            places = self._places(source, pixels, added, look)
            if prepares(look):
                levels = self._prepared([place.astype(np.float32) * (1 / steps) for place in places], look, maps)
                places = [(level * steps + 0.5).astype(np.int32) for level in levels]
            colors = [xp.take(table, place) for table, place in zip(tables, places, strict=True)]
        red, blue = colors[0], colors[-1]
        level = red if source.is_grey else rules.weighted_luma(*colors, coding.red_weight, coding.green_weight)
        gain = 1.0 if look.paper else rules.local_gain(level, *maps)
        luma = level if look.paper else gain * rules.unveiled(level, maps[0])
        gain = gain * rules.saturation_at(luma, *np.array([look.shadow_saturation, look.saturation], np.float32))
        return [luma, (red - level) * gain, (blue - level) * gain]

    def _denoised_luma(self, luma: Array, look: Look) -> Array:
        """It loses a margin of two rows."""
        width = luma.shape[1]
        padded = self.xp.take(luma, self.put(_with_margin(slice(0, width), width, 2)), axis=1)
        three = padded[1:-3] + padded[2:-2] + padded[3:-1]
        sums = three[:, 1:-3] + three[:, 2:-2] + three[:, 3:-1], sum_of_25(padded), sum_of_25(padded * padded)
        return array_rules(self.xp).denoised_luma(luma[2:-2], *sums, np.float32(look.noise))

    def _denoised_chroma(self, luma: Array, red: Array, blue: Array, look: Look, down: int, across: int) -> Array:
        """All three lose a margin of twice `down` rows."""
        xp, rules, width = self.xp, array_rules(self.xp), luma.shape[1]
        planes = xp.stack([luma, red, blue, rules.power_of(luma, red, blue)])
        padded = xp.take(planes, self.put(_with_margin(slice(0, width), width, 2 * across)), axis=2)
        means = sum_of_25(padded, down, across) * rules.TWENTY_FIFTH
        kept = rules.chroma_kept(*means, np.float32(look.noise))
        return rules.between(means[:3], planes[:3, 2 * down : -2 * down], kept)

    def _denoised_by_blocks(self, luma: Array, red: Array, blue: Array, look: Look, top: int, left: int) -> Array:
        """Red and blue, from 5 x 5 blocks of 2 x 2 pixels. They lose a margin of five rows.

        The first block has `top` rows and `left` columns before the first pixel.
        """
        xp, rules, height, width = self.xp, array_rules(self.xp), len(luma) - 10, luma.shape[1]
        planes = xp.stack([luma, red, blue, rules.power_of(luma, red, blue)])
        columns = _with_margin(slice(-left, width + (width + left) % 2), width, 4)
        padded = xp.take(planes[:, 1 - top : height + 9 + (height + top) % 2], self.put(columns), axis=2)
        means = (
            sum_of_25(rules.mean_of_four(*(padded[:, y::2, x::2] for y, x in np.ndindex(2, 2)))) * rules.TWENTY_FIFTH
        )
        means[3] = rules.chroma_kept(*means, np.float32(look.noise))
        means = self.pick(means[1:], (np.arange(height) + top) // 2, (np.arange(width) + left) // 2)
        return rules.between(means[:2], planes[1:3, 5:-5], means[2])

    def _store_rgb(self, source: Source, pixels: Array, colors: list[Array], out: Array) -> None:
        xp, real = self.xp, np.float64 if pixels.dtype == np.float64 else np.float32
        levels = xp.stack(colors[:: -1 if source.bgr else 1], axis=-1).astype(real)
        new = xp.clip(levels * (source.white - source.black) + source.black, source.black, source.white)
        if pixels.dtype.kind == "f":
            out[..., :3] = xp.where(xp.isnan(pixels[..., :3]).any(axis=-1, keepdims=True), pixels[..., :3], new)
        else:
            out[..., :3] = new + 0.5
        out[..., 3:] = pixels[..., 3:]

    def _enlarger(self, maps: Array, places: tuple[Array, ...]) -> Callable[[Array], Array]:
        """A function that gives the maps at each pixel of some rows, bilinearly."""
        xp, between, maps = self.xp, array_rules(self.xp).between, self.put(maps)
        before, weights = map(self.put, places[2:])
        wide = between(xp.take(maps, before, axis=2), xp.take(maps, before + 1, axis=2), weights)

        def at(rows: Array) -> Array:
            above, weights = (self.put(each[rows]) for each in places[:2])
            return between(xp.take(wide, above, axis=1), xp.take(wide, above + 1, axis=1), weights[:, None])

        return at


def _with_margin(part: slice, length: int, margin: int) -> Array:
    """The places of a part of an axis and its margins. Beyond the ends, the nearest stands in."""
    return np.clip(np.arange(part.start - margin, part.stop + margin), 0, length - 1)
