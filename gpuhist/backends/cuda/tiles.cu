// CLAHE: a table for each tile, and the blend between them.
#include "common.cuh"

INLINE i64 limit_of(double clip, i64 total, i64 bins) { return clip ? most<i64>(clip * total / bins, 1) : total; }

// OpenCV's rule: the excess is shared out in whole counts, and what is left over at even strides.
INLINE T entry_of(u32 bin, u32 running, u32 total, u32 kept, u32 bins, u32 top) {
    const u32 excess = total - kept, rest = excess % bins;
    running += excess / bins * (bin + 1) + least(bin / (bins / most(rest, 1u)) + 1, rest);
    return total ? (u32)rintf((float)running * ((float)top / (float)total)) : bin * (top / (bins - 1));
}

// A tile is counted by `parts` blocks of 256 threads. Each adds its counts to the tile's row of `scratch`, and takes a ticket
// there. The last one makes the table, with a thread for each bin. With one part, `scratch` may be null.
KERNEL tile_tables(const T* codes, const bool* mask, i64 planes, i64 masks, i64 height, i64 width, i64 down, i64 across,
                   i64 tall, i64 wide, i64 parts, i64 bins, double step, double clip, const double* each, i64 top,
                   u32* scratch, T* tables) {
    i64* sums = (i64*)shared_memory;
    u32 *counts = (u32*)(sums + 8), &ticket = counts[256];
    const int own = threadIdx.x;
    constexpr int LANES = 16;
    FOR_TASKS(task, planes * down * across * parts) {
        const i64 tile = task / parts, plane = tile / across / down;
        const int above = tile / across % down * tall, left = tile % across * wide, inside = clamp<i64>(width - left, 0, wide);
        const bool* counted = mask ? mask + plane / (planes / masks) * height * width : nullptr;
        auto see = [&](u32 level, u32 amount) { atomicAdd(&counts[bin_of(level, step)], amount); };
        counts[own] = 0;
        __syncthreads();
        const int stop = tall * (task % parts + 1) / parts;
        for (int y = tall * (task % parts) / parts + own / LANES; y < stop; y += 256 / LANES) {
            const i64 start = source_of(above + y, height, MIRROR) * width;
            const T* row = codes + plane * height * width + start;
            each_level(row + left, counted ? counted + start + left : nullptr, inside, own % LANES, LANES, see);
            for (int x = inside + own % LANES; x < wide; x += LANES) {
                const int column = source_of(left + x, width, MIRROR);
                if (!counted || counted[start + column]) see(row[column], 1);
            }
        }
        __syncthreads();
        if (scratch) {
            u32* totals = scratch + tile * 257;
            if (counts[own]) atomicAdd(totals + own, counts[own]);
            __threadfence();
            __syncthreads();
            if (own == 0) ticket = atomicAdd(totals + 256, 1u);
            __syncthreads();
            if (ticket != parts - 1) continue;
            counts[own] = ((volatile u32*)totals)[own];
        }

        take_row(each, plane, clip);
        const i64 total = block_sum(counts[own], sums);
        i64 kept = 0, running = block_scan(least<i64>(counts[own], limit_of(clip, total, bins)), kept, sums);
        if (own < bins) tables[tile * bins + own] = entry_of(own, running, total, kept, bins, top);
    }
}

// With a bin for each deep level, the counts lie in global memory, and a second kernel makes the tables.
KERNEL count_levels(const T* codes, const bool* mask, i64 planes, i64 masks, i64 height, i64 width, i64 down, i64 across,
                    i64 tall, i64 wide, i64 parts, i64 levels, u32* counts) {
    FOR_TASKS(task, planes * down * across * parts) {
        const i64 tile = task / parts, plane = tile / across / down;
        const int above = tile / across % down * tall, left = tile % across * wide, stop = tall * (task % parts + 1) / parts;
        const bool* counted = mask ? mask + plane / (planes / masks) * height * width : nullptr;
        for (int y = tall * (task % parts) / parts + threadIdx.x / 32; y < stop; y += 256 / 32) {
            const i64 start = source_of(above + y, height, MIRROR) * width;
            for (int x = threadIdx.x % 32; x < wide; x += 32) {
                const i64 at = start + source_of(left + x, width, MIRROR);
                const u32 level = least<u32>(codes[plane * height * width + at], levels - 1);
                if (!counted || counted[at]) atomicAdd(counts + tile * levels + level, 1u);
            }
        }
    }
}

KERNEL level_tables(const u32* counts, i64 tiles, i64 per_plane, i64 levels, double clip, const double* each, T* tables) {
    i64* sums = (i64*)shared_memory;
    const int share = divide_up(levels, 256), from = least<int>(threadIdx.x * share, levels), to = least<int>(from + share, levels);
    FOR_TASKS(tile, tiles) {
        const u32* own = counts + tile * levels;
        auto sum_up_to = [&](u32 most) {
            u32 sum = 0;
            for (int level = from; level < to; ++level) sum += least(own[level], most);
            return sum;
        };
        take_row(each, tile / per_plane, clip);
        const i64 total = block_sum(sum_up_to(~0u), sums), limit = least(limit_of(clip, total, levels), total), mine = sum_up_to(limit);
        i64 kept = 0, running = block_scan(mine, kept, sums) - mine;
        for (int level = from; level < to; ++level)
            tables[tile * levels + level] = entry_of(level, running += least<u32>(own[level], limit), total, kept, levels, levels - 1);
    }
}

INLINE float mix(float first, float second, float weight) { return first + weight * (second - first); }

// A place on an axis, in tiles from the first one's centre.
INLINE float in_tiles(float at, float inverse) { return at * inverse - 0.5f; }

// Cell c lies between the centres of tiles c - 1 and c.
INLINE int cell_start(int cell, int size, float inverse, int length) {
    int at = clamp<i64>((i64)cell * size - size / 2, 0, length);
    while (at > 0 && in_tiles(at - 1, inverse) >= cell - 1) --at;
    while (at < length && in_tiles(at, inverse) < cell - 1) ++at;
    return at;
}

// A block takes one of the `parts` slabs of a cell, with the four tables around it side by side in shared memory. A deep
// level is interpolated between two entries of each.
KERNEL tile_blend(const T* codes, const T* tables, i64 planes, i64 height, i64 width, i64 down, i64 across, i64 tall, i64 wide,
                  i64 parts, double per_row, double per_column, i64 bins, double step, double gain, i64 top, T* out) {
    float4* entries = (float4*)shared_memory;
    const bool alike = ((u64)codes - (u64)out) % 16 == 0;
    FOR_TASKS(task, planes * (down + 1) * (across + 1) * parts) {
        const i64 cell = task / parts, plane = cell / (across + 1) / (down + 1);
        const int row = cell / (across + 1) % (down + 1), column = cell % (across + 1), part = task % parts;
        __syncthreads();
        FOR_THREADS(bin, 256) {
            auto entry = [&](int y, int x) -> float {
                const i64 tile = (plane * down + clamp<int>(y, 0, down - 1)) * across + clamp<int>(x, 0, across - 1);
                return tables[tile * bins + least<int>(bin, bins - 1)];
            };
            entries[bin] = {entry(row - 1, column - 1), entry(row - 1, column), entry(row, column - 1), entry(row, column)};
        }
        __syncthreads();
        const int first = cell_start(row, tall, per_row, height), all = cell_start(row + 1, tall, per_row, height) - first;
        const int upper = first + (i64)all * part / parts, rows = first + (i64)all * (part + 1) / parts - upper;
        const int left = cell_start(column, wide, per_column, width), count = cell_start(column + 1, wide, per_column, width) - left;
        const u32 packs = (count + 2 * PACK - 2) / PACK;
        for (u32 item = threadIdx.x; item < rows * packs; item += blockDim.x) {
            const int y = upper + item / packs;
            const i64 start = (plane * height + y) * width + left;
            // The pack begins at this pixel of the cell's row, which may be before the first.
            const int at = item % packs * PACK - (u64)(out + start) % 16 / sizeof(T);
            if (at >= count) continue;
            Pack pack = {};
            if (alike && start + at >= 0 && start + at + PACK <= planes * height * width) {
                pack.bits = *(const uint4*)(codes + start + at);
            } else {
#pragma unroll
                for (int lane = 0; lane < PACK; ++lane)
                    if ((u32)(at + lane) < (u32)count) pack.values[lane] = codes[start + at + lane];
            }
            const float downward = in_tiles(y, per_row) - (row - 1);
#pragma unroll
            for (int lane = 0; lane < PACK; ++lane) {
                const float place = pack.values[lane] * (float)step, rightward = in_tiles((float)(left + at) + lane, per_column) - (column - 1);
                const int own = sizeof(T) == 1 ? pack.values[lane] : least<int>(place, bins - 2);
                float4 near = entries[own];
                if (sizeof(T) > 1) {
                    const float4 next = entries[own + 1];
                    const float past = place - own;
                    near = {mix(near.x, next.x, past), mix(near.y, next.y, past), mix(near.z, next.z, past), mix(near.w, next.w, past)};
                }
                const float value = mix(mix(near.x, near.y, rightward), mix(near.z, near.w, rightward), downward);
                pack.values[lane] = (int)(sizeof(T) == 1 ? value + 0.5f : fminf(value * (float)gain + 0.5f, top));
            }
            if (at >= 0 && at + PACK <= count) {
                *(uint4*)(out + start + at) = pack.bits;
            } else {
#pragma unroll
                for (int lane = 0; lane < PACK; ++lane)
                    if ((u32)(at + lane) < (u32)count) out[start + at + lane] = pack.values[lane];
            }
        }
    }
}

// A block takes a row, and reads the tables where they lie.
KERNEL blend_as_opencv(const T* codes, const T* __restrict__ tables, i64 planes, i64 height, i64 width, i64 down, i64 across,
                       float per_row, float per_column, i64 levels, T* out) {
    FOR_TASKS(line, planes * height) {
        const float y = in_tiles((int)(line % height), per_row), downward = y - floorf(y);
        auto tables_in = [&](int row) { return tables + (line / height * down + clamp<int>(row, 0, down - 1)) * across * levels; };
        const T *upper = tables_in(floorf(y)), *lower = tables_in(floorf(y) + 1);
        FOR_THREADS(column, (int)width) {
            const float x = in_tiles(column, per_column), rightward = x - floorf(x);
            const int level = least<int>(codes[line * width + column], levels - 1), tile = floorf(x);
            const int left = most(tile, 0) * (int)levels + level, right = least<int>(tile + 1, across - 1) * (int)levels + level;
            const float above = upper[left] * (1 - rightward) + upper[right] * rightward;
            const float below = lower[left] * (1 - rightward) + lower[right] * rightward;
            out[line * width + column] = (int)rintf(above * (1 - downward) + below * downward);
        }
    }
}
