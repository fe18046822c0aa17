"""Counting levels. Speed is bound by one store a cycle, and by the stall when two stores in a row hit one counter."""

from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.scale import Quantizer, Scale, quantizer_of
from ..portable import Backend
from ..threads import parts_for, run_parts
from .levels import levels_of
from .runtime.jit import inline, kernel, read_only, signed, thread_range
from .runtime.tasks import claim_tasks, run_tasks
from .simd.basic import all_lanes, load, peek, peek_word, poke, prefetch, splat, store, total, where
from .simd.vector import Vector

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
def sum_of(counts: Array) -> int:
    """To load a kernel that calls NumPy's `sum`, Numba would import SciPy's linear algebra."""
    found = 0
    for level in range(len(counts)):
        found += peek(counts, level)
    return found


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
def _are_flat(words: Array, start: int, quarter: int) -> bool:
    """Whether the next 32 words of all four quarters are equal."""
    first, flat = peek(words, start), True
    for place in range(4):
        flat = flat and all_lanes(load(words, start + place * quarter, 32) == first)
    return flat


@inline
def _count_eight(words: Array, index: int, quarter: int, counters: Array) -> None:
    """Count two words from each of the four quarters."""
    a, b = peek_word(words, index), peek_word(words, quarter + index)
    c, d = peek_word(words, 2 * quarter + index), peek_word(words, 3 * quarter + index)
    _count_two(counters, a)
    _count_two(counters, b)
    _count_two(counters, c)
    _count_two(counters, d)


@inline
def _count_words(words: Array, counters: Array) -> None:
    """Neighbours often hit one counter, so four distant quarters are interleaved. A flat run takes one addition."""
    quarter = len(words) // 128 * 32
    for start in range(0, quarter, 32):
        if _are_flat(words, start, quarter):
            bump(counters, peek(words, start), 128)
            continue
        for index in range(start, start + 32, 2):
            _count_eight(words, index, quarter, counters)
    for index in range(4 * quarter, len(words)):
        bump(counters, peek(words, index), 1)


@inline
def _quantize_sixteen(values: Array, index: int, quantizer: Quantizer, words: Array, on_scale: Vector) -> Vector:
    prefetch(values, index + 128)
    prefetch(words, index + 256)
    store(words, index, levels_of(load(values, index, 16), quantizer, words))
    return _still_on_scale(
        _still_on_scale(on_scale, load(values, index, 8), quantizer), load(values, index + 8, 8), quantizer
    )


@inline
def _still_on_scale(on_scale: Vector, values: Vector, quantizer: Quantizer) -> Vector:
    """Update the lanes' flags: a lane turns from 1 to 0 at a NaN or a value off the scale."""
    return where((values >= quantizer.low) & (values <= quantizer.high), on_scale, 0)


@inline
def _count_floats(values: Array, quantizer: Quantizer, words: Array, counters: Array) -> bool:
    """Quantize and count, and say whether all values lie on the scale.

    Counting leaves the vector units idle, so they quantize the next words meanwhile.
    """
    quarter, on_scale = len(words) // 128 * 32, splat(1, values, 8)
    for step in range(8 if quarter else 0):
        on_scale = _quantize_sixteen(values, step % 4 * quarter + step // 4 * 16, quantizer, words, on_scale)
    for start in range(0, quarter, 32):
        flat, ahead = _are_flat(words, start, quarter), min(start + 32, quarter - 32)
        bump(counters, peek(words, start), 128 * flat)
        for step in range(8):
            on_scale = _quantize_sixteen(
                values, ahead + (step & 3) * quarter + (step >> 2) * 16, quantizer, words, on_scale
            )
            if not flat:
                _count_eight(words, start + 4 * step, quarter, counters)
                _count_eight(words, start + 4 * step + 2, quarter, counters)
    last = splat(1, values, 1)
    for index in range(4 * quarter, len(words)):
        store(words, index, levels_of(load(values, index, 1), quantizer, words))
        last = _still_on_scale(last, load(values, index, 1), quantizer)
        bump(counters, peek(words, index), 1)
    return all_lanes(on_scale > 0) and all_lanes(last > 0)


@inline
def _piece(task: int, pieces: int, size: int) -> tuple[int, int, int, int]:
    plane, piece = divmod(task, pieces)
    return plane, piece, size * piece // pieces, size * (piece + 1) // pieces


@inline
def clear(counters: Array, count: int) -> None:
    for index in range(count):
        poke(counters, index, 0)


@inline
def _hand_over(counters: Array, row: Array) -> None:
    for level in range(len(row)):
        poke(row, level, peek(counters, level))


@kernel
def bytes_singly(part: int, parts: int, codes: Array, scratch: Array, counts: Array) -> None:
    counters = scratch[part]
    for task in thread_range(part, parts, len(codes) * len(counts)):
        plane, piece, start, stop = _piece(task, len(counts), codes.shape[1])
        clear(counters, len(counters))
        count_bytes(codes[plane], start, stop, counters)
        fold_sets(counters)
        _hand_over(counters, counts[piece, plane])


@kernel
def bytes_in_pairs(part: int, parts: int, task_counters: Array, codes: Array, scratch: Array, counts: Array) -> None:
    """Counting pairs of bytes in a 256 x 256 table halves the stores. The histogram is its row plus column sums."""
    counters, size = scratch[part], codes.shape[1]
    for task in thread_range(part, parts, len(codes) * len(counts)):
        piece, plane = divmod(task, len(codes))
        clear(counters, 65536 + 256)
        for run in claim_tasks(task_counters[plane], piece, len(counts), (size + _RUN - 1) // _RUN):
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
        piece, plane = divmod(task, len(codes))
        clear(counters, counts.shape[2])
        for run in claim_tasks(task_counters[plane], piece, len(counts), (codes.shape[1] + _RUN - 1) // _RUN):
            _count_words(codes[plane][run * _RUN : (run + 1) * _RUN], counters)
        _hand_over(counters, counts[piece, plane])


@kernel
def floats(
    part: int,
    parts: int,
    task_counters: Array,
    values: Array,
    quantizer: Quantizer,
    strict: bool,
    refused: Array,
    codes: Array,
    scratch: Array,
    counts: Array,
) -> None:
    """If `strict`, it stops at a NaN or a value off the scale, and sets `refused[0]`."""
    counters = scratch[part]
    for task in thread_range(part, parts, len(codes) * len(counts)):
        piece, plane = divmod(task, len(codes))
        clear(counters, counts.shape[2])
        for run in claim_tasks(task_counters[plane], piece, len(counts), (codes.shape[1] + _RUN - 1) // _RUN):
            own = slice(run * _RUN, (run + 1) * _RUN)
            if refused[0] or (not _count_floats(values[plane][own], quantizer, codes[plane][own], counters) and strict):
                refused[0] = True
                return
        _hand_over(counters, counts[piece, plane])


@kernel
def add_pieces(counts: Array, out: Array) -> None:
    for index in range(out.size):
        poke(out, index, signed(peek(counts, index)) + signed(peek(counts, out.size + index)))
    for piece in range(2, len(counts)):
        for index in range(out.size):
            poke(out, index, peek(out, index) + signed(peek(counts, piece * out.size + index)))


@kernel
def masked(part: int, parts: int, codes: Array, mask: Array, counts: Array) -> None:
    for task in thread_range(part, parts, len(codes) * len(counts)):
        plane, piece, start, stop = _piece(task, len(counts), codes.shape[1])
        row, levels, counted = counts[piece, plane], codes[plane], mask[plane * len(mask) // len(codes)]
        clear(row, len(row))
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
        row, last = counts[plane], sum_of(counts[plane]) - 1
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
        codes, parts = read_only(codes.reshape(len(codes), -1)), parts_for(codes.size)
        if parts == 1 and mask is None and levels <= 256 and codes.shape[1] < PAIRS_FROM:
            # A small frame is counted in less time than sharing it among threads would take to plan.
            bytes_singly(
                0, 1, codes, byte_counters(1, codes.shape[1]), counts := np.empty((1, len(codes), levels), "i8")
            )
            return counts[0]
        counts, counter = self._pieces(codes, levels, parts)
        if mask is not None:
            run_parts(masked, parts, codes, read_only(mask.reshape(len(mask), -1).view(np.uint8)), counts)
        elif levels > 256:
            run_tasks(words, parts, codes, np.empty((parts, 65536), counter), counts, rows=len(codes))
        elif codes.shape[1] >= PAIRS_FROM * len(counts):
            scratch = np.empty((parts, 65536 + 256), counter)
            run_tasks(bytes_in_pairs, parts, codes, scratch, counts, rows=len(codes))
        else:
            run_parts(bytes_singly, parts, codes, byte_counters(parts, codes.shape[1]), counts)
        return self._summed(counts)

    def count_floats(self, values: Array, scale: Scale, mask: Array | None, strict: bool) -> tuple[Array, Array] | None:
        if mask is not None or scale.levels <= 256:
            return super().count_floats(values, scale, mask, strict)
        planes, parts = read_only(values.reshape(len(values), -1)), parts_for(values.size)
        codes, (counts, counter) = self.empty(planes.shape, np.uint16), self._pieces(planes, scale.levels, parts)
        refused, scratch = np.zeros(1, bool), np.empty((parts, 65536), counter)
        run_tasks(floats, parts, planes, quantizer_of(scale), strict, refused, codes, scratch, counts, rows=len(codes))
        return None if refused[0] else (codes.reshape(values.shape), self._summed(counts))

    def _pieces(self, planes: Array, levels: int, parts: int) -> tuple[Array, type[np.generic]]:
        """Room for the counts of each piece of each plane, and a type that holds any count.

        Planes are split between threads only where whole planes would not divide evenly among them.
        """
        counter = np.uint32 if planes.shape[1] < 2**32 else np.uint64
        empty: Any = self.empty if levels > 256 else np.empty
        if len(planes) % parts == 0 or len(planes) > 8 * parts:
            return empty((1, len(planes), levels), np.int64), counter
        return empty((parts, len(planes), levels), counter), counter

    def _summed(self, counts: Array) -> Array:
        if len(counts) == 1:
            return counts[0]
        add_pieces(counts, out := self.empty(counts.shape[1:], np.int64))
        return out

    def percentiles(self, counts: Array, shares: tuple[float, float]) -> Array:
        percentiles(read_only(np.ascontiguousarray(counts)), shares, out := np.empty((len(counts), 2)))
        return out

    def moments(self, counts: Array) -> Array:
        moments(read_only(np.ascontiguousarray(counts)), out := np.empty((len(counts), 2)))
        return out
