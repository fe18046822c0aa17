"""The two primitives of `auto_enhance`: deciding each frame's look, and applying it.

Here the decisions run on the host, so on a device this portable code waits. The `cuda` backend does not.
"""

import numpy as np

from ....base.arrays import Array, to_host
from ....base.per_frame import rows_of
from ....codegen.records import field_paths, from_numbers, numbers_of
from ....rules.auto.decisions import find_range
from ....rules.auto.records import Advice, Look, Options, Survey
from ....rules.auto.whole import changes, decide
from ..rules import array_rules
from .maps import maps_of
from .model import outputs_of
from .source import Source
from .survey import (
    BINS,
    CELL_VALUES,
    CELLS_ACROSS,
    CELLS_DOWN,
    GRID_ACROSS,
    GRID_DOWN,
    HISTOGRAMS,
    cells_of,
    counts_of,
    grid_places,
    slices_of,
)
from .tone import Tone

LOOK_SIZE = len(field_paths(Look))
#: Looks are stored times this, since `moving_average` is made for statistics of the size of levels.
LOOK_UNIT = 256


def looks_of(rows: Array) -> list[Look]:
    """In single precision, as every backend applies them."""
    numbers = (to_host(rows).reshape(len(rows), -1) / LOOK_UNIT).astype(np.float32)
    return [from_numbers(Look, row) for row in numbers.tolist()]


def _options_of(count: int, options: Options) -> list[Options]:
    """For each frame. The given ones may hold arrays, with a value for each."""
    each = [from_numbers(Options, row) for row in rows_of(*numbers_of(options)).tolist()]
    return each * (count // len(each))


def _stretches(ends: Array | None, options: list[Options]) -> list[Look]:
    """Looks that so far only stretch deep data to its scale."""
    looks = [Look() for _ in options]
    for look, own, wanted in zip(looks, [] if ends is None else to_host(ends).tolist(), options, strict=False):
        find_range(*own, options=wanted, look=look)  # type: ignore[misc]
    return looks


def _corners(planes: Array) -> list[Array]:
    """The four pixels of each sample, from those at `grid_places`."""
    return [planes[:, y : y + GRID_DOWN, x : x + GRID_ACROSS] for y in (0, GRID_DOWN) for x in (0, GRID_ACROSS)]


class Auto(Tone):
    def decide_looks(
        self, source: Source, mask: Array | None, ends: Array | None, options: Options
    ) -> tuple[Array, Array]:
        """A float64 `Look` for each frame, of shape (frames, numbers, 1); and the frames' cells, for `apply_looks`.

        For deep data, `ends` has for each frame the four codes that `find_range` takes.
        """
        counts, cells = self.survey_frames(source, mask, ends, options)
        return self.looks_from(counts, ends, options), cells

    def survey_frames(
        self, source: Source, mask: Array | None, ends: Array | None, options: Options
    ) -> tuple[Array, Array]:
        """The measuring half of `decide_looks`, on the host: each frame's histograms, and its cells."""
        count = len(source.pixels)
        counts = np.empty((count, HISTOGRAMS * BINS), np.int64)
        cells = np.empty((count, CELL_VALUES, CELLS_DOWN, CELLS_ACROSS), np.float32)
        for frame, look in enumerate(_stretches(ends, _options_of(count, options))):
            known = None if mask is None else mask[frame * len(mask) // count]
            self.survey_frame(source.frame(frame), known, look, counts[frame], cells[frame])
        return counts, cells

    def looks_from(self, counts: Array, ends: Array | None, options: Options) -> Array:
        """The deciding half."""
        looks = _stretches(ends, each := _options_of(len(counts), options))
        for own, look, wanted in zip(counts, looks, each, strict=True):
            slices = self.slices_of(own)
            frame = from_numbers(Survey, slices.ravel().tolist())
            decide(frame, from_numbers(Advice, outputs_of(slices, frame, int(options.kind)).tolist()), wanted, look)
        return self.put(np.array([numbers_of(look) for look in looks], np.float64)[..., None] * LOOK_UNIT)

    def survey_frame(self, source: Source, mask: Array | None, look: Look, counts: Array, cells: Array) -> None:
        """Fill `counts` and `cells` for one frame. The source and the mask have no axis of frames."""
        (height, width, _), coding, rules = source.pixels.shape, source.coding, array_rules(np)
        rows, columns = grid_places(height, GRID_DOWN), grid_places(width, GRID_ACROSS)
        pixels = self.pick(source.pixels[None], rows, columns)[0]
        levels, counted = np.array([to_host(each) for each in self.levels_of(source, pixels)]), None
        if mask is not None:  # a sample's first pixel decides, and stands in for the others where they do not count
            known = to_host(self.pick(mask[None], rows, columns))[0]
            levels = np.where(known, levels, np.tile(levels[:, :GRID_DOWN, :GRID_ACROSS], (2, 2)))
            counted = known[:GRID_DOWN, :GRID_ACROSS]
        four = _corners(levels)
        colors = np.broadcast_to(rules.mean_of_four(*four), (3, GRID_DOWN, GRID_ACROSS))
        if source.chroma is not None:
            codes = self.pick(source.chroma, rows >> coding.down, columns >> coding.across).astype(np.float32)
            added = self.colors_of(rules.mean_of_four(*_corners(codes))[None], coding)
            colors = rules.unit_clip(colors + np.concatenate([to_host(each) for each in added]))
        grain = rules.grain_of(*(rules.luma_of(*corner) if len(corner) == 3 else corner[0] for corner in four))
        samples = np.concatenate([colors, grain[None]])
        cells[...] = cells_of(samples)
        counts[...] = counts_of(samples, cells, counted, look)

    def slices_of(self, counts: Array) -> Array:
        return slices_of(counts)

    def maps_of(self, look: Look, cells: Array) -> Array:
        return maps_of(look, cells)

    def apply_looks(self, source: Source, looks: Array, cells: Array, out: Array, chroma_out: Array | None) -> None:
        """The results must not alias the source."""
        for frame, look in enumerate(looks_of(looks)):
            own = source.frame(frame)
            if not changes(look):
                out[frame] = own.pixels
                if chroma_out is not None:
                    chroma_out[frame] = own.chroma
                continue
            maps = self.maps_of(look, cells[frame])
            self.tone_pixels(own, look, maps, out[frame])
            if chroma_out is not None:
                self.tone_chroma(own, look, maps, chroma_out[frame])
