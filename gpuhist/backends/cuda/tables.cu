// Building tables of levels, and applying them.
#include "common.cuh"

// `out` may be `codes`. An 8-bit table is held in shared memory; a deep one is left to the cache.
KERNEL lookup(const T* codes, const T* table, i64 tables, i64 size, i64 levels, i64 piece, T* out) {
    const i64 pieces = divide_up(size, piece);
    const u32 top = levels - 1;
    FOR_TASKS(task, tables * pieces) {
        const T* row = table + task / pieces * levels;
        if (sizeof(T) == 1) {
            __syncthreads();
            FOR_THREADS(level, levels) ((T*)shared_memory)[level] = row[level];
            __syncthreads();
            row = (const T*)shared_memory;
        }
        auto entry = [&](u32 level) { return row[least(level, top)]; };
        const i64 start = task % pieces * piece;
        const T* from = codes + task / pieces * size + start;
        T* to = out + task / pieces * size + start;
        const int count = least(piece, size - start);
        const int head = ((u64)from - (u64)to) % 16 ? count : before_packs(from, count);
        const int packs = (count - head) / PACK, tail = head + packs * PACK;
        FOR_THREADS(index, head) to[index] = entry(from[index]);
        FOR_THREADS(index, packs) {
            Pack pack;
            pack.bits = ((const uint4*)(from + head))[index];
#pragma unroll
            for (int lane = 0; lane < PACK; ++lane) pack.values[lane] = entry(pack.values[lane]);
            ((uint4*)(to + head))[index] = pack.bits;
        }
        FOR_THREADS(index, count - tail) to[tail + index] = entry(from[tail + index]);
    }
}

enum Method { TEXTBOOK, KEEP_BLACK, OPENCV };

KERNEL equalize(const i64* counts, i64 planes, i64 levels, i64 method, T* tables) {
    FOR_RUNS(plane, run, planes, levels) {
        accumulate(counts + plane * levels, levels, run, [&](int level, i64 running, i64 total, i64 lowest) {
            T entry = level;
            if (lowest != total && method == OPENCV) {
                entry = rintf((float)most<i64>(running - lowest, 0) * ((float)(levels - 1) / (float)(total - lowest)));
            } else if (lowest != total && (level || method != KEEP_BLACK)) {
                entry = (double)running * (levels - 1) / total + 0.5;
            }
            tables[plane * levels + level] = entry;
        });
    }
}

// Its step leaves out the last level in use.
KERNEL equalize_as_pillow(const i64* counts, i64 planes, i64 levels, T* tables) {
    u32* from_end = (u32*)shared_memory + 17;
    FOR_RUNS(plane, run, planes, levels) {
        const i64* row = counts + plane * levels;
        __syncthreads();
        if (threadIdx.x == 0) *from_end = levels - 1;
        __syncthreads();
        u32 mine = levels - 1;
        FOR_THREADS(level, levels) mine = row[level] ? levels - 1 - level : mine;
        atomicMin(from_end, mine);
        accumulate(row, levels, run, [&](int level, i64 running, i64 total, i64) {
            const i64 step = (total - row[levels - 1 - *from_end]) / (levels - 1);
            tables[plane * levels + level] = step ? least((running - row[level] + step / 2) / step, levels - 1) : level;
        });
    }
}

// With a `count` of quantiles, it finds those too.
KERNEL shares(const i64* counts, i64 planes, i64 levels, double* out, i64 count, double* quantiles) {
    FOR_RUNS(plane, run, planes, levels) {
        const i64* row = counts + plane * levels;
        accumulate(row, levels, run, [&](int level, i64 running, i64 total, i64) {
            const double after = out[plane * levels + level] = (double)running / most<i64>(total, 1);
            if (!count || !(row[level] || (!total && level == levels - 1))) return;
            const double before = (double)(running - row[level]) / most<i64>(total, 1);
            for (int index = most<int>(before * count - 1, 0); index < count; ++index) {
                const double wanted = (index + 0.5) / count;
                if (total && wanted > after) break;
                if (wanted > before) quantiles[plane * count + index] = level + (total ? (wanted - before) / (after - before) : 0);
            }
        });
    }
}

KERNEL move_quantiles(const double* shares, const double* quantiles, const double* goals, i64 planes, i64 levels, i64 count,
                      double most_gain, T* tables) {
    FOR_ITEMS(item, planes * levels) {
        const int level = item % levels;
        const double place = clamp(((level ? shares[item - 1] : 0) + shares[item]) * (count / 2.0) - 0.5, 0.0, count - 1.0);
        const i64 index = least<i64>(place, count - 2), at = item / levels * count + index;
        auto shift = [&](i64 at) { return clamp(goals[at], quantiles[at] / most_gain, quantiles[at] * most_gain) - quantiles[at]; };
        tables[item] = clamp(floor(level + shift(at) + (place - index) * (shift(at + 1) - shift(at)) + 0.5), 0.0, levels - 1.0);
    }
}

// The first place in a sorted row that holds at least `value`, else the last.
INLINE int search(const double* row, int levels, double value) {
    int low = 0, high = levels - 1;
    while (low < high) {
        const int middle = (low + high) / 2;
        if (row[middle] < value) low = middle + 1; else high = middle;
    }
    return low;
}

// Both curves are cumulative shares. Shares closer than `tie` are equally near.
KERNEL specify(const double* sources, const double* targets, i64 planes, i64 rows, i64 levels, i64 single,
               double tie, T* tables) {
    const double tiny = 2.2250738585072014e-308;  // keeps a search off leading levels that have no weight
    FOR_ITEMS(item, planes * levels) {
        const int level = item % levels;
        const double *source = sources + (item - level), *target = targets + item / levels % rows * levels;
        int entry;
        if (source[levels - 1] == 0 || target[levels - 1] == 0) {
            entry = level;
        } else if (single) {
            entry = search(target, levels, most(source[level], tiny));
            const double below = entry ? target[entry - 1] : 0;
            if (below > 0 && source[level] - below <= target[entry] - source[level] + tie) {
                entry = search(target, levels, below);
            }
        } else {
            const double before = level ? source[level - 1] : 0;
            const double after = source[search(source, levels, before * (1 + 0x1p-52) + tiny)];
            entry = search(target, levels, level ? least((before + after + tie) / 2, 1.0) : tiny);
        }
        tables[item] = entry;
    }
}

// `ends` has two levels for each table. `offset` turns a level into the image's units, in which `dark` and `bright` are.
KERNEL stretch(const double* ends, i64 tables, i64 levels, double offset, double dark, double bright, double round_up,
               T* out) {
    FOR_ITEMS(item, tables * levels) {
        const double low = ends[item / levels * 2] + offset, high = ends[item / levels * 2 + 1] + offset;
        double value = item % levels + offset;
        if (high > low) value = (clamp(value, low, high) - low) * (bright - dark) / (high - low) + dark;
        out[item] = clamp<double>(value - offset + round_up, 0, levels - 1);
    }
}

KERNEL paint(const T* codes, const u32* palette, i64 count, i64 levels, u8* out) {
    FOR_ITEMS(index, count) {
        const u32 color = palette[least<u32>(codes[index], levels - 1)];
        out[3 * index] = color, out[3 * index + 1] = color >> 8, out[3 * index + 2] = color >> 16;
    }
}
