"""A call: stages and an ending, prepared once for images of one format, and then run over their chunks."""

from __future__ import annotations  # else those of inner functions are evaluated on every call

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from ..backends import Backend
from ..backends.portable.base import Cost
from ..backends.transfer import Transfer
from ..base.arrays import Array, kernel_ready, module_of, on_device, overlap, pixels_ready
from . import endings
from .chunk import Chunk
from .format import Format
from .frames import Frames
from .loop import in_chunks
from .picture import Mode, Picture
from .plane import Smoother
from .pool import Pool, Share
from .results import Result, new_result, result_in
from .stage import Ending, Floats, Reads, Stage, Work
from .values import Check, Findings, checked_runs

#: Work through tables needs a few copies of its frames. Any other keeps several arrays of floats, of this many bytes.
_COPIES, _HEAVY_BYTES = 7, 80
#: Kernels for windows and spectra of integers keep only about three floats.
_TUNED_BYTES = 12
#: Host frames go to a device with this many more chunks on their way.
_AHEAD = 2
#: About what array code takes for one sample. With a window, it is this times the window's side.
_SAMPLE_SECONDS = 40e-9


class TemporalState(Protocol):
    """What is remembered from frame to frame."""

    def begin(self, picture: Picture, modes: Hashable) -> Picture:
        """Look at the next frames, and return what the stages are to see. A chunk that failed may be begun again."""

    def smoother(self, stage: int) -> Smoother:
        """What smooths the statistics of the stage with this index."""

    def finish(self, picture: Picture) -> None:
        """Amend the stages' result in place, and advance past its frames."""

    def undo(self) -> None:
        """Go back to before the last `finish`."""


class Inputs(NamedTuple):
    """What changes from one run of a call to the next."""

    backend: Backend
    frames: Frames
    mask: Array | None
    state: TemporalState | None = None
    pool: Pool | None = None
    #: Only frames with the same label, scale and channels share a pool's sums.
    label: Hashable = None


class _Unchecked(Exception):
    """Floats that were to be checked on the way hold a NaN, or a value off the scale."""


class Call:
    def __init__(self, works: Sequence[Work], format: Format, has_state: bool) -> None:
        """`works` are fitted to the format: some stages, or one ending."""
        self.works = works
        self.stages = [work for work in works if isinstance(work, Stage)]
        by_channel = all(work.color == "channels" for work in works)
        last = works[-1]
        for stage in (stage for stage in self.stages[:-1] if stage.then):
            raise ValueError(f"step {stage.name} leaves the image's scale before another step; give it a dtype too")
        self.ending = (
            last
            if isinstance(last, Ending)
            else self.stages[-1].then or endings.image("channels" if by_channel else "luma")
        )
        self.outputs = self.ending.outputs(format, self.ending.color)
        self._format = replace(format, colors=format.channels) if self.ending.includes_alpha else format
        as_samples = by_channel and all(stage.is_pointwise for stage in self.stages)
        self.modes: tuple[Mode, ...] = tuple("samples" if as_samples else stage.color for stage in self.stages)
        self._check = _check_for(works, has_state)
        self._checks_on_the_way = self._check is Check.REQUIRE and not has_state and _can_check(works[0], format)
        self.cost = _scratch_cost(works, format)
        sides = [math.sqrt(work.window.area) if work.window else 1 for work in works]
        #: About how many times longer than a table the kernels take; and how long array code takes for a sample.
        self.weight, self.sample_seconds = 8 if max(sides) > 1 else 1, _SAMPLE_SECONDS * sum(sides)
        self._arrays = [array for work in works for array in work.arrays]
        self._pool_kind = format.scale.levels, format.scale.low, format.scale.high, format.colors
        #: Calls of one kind need the same kernels. None if array code cannot stand in for those.
        self.kind = None if has_state or not all(work.is_exact(format) for work in works) else _kind_of(works, format)

    def applying(self, stages: Sequence[Any]) -> Call:
        """The same call, but with the `apply` of each of these stages."""
        other = object.__new__(Call)
        vars(other).update(vars(self), stages=stages)
        return other

    def passes(self, together: bool, in_pieces: bool = False) -> int:
        """How many sums it needs from a pool. `together` is the `pool` keyword, and `in_pieces` is for cut frames."""
        wanted = {Reads.VOLUME, Reads.SUMS, Reads.SAMPLES} if in_pieces else {Reads.VOLUME}
        if in_pieces and len(self.works) > 1:  # only a lone stage can be handed its histograms
            wanted.add(Reads.HISTOGRAM)
        samples = together and in_pieces and sum(work.reads is Reads.SAMPLES for work in self.works)
        return samples + sum(work.sums for work in self.works if together or work.reads in wanted)

    def run(self, inputs: Inputs, outs: Sequence[Any] | None = None) -> list[Any]:
        """The results, in `outs` where that holds arrays. While a pool is being filled, they are of no use."""
        backend, frames = inputs.backend, inputs.frames
        results = self._results(inputs, outs)
        stacks = [result.stack for result in results]
        # A late error must not leave the caller's array half written.
        if self._checks_on_the_way and _is_plain(inputs) and (outs is None or frames.count == 1):
            try:
                self._run_frames(inputs, range(frames.count), None, stacks, outs is None)
                return [result.finish() for result in results]
            except _Unchecked:
                pass
        for numbers, findings in checked_runs(backend, frames, self._format.colors, self._check, inputs.mask):
            self._run_frames(inputs, numbers, findings, stacks, outs is None)
        return [result.finish() for result in results]

    def _results(self, inputs: Inputs, outs: Sequence[Any] | None) -> list[Result]:
        frames, is_several = inputs.frames, len(self.outputs) > 1 and not self.stages
        if outs is None:
            return [new_result(frames, output, is_several) for output in self.outputs]
        also_read = self._arrays if inputs.mask is None else [*self._arrays, inputs.mask]
        results = [
            new_result(frames, output, is_several) if out is None else result_in(frames, output, out, also_read)
            for output, out in zip(self.outputs, outs, strict=True)
        ]
        written = [result.stack if result.copy_to is None else result.copy_to for result in results]
        if any(overlap(first, second) for at, first in enumerate(written) for second in written[:at]):
            raise ValueError("out holds two arrays that share memory; pass separate arrays")
        return results

    def _run_frames(
        self, inputs: Inputs, numbers: range, findings: Findings | None, stacks: list[Array], are_new: bool
    ) -> None:
        """With no `findings`, the values are checked on the way."""
        backend, frames = inputs.backend, inputs.frames
        moves = on_device(frames.pixels) == backend.is_on_host

        def start(chunk: range, transfer: Transfer | None) -> list[Array]:
            part = slice(chunk.start, chunk.stop)
            pixels, targets = frames.pixels[part], [stack[part] for stack in stacks]
            if transfer is None:
                self.run_chunk(inputs, part, findings, pixels, targets, are_new)
                return []
            pixels = transfer.send(pixels[None])[0]
            for target in targets:
                transfer.reserve(target)
            outs = [backend.xp.empty(target.shape, target.dtype.newbyteorder("=")) for target in targets]
            self.run_chunk(inputs, part, findings, pixels, outs, True)
            transfer.fetch(outs)
            return targets

        has_holes = inputs.mask is not None or frames.valid is not None  # they take array code
        cost = self.cost._replace(tuned_bytes=self.cost.bytes_each) if has_holes else self.cost
        most, size = backend.chunk_frames(cost, moves), (self._format.width, self._format.height)
        for targets, fetched in in_chunks(backend, [numbers], start, most, size, _AHEAD if moves else None):
            for at, target in enumerate(targets):
                target[...] = module_of(target).asarray(fetched[at])

    def run_chunk(
        self, inputs: Inputs, part: slice, findings: Findings | None, pixels: Array, outs: list[Array], are_new: bool
    ) -> None:
        backend, frames, mask, state, pool, label = inputs
        scale, may_have_nan, on_scale, has_nodata = findings or Findings(self._format.scale)
        valid = backend.put(frames.valid[part]) if frames.valid is not None and has_nodata else None
        share = Share(pool, (label, self._pool_kind)) if pool else None
        mask = None if mask is None else backend.mask_of(mask, part)
        chunk = Chunk(backend, frames, self._format, part, pixels, scale, may_have_nan, on_scale, mask, valid, share)
        if share and frames.piece and frames.piece.own:
            inside = backend.xp.zeros(pixels.shape[1:3], bool)
            inside[frames.piece.own] = True
            chunk = chunk._replace(inside=inside[None])
        chroma = None if frames.chroma is None else backend.put(frames.chroma[part])
        picture = Picture(chunk, chunk.working_values(interleaved=state is not None), chroma)
        if findings is None:
            picture.mode = self.works[0].color
            if not picture.take_checked_planes():
                raise _Unchecked
        if self.stages:
            picture = self._through_stages(picture, state, outs, are_new)
        picture.mode = self.ending.color
        try:
            self.ending.fill(picture, *outs)
        except BaseException:
            if state:
                state.undo()
            raise
        if pool and share:
            pool.add(share.counted)

    def _through_stages(
        self, picture: Picture, state: TemporalState | None, outs: list[Array], are_new: bool
    ) -> Picture:
        chunk, chroma_out = picture.chunk, outs[1] if len(outs) > 1 else None
        is_ready = not chunk.needs_decoding and (kernel_ready if state else pixels_ready)(outs[0], chunk.scale.dtype)
        out = outs[0] if is_ready else None
        # A chunk that runs out of memory is tried again, so only its last kernel may overwrite its input.
        separate = out if out is not None and (are_new or not overlap(out, chunk.source)) else None
        if state:
            picture = state.begin(picture, self.modes)
        for index, stage in enumerate(self.stages):
            picture.mode = self.modes[index]
            if state:
                picture.smoother = state.smoother(index)
            if index == len(self.stages) - 1:
                picture.out, picture.chroma_out = separate, chroma_out
            picture = stage.apply(picture)
        picture.merge(separate if state else out, chroma_out)  # `finish` reads the input again
        if state:
            state.finish(picture)
        return picture


def _kind_of(works: Sequence[Work], format: Format) -> Hashable:
    is_planar = format.axis is not None and format.axis < len(format.batch) + 2
    names = tuple((work.name, work.color, work.window and min(work.window.area, 49)) for work in works)
    return names, format.dtype.str, format.channels, is_planar, format.coding is None


def _is_plain(inputs: Inputs) -> bool:
    frames = inputs.frames
    return inputs.backend.is_on_host and inputs.pool is None and frames.valid is None and frames.block is None


def _check_for(works: Sequence[Work], has_state: bool) -> Check:
    """The first work that does not hand floats on in their own units decides."""
    for work in works:
        if work.floats is Floats.ANY_RESCALED and isinstance(work, Ending):
            break
        if work.floats is not Floats.ANY_KEPT:
            # Following scenes takes the levels of the input.
            return Check.REQUIRE if work.floats is Floats.ON_SCALE or has_state else Check.LOOK
    return Check.SKIP


def _can_check(first: Work, format: Format) -> bool:
    """Whether the work begins with a pass over all the floats, to take their luma or to count them."""
    scale = format.scale
    reads_all = first.reads is Reads.HISTOGRAM if first.color == "channels" else first.color != "lab"
    return scale.floating and scale.plain and not scale.clips and first.takes_planes and reads_all


def _scratch_cost(works: Sequence[Work], format: Format) -> Cost:
    """What one frame needs, for the most demanding of these."""
    size, is_light = max(format.height * format.width, format.scale.levels), True
    for work in works:
        padded = math.prod(work.window.padded(format.height, format.width)) if work.window else 0
        size = max(size, work.table_size, padded)
        uses_tables = work.reads is not Reads.FRAME or work.table_size > 0
        is_light &= uses_tables and not work.window and isinstance(work, Stage | endings.Statistic)
    each = _COPIES * format.scale.work.itemsize if is_light else _HEAVY_BYTES
    is_tuned = not (is_light or format.scale.floating or format.scale.offset) and all(
        work.window or work.approximates for work in works
    )
    return Cost(format.channels * size, each, _TUNED_BYTES * format.scale.work.itemsize if is_tuned else each)
