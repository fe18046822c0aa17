// Smoothing over time: a thread averages one statistic over all frames.
#include "common.cuh"

KERNEL moving_average(const T* values, const double* keep, const double* take, const double* state, i64 frames, i64 count,
              double* rows) {
    FOR_ITEMS(index, count) {
        double value = state[index];
        for (i64 frame = 0; frame < frames; ++frame) {
            value = (double)values[frame * count + index] * take[frame] + keep[frame] * value;
            rows[frame * count + index] = value;
        }
    }
}
