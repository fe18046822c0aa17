// Percentiles and moments of each plane, from its counts. A block takes a plane.
#include "common.cuh"

// Each percentile lies between the levels of two neighbouring ranks. A rank is found in two steps: its part of the
// histogram, which has a level for each thread, and then its level there.
KERNEL percentiles(const i64* counts, i64 planes, i64 levels, double low, double high, double* out) {
    i64 *sums = (i64*)shared_memory, *parts = sums + 12, *before = sums + 10;
    int *found = (int*)(sums + 8), *part_found = (int*)(sums + 11);
    constexpr int size = 256;  // the block's threads
    const int count = divide_up(levels, size);
    FOR_TASKS(plane, planes) {
        const i64* row = counts + plane * levels;
        for (int part = threadIdx.x / 32; part < count; part += size / 32) {
            i64 sum = 0;
            const int start = part * size + threadIdx.x % 32, left = levels - start;
#pragma unroll
            for (int at = 0; at < size; at += 32) sum += at < left ? row[start + at] : 0;
            sum = warp_sum(sum);
            if (threadIdx.x % 32 == 0) parts[part] = sum;
        }
        FOR_THREADS(index, 4) found[index] = levels - 1;
        __syncthreads();
        i64 total = 0;
        const i64 own = (int)threadIdx.x < count ? parts[threadIdx.x] : 0, running = block_scan(own, total, sums), last = most<i64>(total - 1, 0);
        for (int index = 0; total && index < 4; ++index) {
            const i64 rank = least((i64)(last * (index & 1 ? high : low)) + index / 2, last);
            if (running - own <= rank && rank < running) *part_found = threadIdx.x, *before = running - own;
            __syncthreads();
            const int level = *part_found * size + threadIdx.x;
            i64 carry = *before;
            const i64 here = level < levels ? row[level] : 0, reached = block_scan(here, carry, sums);
            if (reached - here <= rank && rank < reached) found[index] = level;
        }
        __syncthreads();
        FOR_THREADS(index, 2) {
            const double place = last * (index ? high : low);
            out[2 * plane + index] = found[index] + (place - (i64)place) * (found[2 + index] - found[index]);
        }
        __syncthreads();
    }
}

KERNEL moments(const i64* counts, i64 planes, i64 levels, double* out) {
    i64* sums = (i64*)shared_memory;
    FOR_TASKS(plane, planes) {
        const i64* row = counts + plane * levels;
        i64 count = 0, first = 0, second = 0;
        FOR_THREADS(level, levels) count += row[level], first += row[level] * level;
        const i64 total = most<i64>(block_sum(count, sums), 1), sum = block_sum(first, sums), centre = sum / total;
        FOR_THREADS(level, levels) second += row[level] * (level - centre) * (level - centre);
        const double squares = block_sum(second, sums), rest = (double)(sum - centre * total) / total;
        if (threadIdx.x == 0) out[2 * plane] = centre + rest, out[2 * plane + 1] = squares / total - rest * rest;
    }
}
