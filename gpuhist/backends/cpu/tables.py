"""Building tables of levels, and applying them."""

import numpy as np

from ...base.arrays import Array
from ...base.scale import Scale, code_type
from ..portable import Backend
from ..portable.tables import METHODS, ROUND_UP, TIE
from ..threads import parts_for, run_parts
from .histogram import sum_of
from .runtime.jit import kernel, read_only, thread_range
from .runtime.tasks import claim_tasks, run_count, run_of, run_tasks
from .simd.basic import cast, load, load_some, peek, poke, store
from .simd.byte_table import SHUFFLES, translate
from .simd.gather import look_up_entries
from .simd.vector import BYTES


@kernel
def look_up_bytes(part: int, parts: int, task_counters: Array, codes: Array, table: Array, out: Array) -> None:
    size = codes.size // len(table)
    for task in claim_tasks(task_counters, part, parts, run_count(len(table), size)):
        plane, start, stop = run_of(task, size)
        entries = load_some(table, plane * table.shape[1], 256, table.shape[1])
        whole = stop - (stop - start) % (4 * BYTES)
        for index in range(start, whole, 4 * BYTES):
            first, second = load(codes, index, BYTES), load(codes, index + BYTES, BYTES)
            third, fourth = load(codes, index + 2 * BYTES, BYTES), load(codes, index + 3 * BYTES, BYTES)
            first, second, third, fourth = translate(entries, (first, second, third, fourth))
            store(out, index, first)
            store(out, index + BYTES, second)
            store(out, index + 2 * BYTES, third)
            store(out, index + 3 * BYTES, fourth)
        for index in range(whole, stop):
            poke(out, index, table[plane, min(peek(codes, index), table.shape[1] - 1)])


@kernel
def look_up(part: int, parts: int, task_counters: Array, codes: Array, table: Array, out: Array) -> None:
    """The table is padded, so that any value of the codes' type reads inside it."""
    size = codes.size // len(table)
    for task in claim_tasks(task_counters, part, parts, run_count(len(table), size)):
        plane, start, stop = run_of(task, size)
        row, whole = table[plane], stop - (stop - start) % 8
        for index in range(start, whole, 8):
            store(out, index, cast(look_up_entries(row, 0, codes, index, 8), out))
        for index in range(whole, stop):
            poke(out, index, peek(row, peek(codes, index)))


@kernel
def equalize(part: int, parts: int, counts: Array, method: int, tables: Array) -> None:
    top = counts.shape[1] - 1
    for plane in thread_range(part, parts, len(counts)):
        row, table = counts[plane], tables[plane]
        total, first = sum_of(row), 0
        while first < top and row[first] == 0:
            first += 1
        lowest, running, entry, last = row[first], 0, 0, top
        if method == 3:
            while last and row[last] == 0:
                last -= 1
            each = (total - row[last]) // top
            for level in range(top + 1):
                poke(table, level, min((running + each // 2) // each, top) if each else level)
                running += peek(row, level)
            continue
        step = np.float32(top) / np.float32(max(total - lowest, 1))
        for level in range(top + 1):
            if lowest == total:
                entry = level
            elif peek(row, level):
                running += peek(row, level)
                if method == 2:
                    entry = int(np.rint(np.float32(running - lowest) * step))
                else:
                    entry = int(float(running) * top / total + 0.5)
            poke(table, level, entry)
        if method == 1:
            table[0] = 0


@kernel
def specify(part: int, parts: int, counts: Array, targets: Array, single: bool, tables: Array) -> None:
    """Make specification tables. Both cumulative curves rise, so each search goes on from where the last one ended."""
    top, tiny = counts.shape[1] - 1, 2.0**-1022
    for plane in thread_range(part, parts, len(counts)):
        row, target, table = counts[plane], targets[plane % len(targets)], tables[plane]
        total, running, upper, lower, ahead, reached = sum_of(row), 0, 0, 0, 0, row[0]
        for level in range(top + 1):
            if total == 0 or target[top] == 0:
                table[level] = level
                continue
            before = running / total
            running += row[level]
            wanted = running / total
            if not single:
                while ahead < top and reached / total <= before:
                    ahead += 1
                    reached += row[ahead]
                wanted = min((before + reached / total + TIE) / 2, 1.0) if level else tiny
            while upper < top and target[upper] < max(wanted, tiny):
                if target[upper] > target[lower]:
                    lower = upper
                upper += 1
            below = target[lower] if upper else 0.0
            table[level] = lower if single and below > 0 and wanted - below <= target[upper] - wanted + TIE else upper


@kernel
def stretch(ends: Array, black: float, dark: float, bright: float, tables: Array) -> None:
    top = tables.shape[1] - 1
    for plane in range(len(tables)):
        low, high, table = ends[plane, 0] + black, ends[plane, 1] + black, tables[plane]
        for level in range(np.int32(top + 1)):
            value = (min(max(level + black, low), high) - low) * (bright - dark) / (high - low) + dark - black
            poke(table, level, np.int32(min(max(value + ROUND_UP, 0.0), top)) if high > low else level)


def with_room(table: Array, codes: Array) -> Array:
    """Tables from which any code of this type can be read. Codes were checked, but another thread may change them."""
    reach = 1 << 8 * codes.itemsize
    if table.shape[1] >= reach:
        return read_only(table)
    padded = np.empty(table.size + reach, table.dtype)
    padded[: table.size] = table.ravel()
    return read_only(padded[: table.size].reshape(table.shape))


class Tables(Backend):
    def lookup(self, codes: Array, table: Array, out: Array) -> None:
        if SHUFFLES and codes.itemsize == 1:
            run_tasks(look_up_bytes, parts_for(codes.size // 2), read_only(codes), read_only(table), out)
            return
        run_tasks(look_up, parts_for(codes.size), read_only(codes), with_room(table, codes), out)

    def equalization_table(self, counts: Array, method: str) -> Array:
        tables = np.empty(counts.shape, code_type(counts.shape[1]))
        run_parts(equalize, min(len(counts), parts_for(4 * counts.size)), counts, METHODS.index(method), tables)
        return tables

    def stretch_table(self, ends: Array, scale: Scale, dark: float, bright: float) -> Array:
        tables = np.empty((len(ends), scale.levels), scale.work)
        stretch(np.ascontiguousarray(ends), float(scale.low), float(dark), float(bright), tables)
        return tables

    def specification_table(self, counts: Array, target: Array, rule: str) -> Array:
        tables = np.empty(counts.shape, code_type(counts.shape[1]))
        run_parts(
            specify, min(len(counts), parts_for(8 * counts.size)), counts, read_only(target), rule == "single", tables
        )
        return tables
