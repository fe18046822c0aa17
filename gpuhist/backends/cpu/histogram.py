"""Counting levels. The limit is one store a cycle, and the wait when two in a row go to the same counter."""

import numpy as np

from ...arrays import Array
from ..portable import Backend
from ..threads import parts_for, run_parts
from .jit import frozen, inline, kernel, share
from .simd import every, load, peek, poke

#: From this many bytes on, counting them in pairs repays clearing and folding 65,536 counters.
PAIRS_FROM = 1 << 17
#: Sets of counters lie a little more than their size apart, so that one level's counters share no cache set.
BYTE_SET, WORD_SET = 256 + 16, 65536 + 16


@inline
def bump(counters: Array, index: int, amount: int) -> None:
    poke(counters, index, peek(counters, index) + amount)


@inline
def count_bytes(codes: Array, start: int, stop: int, counters: Array) -> None:
    """Neighbours go to four separate sets of counters."""
    while start + 4 <= stop:
        first, second = peek(codes, start), peek(codes, start + 1)
        third, fourth = peek(codes, start + 2), peek(codes, start + 3)
        bump(counters, first, 1)
        bump(counters, BYTE_SET + second, 1)
        bump(counters, 2 * BYTE_SET + third, 1)
        bump(counters, 3 * BYTE_SET + fourth, 1)
        start += 4
    for index in range(start, stop):
        bump(counters, peek(codes, index), 1)


@inline
def _count_words(words: Array, counters: Array, apart: int) -> None:
    """Neighbours go to two sets of counters, and a flat run is counted at one stroke."""
    whole = len(words) - len(words) % 32
    for start in range(0, whole, 32):
        if every(load(words, start, 32) == peek(words, start)):
            bump(counters, peek(words, start), 32)
            continue
        for index in range(start, start + 32, 2):
            first, second = peek(words, index), peek(words, index + 1)
            bump(counters, first, 1)
            bump(counters, apart + second, 1)
    for index in range(whole, len(words)):
        bump(counters, peek(words, index), 1)


@inline
def _piece(task: int, pieces: int, size: int) -> tuple[int, int, int, int]:
    plane, piece = divmod(task, pieces)
    return plane, piece, size * piece // pieces, size * (piece + 1) // pieces


@kernel
def bytes_singly(part: int, parts: int, codes: Array, scratch: Array, counts: Array) -> None:
    counters = scratch[part]
    for task in share(part, parts, len(codes) * len(counts)):
        plane, piece, start, stop = _piece(task, len(counts), codes.shape[1])
        for index in range(len(counters)):
            poke(counters, index, 0)
        count_bytes(codes[plane], start, stop, counters)
        row = counts[piece, plane]
        for level in range(len(row)):
            pair = peek(counters, level) + peek(counters, BYTE_SET + level)
            poke(
                row, level, pair + peek(counters, 2 * BYTE_SET + level) + peek(counters, 3 * BYTE_SET + level)
            )


@kernel
def bytes_in_pairs(part: int, parts: int, codes: Array, scratch: Array, counts: Array) -> None:
    """Two neighbours read as one word halve the stores. The histogram is the sum of the table's two margins."""
    counters = scratch[part]
    for task in share(part, parts, len(codes) * len(counts)):
        plane, piece, start, stop = _piece(task, len(counts), codes.shape[1])
        for index in range(65536 + 256):
            poke(counters, index, 0)
        odd = (stop - start) % 2
        _count_words(codes[plane][start : stop - odd].view(np.uint16), counters, 0)
        bump(counters, 65536 + peek(codes[plane], stop - 1), odd)
        row = counts[piece, plane]
        for high in range(len(row)):
            across = np.uint32(0)
            for low in range(256):
                across = np.uint32(across + peek(counters, high * 256 + low))
                bump(counters, 65536 + low, peek(counters, high * 256 + low))
            row[high] = across
        for low in range(len(row)):
            row[low] += counters[65536 + low]


@kernel
def words(part: int, parts: int, codes: Array, scratch: Array, counts: Array) -> None:
    counters = scratch[part]
    for task in share(part, parts, len(codes) * len(counts)):
        plane, piece, start, stop = _piece(task, len(counts), codes.shape[1])
        row = counts[piece, plane]
        for level in range(len(row)):
            poke(counters, level, 0)
            poke(counters, WORD_SET + level, 0)
        _count_words(codes[plane][start:stop], counters, WORD_SET)
        for level in range(len(row)):
            poke(row, level, peek(counters, level) + peek(counters, WORD_SET + level))


@kernel
def masked(part: int, parts: int, codes: Array, mask: Array, counts: Array) -> None:
    for task in share(part, parts, len(codes) * len(counts)):
        plane, piece, start, stop = _piece(task, len(counts), codes.shape[1])
        row, levels, counted = counts[piece, plane], codes[plane], mask[plane * len(mask) // len(codes)]
        for level in range(len(row)):
            poke(row, level, 0)
        for index in range(start, stop):
            if peek(counted, index):
                bump(row, min(peek(levels, index), len(row) - 1), 1)


class Histogram(Backend):
    def histogram(self, codes: Array, levels: int, mask: Array | None) -> Array:
        planes, parts = len(codes), parts_for(codes.size)
        codes = frozen(codes.reshape(planes, -1))
        # Planes are cut up only where they cannot be dealt evenly, or would overflow 32-bit counters.
        pieces = max(1 if planes % parts == 0 or planes > 8 * parts else parts, 1 + (codes.shape[1] >> 32))
        counts = np.empty((pieces, planes, levels), np.int64)
        if mask is not None:
            run_parts(masked, parts, codes, frozen(mask.reshape(len(mask), -1).view(np.uint8)), counts)
        elif levels > 256:
            run_parts(words, parts, codes, np.empty((parts, 2 * WORD_SET), np.uint32), counts)
        elif codes.shape[1] >= PAIRS_FROM * pieces:
            run_parts(bytes_in_pairs, parts, codes, np.empty((parts, 65536 + 256), np.uint32), counts)
        else:
            run_parts(bytes_singly, parts, codes, np.empty((parts, 4 * BYTE_SET), np.uint32), counts)
        for piece in range(1, pieces):
            counts[0] += counts[piece]
        return counts[0]
