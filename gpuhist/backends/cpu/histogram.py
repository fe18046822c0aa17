"""Counting levels. Speed is bound by one store a cycle, and by the stall when two stores in a row hit one counter."""

import numpy as np

from ...core.arrays import Array
from ..portable import Backend
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .runtime.tasks import claim_tasks, run_tasks
from .simd.basic import all_lanes, load, peek, peek_word, poke, splat, store, total

#: From this many bytes on, counting them in pairs saves more than it costs to clear and sum 65,536 counters.
PAIRS_FROM = 1 << 17
#: The stride between sets of counters. The padding keeps one level's counters in different cache sets.
BYTE_SET = 256 + 16
#: The pixels that a thread claims at a time. Its quarters lie in different cache sets.
_RUN = 257 * 256


@inline
def bump(counters: Array, index: int, amount: int) -> None:
    poke(counters, index, peek(counters, index) + amount)


@inline
def _count_four(counters: Array, first: int, four: int) -> None:
    for place in range(4):
        bump(counters, first + place * BYTE_SET + (four >> 8 * place & 255), 1)


@inline
def count_bytes(codes: Array, start: int, stop: int, counters: Array) -> None:
    """Neighbouring pixels go to separate sets of counters, to avoid stalls. `counters` holds four sets or eight."""
    others = len(counters) - 4 * BYTE_SET
    for at in range(start, stop - 15, 16):
        a, b = peek_word(codes, at), peek_word(codes, at + 4)
        c, d = peek_word(codes, at + 8), peek_word(codes, at + 12)
        _count_four(counters, 0, a)
        _count_four(counters, others, b)
        _count_four(counters, 0, c)
        _count_four(counters, others, d)
    for at in range(stop - (stop - start) % 16, stop):
        bump(counters, (at & 3) * BYTE_SET + peek(codes, at), 1)


@inline
def fold_sets(counters: Array) -> None:
    """Leave the sum of all sets in the first."""
    for other in range(BYTE_SET, len(counters), BYTE_SET):
        for at in range(0, 256, 32):
            store(counters, at, load(counters, at, 32) + load(counters, other + at, 32))


def byte_counters(parts: int, pixels: int) -> Array:
    """Eight sets stall less than four, but take longer to clear, so they pay only for larger counts of pixels."""
    return np.empty((parts, (8 if pixels >= 8192 else 4) * BYTE_SET), np.uint32)


@inline
def _count_two(counters: Array, both: int) -> None:
    bump(counters, both & 65535, 1)
    bump(counters, both >> 16, 1)


@inline
def _count_words(words: Array, counters: Array) -> None:
    """Neighbours often hit one counter, so four distant quarters are interleaved. A flat run takes one addition."""
    quarter = len(words) // 128 * 32
    doubles, apart = words[: 4 * quarter].view(np.uint32), quarter // 2
    for start in range(0, quarter, 32):
        first, flat = peek(words, start), True
        for place in range(4):
            flat = flat and all_lanes(load(words, start + place * quarter, 32) == first)
        if flat:
            bump(counters, first, 128)
            continue
        for index in range(start // 2, start // 2 + 16):
            a, b = peek(doubles, index), peek(doubles, apart + index)
            c, d = peek(doubles, 2 * apart + index), peek(doubles, 3 * apart + index)
            _count_two(counters, a)
            _count_two(counters, b)
            _count_two(counters, c)
            _count_two(counters, d)
    for index in range(4 * quarter, len(words)):
        bump(counters, peek(words, index), 1)


@inline
def _piece(task: int, pieces: int, size: int) -> tuple[int, int, int, int]:
    plane, piece = divmod(task, pieces)
    return plane, piece, size * piece // pieces, size * (piece + 1) // pieces


@kernel
def bytes_singly(part: int, parts: int, codes: Array, scratch: Array, counts: Array) -> None:
    counters = scratch[part]
    for task in thread_range(part, parts, len(codes) * len(counts)):
        plane, piece, start, stop = _piece(task, len(counts), codes.shape[1])
        for index in range(len(counters)):
            poke(counters, index, 0)
        count_bytes(codes[plane], start, stop, counters)
        fold_sets(counters)
        row = counts[piece, plane]
        for level in range(len(row)):
            poke(row, level, peek(counters, level))


@kernel
def bytes_in_pairs(part: int, parts: int, task_counters: Array, codes: Array, scratch: Array, counts: Array) -> None:
    """Counting pairs of bytes in a 256 x 256 table halves the stores. The histogram is its row plus column sums."""
    counters, size = scratch[part], codes.shape[1]
    for task in thread_range(part, parts, len(codes) * len(counts)):
        plane, piece = divmod(task, len(counts))
        for index in range(65536 + 256):
            poke(counters, index, 0)
        for run in claim_tasks(task_counters, plane, (size + _RUN - 1) // _RUN):
            start = run * _RUN
            stop = min(start + _RUN, size)
            _count_words(codes[plane][start : stop - stop % 2].view(np.uint16), counters)
            bump(counters, 65536 + peek(codes[plane], stop - 1), stop % 2)
        row = counts[piece, plane]
        for high in range(len(row)):
            across = splat(0, counters, 16)
            for low in range(0, 256, 16):
                block = load(counters, high * 256 + low, 16)
                store(counters, 65536 + low, load(counters, 65536 + low, 16) + block)
                across += block
            row[high] = total(across)
        for low in range(len(row)):
            row[low] += counters[65536 + low]


@kernel
def words(part: int, parts: int, task_counters: Array, codes: Array, scratch: Array, counts: Array) -> None:
    counters = scratch[part]
    for task in thread_range(part, parts, len(codes) * len(counts)):
        plane, piece = divmod(task, len(counts))
        row = counts[piece, plane]
        for level in range(len(row)):
            poke(counters, level, 0)
        for run in claim_tasks(task_counters, plane, (codes.shape[1] + _RUN - 1) // _RUN):
            start = run * _RUN
            _count_words(codes[plane][start : start + _RUN], counters)
        for level in range(len(row)):
            poke(row, level, peek(counters, level))


@kernel
def masked(part: int, parts: int, codes: Array, mask: Array, counts: Array) -> None:
    for task in thread_range(part, parts, len(codes) * len(counts)):
        plane, piece, start, stop = _piece(task, len(counts), codes.shape[1])
        row, levels, counted = counts[piece, plane], codes[plane], mask[plane * len(mask) // len(codes)]
        for level in range(len(row)):
            poke(row, level, 0)
        for index in range(start, stop):
            if peek(counted, index):
                bump(row, min(peek(levels, index), len(row) - 1), 1)


@inline
def _level_at(row: Array, rank: int) -> int:
    """The level of the pixel with this rank, or else the last."""
    level = 0
    for start in range(0, len(row) - 63, 64):
        run = total(load(row, start, 64))
        if run > rank:
            break
        level, rank = start + 64, rank - run
    while level < len(row) - 1 and row[level] <= rank:
        level, rank = level + 1, rank - row[level]
    return min(level, len(row) - 1)


@kernel
def percentiles(counts: Array, shares: tuple[float, float], out: Array) -> None:
    for plane in range(len(counts)):
        row, last = counts[plane], -1
        for level in range(len(row)):
            last += peek(row, level)
        for end in range(2):
            place = max(last, 0) * shares[end]
            below, above = _level_at(row, int(place)), _level_at(row, min(int(place) + 1, max(last, 0)))
            out[plane, end] = below + (place - int(place)) * (above - below)


@kernel
def moments(counts: Array, out: Array) -> None:
    for plane in range(len(counts)):
        row, count, sums, squares = counts[plane], 0, 0, 0
        for level in range(len(row)):
            count, sums, squares = (
                count + peek(row, level),
                sums + peek(row, level) * level,
                squares + peek(row, level) * level**2,
            )
        centre, rest = divmod(sums, max(count, 1))
        share = rest / max(count, 1)
        out[plane, 0], out[plane, 1] = (
            centre + share,
            (squares - centre * (sums + rest)) / max(count, 1) - share * share,
        )


class Histogram(Backend):
    def histogram(self, codes: Array, levels: int, mask: Array | None) -> Array:
        planes, parts = len(codes), parts_for(codes.size)
        codes = read_only(codes.reshape(planes, -1))
        # Planes are split between threads only where whole planes would not divide evenly among them.
        pieces = 1 if planes % parts == 0 or planes > 8 * parts else parts
        counts = self.empty((pieces, planes, levels), np.int64)
        counter = np.uint32 if codes.shape[1] < 2**32 else np.uint64
        if mask is not None:
            run_parts(masked, parts, codes, read_only(mask.reshape(len(mask), -1).view(np.uint8)), counts)
        elif levels > 256:
            run_tasks(words, parts, codes, np.empty((parts, 65536), counter), counts, counters=planes)
        elif codes.shape[1] >= PAIRS_FROM * pieces:
            run_tasks(bytes_in_pairs, parts, codes, np.empty((parts, 65536 + 256), counter), counts, counters=planes)
        else:
            run_parts(bytes_singly, parts, codes, byte_counters(parts, codes.shape[1]), counts)
        for piece in range(1, pieces):
            counts[0] += counts[piece]
        return counts[0]

    def percentiles(self, counts: Array, shares: tuple[float, float]) -> Array:
        percentiles(read_only(np.ascontiguousarray(counts)), shares, out := np.empty((len(counts), 2)))
        return out

    def moments(self, counts: Array) -> Array:
        moments(read_only(np.ascontiguousarray(counts)), out := np.empty((len(counts), 2)))
        return out
