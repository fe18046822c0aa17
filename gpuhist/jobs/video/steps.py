"""The stage that takes a video's batches through the steps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...backends import Backend, get_backend
from ...backends.threads import limit_threads, thread_count
from ...backends.transfer import Transfer
from ...base.arrays import Array
from ...core.frames import Frames
from ...core.loop import in_chunks
from ...io.video import fields, hardware
from ...io.video.source import Source
from ..hints import Effect
from .batches import Batch
from .planes import Stacker

#: Called with frames and their mask. It gives their new pictures, and any new chroma.
Run: TypeAlias = Callable[[Frames, Array | None], list[Array]]


def through_steps(
    batches: Iterator[Batch],
    run: Run,
    mask: Array | None,
    stacker: Stacker,
    backend: Backend,
    effect: Effect,
    *,
    is_live: bool,
    stays: bool,
) -> Iterator[Batch]:
    """Unless the source is live, a device is given the next batch before the last one is waited for.

    Frames on a device are changed in place. With `stays`, nothing is fetched from it.
    """

    def start(batch: Batch, transfer: Transfer | None) -> Batch:
        with limit_threads(thread_count() // 2):  # the codecs need the other cores
            stack = stacker(batch.frames, [each.time for each in batch.decoded], backend, transfer)
            in_place = hardware.on_device(batch.frames[0])
            batch = replace(batch, scale=stack.format.scale)
            try:
                results = run(stack, mask)
                if stacker.has_headroom and (in_place or stays):
                    stacker.add_excess(stack.pixels, results[0])
                if in_place:
                    results = stacker.write_in_place(batch.frames, stack, *results)
                if transfer and not stays:
                    transfer.fetch(results)
                    return batch
            except Exception as error:
                if backend.is_out_of_memory(error):  # the steps may have moved on, so this must not be tried again
                    raise backend.no_room(error, *stacker.size) from error
                raise
        return batch if in_place else _with_results(batch, *results)

    ahead = None if backend.is_on_host else 0 if is_live else 1
    for batch, fetched in in_chunks(backend, batches, start, 1 << 30, stacker.size, ahead):
        if not hardware.on_device(batch.frames[0]):
            yield _with_results(batch, *fetched) if fetched else batch
            continue
        if fetched and batch.scale and not batch.decoded[0].is_lead_in:
            effect.add_frame(fetched[0], fetched[1], batch.scale, fetched[2:], stacker.own_coding)
        yield batch


def _with_results(batch: Batch, pictures: Array, chroma: Array | None = None) -> Batch:
    return replace(batch, pictures=pictures, chroma=chroma)


def by_fields(run: Run, source: Source, backend: Backend) -> Run:
    """The two fields of an interlaced frame show different moments, so they go through the steps as two frames."""
    order = source.field_order

    def run_on_fields(stack: Frames, mask: Array | None) -> list[Array]:
        format, chroma = stack.format, stack.chroma
        times: Any = stack.times
        if mask is not None:
            mask = np.tile(fields.separated(get_backend("numpy"), mask[None], 1, order), (stack.count, 1, 1))
        halves = Frames(
            fields.separated(backend, stack.pixels, 1, order),
            {"channel_axis": -1},
            format.name,
            format.scale,
            signal=format.signal,
            chroma=None if chroma is None else fields.separated(backend, chroma, 2, order),
            times=np.add.outer(times, [0, 0.5 / source.rate]).ravel(),
        )
        pictures, *rest = run(halves, mask)
        woven = [fields.woven(backend, pictures, 1, order, format.height)]
        return woven if chroma is None else [*woven, fields.woven(backend, rest[0], 2, order, chroma.shape[2])]

    return run_on_fields
