// Percentiles and moments of each plane, from its counts. A block takes a plane.
#include "common.cuh"

// Each percentile lies between the levels of two neighbouring ranks.
KERNEL percentiles(const i64* counts, i64 planes, i64 levels, double low, double high, double* out) {
    int* found = (int*)((i64*)shared_memory + 8);
    FOR_TASKS(plane, planes) {
        const i64* row = counts + plane * levels;
        i64 last = 0;
        FOR_THREADS(index, 4) found[index] = levels - 1;
        accumulate(row, levels, [&](int level, i64 running, i64 total) {
            last = most<i64>(total - 1, 0);
            for (int index = 0; index < 4; ++index) {
                const i64 rank = least((i64)(last * (index & 1 ? high : low)) + index / 2, last);
                if (running - row[level] <= rank && rank < running) found[index] = level;
            }
        });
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
