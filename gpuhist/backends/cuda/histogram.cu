// Counting levels.
#include "common.cuh"

// A task is a piece of a plane. It is counted in `copies` sets of bins in shared memory, which the warps share out. Deep
// levels do not fit there, and seldom collide: with no copies they go straight to the result, a run of equal ones at a time.
KERNEL histogram(const T* codes, const bool* mask, i64 planes, i64 size, i64 masks, i64 levels, i64 piece, i64 copies,
                 i64* counts) {
    u32* bins = (u32*)shared_memory;
    const i64 pieces = divide_up(size, piece);
    const u32 top = levels - 1;
    FOR_TASKS(task, planes * pieces) {
        const i64 plane = task / pieces, start = task % pieces * piece;
        const T* pixels = codes + plane * size + start;
        const bool* counted = mask ? mask + plane / (planes / masks) * size + start : nullptr;
        const int count = least(piece, size - start);
        u64* totals = (u64*)counts + plane * levels;
        if (sizeof(T) > 1 && !copies) {
            u32 last = 0, run = 0;
            each_level(pixels, counted, count, threadIdx.x, blockDim.x, [&](u32 level, u32 amount) {
                if (level != last) atomicAdd(totals + least(last, top), (u64)run), run = 0;
                last = level, run += amount;
            });
            if (run) atomicAdd(totals + least(last, top), (u64)run);
            continue;
        }
        FOR_THREADS(bin, (int)(levels * copies)) bins[bin] = 0;
        __syncthreads();
        u32* mine = bins + threadIdx.x / 32 % (u32)copies * (top + 1);
        each_level(pixels, counted, count, threadIdx.x, blockDim.x,
                   [&](u32 level, u32 amount) { atomicAdd(mine + least(level, top), amount); });
        __syncthreads();
        FOR_THREADS(bin, (int)levels) {
            u32 sum = 0;
            for (int copy = 0; copy < (int)copies; ++copy) sum += bins[copy * (top + 1) + bin];
            if (sum) atomicAdd(totals + bin, (u64)sum);
        }
        __syncthreads();
    }
}

// The histograms that planes would have after a table is applied.
KERNEL remap_counts(const i64* counts, const T* table, i64 planes, i64 old_levels, i64 tables, i64 levels, i64* moved) {
    FOR_ITEMS(item, planes * old_levels) {
        const i64 level = least<i64>(table[item % (tables * old_levels)], levels - 1);
        if (counts[item]) atomicAdd((u64*)moved + item / old_levels * levels + level, (u64)counts[item]);
    }
}
