// Sums over a frame's pixels. NaN never counts.
#include "common.cuh"

// A task is one channel of a row. It sums (pixel - other)^order and counts the terms. The other is each of the first
// `steps` neighbours that come later; or with no steps, the centre of the plane.
KERNEL sum_powers(const T* values, const bool* mask, i64 masks, i64 frames, i64 height, i64 width, i64 channels, i64 steps,
                  const double* centres, i64 order, double* rows) {
    double* warps = (double*)shared_memory;
    const i64 planes = frames * channels;
    FOR_TASKS(task, planes * height) {
        const i64 plane = task / height, y = task % height;
        const T* row = values + (plane / channels * height + y) * width * channels + plane % channels;
        const bool* counted = mask ? mask + (plane / (planes / masks) * height + y) * width : nullptr;
        const double centre = centres ? centres[plane] : 0;
        double sum = 0, count = 0;
        auto add = [&](double gap) {
            double term = gap;
            for (int power = 1; power < order; ++power) term *= gap;
            sum += term, count += 1;
        };
        FOR_THREADS(x, width) {
            const T own = row[x * channels];
            if (own != own || (counted && !counted[x])) continue;
            if (!steps) add(own - centre);
            for (int step = 0; step < steps; ++step) {
                const int down = step > 0, beside = x + (step == 1 ? 0 : step == 3 ? -1 : 1);
                if (y + down >= height || (u32)beside >= width) continue;
                const T other = row[(down * width + beside) * channels];
                if (other == other && (!counted || counted[down * width + beside])) add((double)own - other);
            }
        }
        sum = warp_sum(sum), count = warp_sum(count);
        if (threadIdx.x % 32 == 0) warps[threadIdx.x / 32] = sum, warps[8 + threadIdx.x / 32] = count;
        __syncthreads();
        if (threadIdx.x < 2) {
            double total = 0;
            for (u32 warp = 0; warp < blockDim.x / 32; ++warp) total += warps[8 * threadIdx.x + warp];
            rows[threadIdx.x * planes * height + task] = total;
        }
        __syncthreads();
    }
}
