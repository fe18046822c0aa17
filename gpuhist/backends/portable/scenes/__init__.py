"""Following a video's scenes: one pass summarizes each frame, and `rules.scenes` turns summaries into plans.

Here the rules run on the host, so on a device this portable code waits. The `cuda` backend does not.
"""

import dataclasses
import operator
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ....base.arrays import Array, to_host
from ....base.scale import Scale
from ....rules.scenes.fades import dim
from ....rules.scenes.frame import plan_frame
from ....rules.scenes.records import BarSigns, Dimmer, Plan, Scene
from ...geometry import border_indices
from ..base import Base
from . import evidence
from .evidence import MOST_CELLS, ROUGHNESS_STRIDE, FrameSums, cell_edges

#: The time before each frame, in smoothing times: one number for all, or one a frame.
Pace: TypeAlias = float | Array

PLAN_FIELDS, _SCENE_FIELDS, _DIMMER_FIELDS = (
    [field.name for field in dataclasses.fields(each)] for each in (Plan, Scene, Dimmer)
)
#: One side of the state is a `Scene`, a `Dimmer`, and the cells of three frames: the last, the anchor, and the one that
#: began to darken.
_DIMMER = len(_SCENE_FIELDS)
_CELLS = _DIMMER + len(_DIMMER_FIELDS)
STATE_SIZE = _CELLS + 3 * MOST_CELLS

_plan_row, _scene_row, _dimmer_row = (
    operator.attrgetter(*names) for names in (PLAN_FIELDS, _SCENE_FIELDS, _DIMMER_FIELDS)
)


def plans_of(rows: Array) -> list[Plan]:
    return [Plan(*row) for row in to_host(rows).tolist()]


def state_of(scene: Scene) -> Array:
    """One side of a state that holds nothing but this scene, on the host."""
    return np.pad(np.array(_scene_row(scene), np.float64), (0, STATE_SIZE - _DIMMER))


def records_of(state: Array) -> tuple[Scene, Dimmer]:
    """Read one side of a state that lies on the host."""
    return Scene(*state[:_DIMMER].tolist()), Dimmer(*state[_DIMMER:_CELLS].tolist())


def _picture_of(plan: Plan) -> tuple[slice, slice]:
    return slice(int(plan.top), int(plan.bottom)), slice(int(plan.left), int(plan.right))


class Scenes(Base):
    def steady_weights(self, plans: Array, keep: float) -> Array:
        """For `moving_average`: weights that keep this share from frame to frame, whatever the exposure does."""
        xp, plans = self.xp, self.put(plans)
        held, cut, restart = (plans[:, PLAN_FIELDS.index(name)] for name in ("held", "cut", "restart"))
        kept = (1 - cut) * (1 - restart) * xp.where(held > 0, 1.0, keep)
        return xp.stack([kept, 0 * kept, 0 * kept, 0 * kept, held], axis=1)

    def frame_sums(self, planes: Array, dark: int | None) -> FrameSums:
        """The one pass over the frames. Pixels above `dark` are lit; with None, lines are not counted."""
        xp, (_, height, width) = self.xp, planes.shape
        rows, columns = cell_edges(height), cell_edges(width)
        slabs = xp.stack([planes[:, top:bottom].sum(axis=1, dtype=np.int64) for top, bottom in pairwise(rows)], axis=1)
        cells = xp.stack([slabs[:, :, left:right].sum(axis=2) for left, right in pairwise(columns)], axis=2)
        sampled = planes[:, ::ROUGHNESS_STRIDE].astype(np.int32)
        roughness = abs(sampled[:, :, 1:] - sampled[:, :, :-1]).sum(axis=(1, 2), dtype=np.int64)
        lines = [None, None]
        if dark is not None:
            light = xp.clip(planes, dark, dark + evidence.full_light(dark)) - planes.dtype.type(dark)
            lines = [to_host(light.sum(axis=axis, dtype=np.int64)) for axis in (2, 1)]
        return FrameSums(to_host(cells), to_host(roughness), to_host(planes.max(axis=(1, 2))), *lines)

    def plane_sum(self, plane: Array, picture: tuple[slice, slice]) -> int:
        return int(plane[picture].sum(dtype=np.int64))

    def plan_frames(self, planes: Array, levels: int, pace: Pace, bars: bool, state: Array, side: Array) -> Array:
        """A float64 row of `Plan` for each frame. The state goes from `state[side]` to the other side."""
        (count, height, width), before = planes.shape, int(side[0])
        dark, stored = evidence.dark_level(levels), to_host(state[before]).copy()
        sums, full = self.frame_sums(planes, dark if bars else None), evidence.full_light(dark)
        all_cells = evidence.cell_means(sums.cells, height, width)
        scene, kept = Scene(*stored[:_DIMMER].tolist()), stored[_CELLS:].reshape(3, -1)[:, : all_cells[0].size]
        last, anchor, undarkened = (row.astype(np.int64).reshape(all_cells[0].shape) for row in kept)
        plans = np.empty((count, len(PLAN_FIELDS)))
        for index, (cells, elapsed) in enumerate(zip(all_cells, np.broadcast_to(pace, count).tolist(), strict=True)):
            roughness = evidence.mean_roughness(int(sums.roughness[index]), height, width)
            frame = evidence.stats_of(cells, undarkened, roughness, height, width)
            frame.elapsed, frame.white, frame.peak = elapsed, levels - 1.0, float(sums.peaks[index])
            threshold = evidence.edge_threshold(roughness, height * width // cells.size)
            since_last = evidence.compare(cells, last, threshold)
            since_anchor = evidence.compare(cells, anchor, threshold) if scene.held else since_last
            rows, columns, plan = BarSigns(), BarSigns(), Plan()
            if bars:
                rows = evidence.bar_signs(sums.lit_rows[index], full * width, int(scene.top), int(scene.bottom))
                columns = evidence.bar_signs(sums.lit_columns[index], full * height, int(scene.left), int(scene.right))
            plan_frame(frame, since_last, since_anchor, rows, columns, scene, plan)
            plans[index], last = _plan_row(plan), cells
            anchor = anchor if plan.held else cells
            undarkened = cells if plan.starts_darkening else undarkened
        stored[:_DIMMER], kept[...] = _scene_row(scene), [each.ravel() for each in (last, anchor, undarkened)]
        state[1 - before] = self.put(stored)
        return plans

    def mirror_bars(self, pixels: Array, plans: Array) -> tuple[Array, Array] | None:
        """The frames with the picture mirrored into the bars, and a mask that is True in the picture.

        Windows and filters then see no edge at a bar. None if it is known that no frame has bars.
        """
        _, height, width, _ = pixels.shape
        pictures = [_picture_of(plan) for plan in plans_of(plans)]
        if all(picture == (slice(0, height), slice(0, width)) for picture in pictures):
            return None
        mirrored, inside = self.xp.empty_like(pixels), self.xp.zeros(pixels.shape[:3], bool)
        for index, (rows, columns) in enumerate(pictures):
            frame, source, mask = mirrored[index], pixels[index], inside[index]
            frame[rows, columns], mask[rows, columns] = source[rows, columns], True
            for lines, span in [(frame[rows].swapaxes(0, 1), columns), (frame, rows)]:
                if span != slice(0, len(lines)):
                    places = span.start + border_indices(
                        span.stop - span.start, span.start, len(lines) - span.stop, "reflect"
                    )
                    for bar in (slice(0, span.start), slice(span.stop, None)):
                        lines[bar] = lines[self.put(places[bar])]
        return mirrored, inside

    def plan_dimming(self, planes: Array, plans: Array, state: Array, side: Array) -> None:
        """Set each plan's `factor`, given what the steps made of the frames. This follows `plan_frames`."""
        stored = state[1 - int(side[0]), _DIMMER:_CELLS]
        dimmer = Dimmer(*to_host(stored).tolist())
        for index, plan in enumerate(plans_of(plans)):
            dim(self.plane_sum(planes[index], _picture_of(plan)) / planes[index].size, dimmer, plan)
            plans[index] = _plan_row(plan)
        stored[...] = self.put(np.array(_dimmer_row(dimmer), np.float64))

    def apply_plans(
        self, pixels: Array, source: Array, plans: Array, scale: Scale, colors: int, keep_black: bool, side: Array
    ) -> None:
        """Dim the results in place, and put back the `source` in bars and, with `keep_black`, in black frames.

        This is a chunk's last step, so it also swaps the sides of the state.
        """
        for index, plan in enumerate(plans_of(plans)):
            frame, own, (rows, columns) = pixels[index], source[index], _picture_of(plan)
            if keep_black and plan.black:
                frame[...] = own
                continue
            if plan.factor < 1:
                self.dim_frame(frame, plan.factor, scale, colors)
            for bar in (np.s_[: rows.start], np.s_[rows.stop :], np.s_[:, : columns.start], np.s_[:, columns.stop :]):
                frame[bar] = own[bar]
        side[...] = 1 - side

    def dim_frame(self, frame: Array, factor: float, scale: Scale, colors: int) -> None:
        real = frame.dtype.type if scale.floating else np.float32
        dimmed = (frame[..., :colors].astype(real) - real(scale.black)) * real(factor) + real(scale.black)
        frame[..., :colors] = dimmed if scale.floating else dimmed + real(0.5)
