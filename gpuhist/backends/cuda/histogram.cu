// Counting levels, in bins that are private to a block.
#include "common.cuh"

// A task is one slab of the levels, over one piece of a plane: 65,536 bins fit no shared memory at once.
// With few levels, each warp has its own copy of the bins. A thread adds up a run of equal levels before it
// touches a bin, so a flat frame costs one atomic operation a thread, not one a pixel.
KERNEL histogram(const T* codes, const bool* mask, i64 planes, i64 size, i64 masks, i64 levels, i64 piece,
                 i64 slab, i64 copies, i64* counts) {
    u32* bins = (u32*)shared_memory;
    u32* mine = bins + threadIdx.x / 32 % copies * slab;
    const i64 slabs = divide_up(levels, slab), pieces = divide_up(size, piece);
    FOR_TASKS(task, planes * pieces * slabs) {
        const i64 plane = task / slabs / pieces, start = task / slabs % pieces * piece;
        const u32 first = task % slabs * slab, held = least(slab, levels - first);
        FOR_THREADS(bin, slab * copies) bins[bin] = 0;
        __syncthreads();

        const T* pixels = codes + plane * size + start;
        const bool* counted = mask ? mask + plane / (planes / masks) * size + start : nullptr;
        u32 level = 0, run = 0;
        auto flush = [&] {
            if (run && level - first < held) atomicAdd(&mine[level - first], run);
            run = 0;
        };
        auto see = [&](u32 value, int index) {
            if (counted && !counted[index]) return;
            if (value != level) flush();
            level = value;
            ++run;
        };
        const int count = least(piece, size - start), head = before_packs(pixels, count);
        const int packs = (count - head) / PACK, tail = head + packs * PACK;
        FOR_THREADS(index, head) see(pixels[index], index);
        FOR_THREADS(index, packs) {
            Pack pack;
            pack.bits = ((const uint4*)(pixels + head))[index];
#pragma unroll
            for (int lane = 0; lane < PACK; ++lane) see(pack.values[lane], head + index * PACK + lane);
        }
        FOR_THREADS(index, count - tail) see(pixels[tail + index], tail + index);
        flush();
        __syncthreads();

        FOR_THREADS(bin, (int)held) {
            u64 sum = 0;
            for (int copy = 0; copy < copies; ++copy) sum += bins[copy * slab + bin];
            if (sum) atomicAdd((u64*)counts + plane * levels + first + bin, sum);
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
