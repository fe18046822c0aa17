"""The loop over chunks, for arrays and for video alike."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

from ..backends import Backend
from ..backends.transfer import Transfer
from ..base.arrays import Array

Batch = TypeVar("Batch", bound="_Frames")
Started = TypeVar("Started")


class _Frames(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, part: slice, /) -> Any: ...


def in_chunks(
    backend: Backend,
    batches: Iterable[Batch],
    start: Callable[[Batch, Transfer | None], Started],
    most: int,
    frame_size: tuple[int, int],
    ahead: int | None,
) -> Iterator[tuple[Started, list[Array]]]:
    """Call `start` on chunks of at most `most` frames, and yield what it returned, with what it fetched.

    With a number for `ahead`, frames lie outside the backend's memory. Each chunk then gets a transfer, and so many
    more are started before one is waited for, so that a device never runs dry.

    When the backend runs out of memory, the earlier chunks are finished, and chunks of half the size are tried.
    """
    in_flight: list[tuple[Started, Transfer]] = []
    try:
        for batch in batches:
            done = 0
            while done < len(batch):
                chunk: Any = batch[done : done + most]
                transfer = None if ahead is None else backend.transfer()
                try:
                    started = start(chunk, transfer)
                except BaseException as error:
                    if transfer:
                        transfer.wait()
                    if not backend.is_out_of_memory(error):
                        raise
                    if len(chunk) == 1 and not in_flight:
                        raise backend.no_room(error, *frame_size) from error
                    most = max(len(chunk) // 2, 1)
                else:
                    done += len(chunk)
                    if transfer:
                        in_flight.append((started, transfer))
                        yield from _finished(in_flight, ahead or 0)
                    else:
                        yield started, []
                    continue
                yield from _finished(in_flight, 0)
        if in_flight:
            yield from _finished(in_flight, 0)
    finally:
        for _, transfer in in_flight:
            transfer.wait()


def _finished(in_flight: list[tuple[Started, Transfer]], leave: int) -> Iterator[tuple[Started, list[Array]]]:
    while len(in_flight) > leave:
        fetched = in_flight[0][1].wait()
        yield in_flight.pop(0)[0], fetched
