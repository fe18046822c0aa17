// Smoothing over time, as the portable `moving_average` defines it. A block takes one group through all frames.
#include "common.cuh"

KERNEL moving_average(const T* values, const double* weights, i64 stride, i64 frames, i64 groups, i64 size, double steps,
                      double* state, const i64* side, T* out) {
    const i64 part = groups * size;
    FOR_TASKS(group, groups) {
        const double* before = state + *side * 3 * part + group * size;
        double* last = state + (1 - *side) * 3 * part + group * size;
        double *recent = last + part, *older = recent + part;
        FOR_THREADS(index, size) for (i64 at = index; at < 3 * part; at += part) last[at] = before[at];
        for (i64 frame = 0; frame < frames; ++frame) {
            const double* row = weights + frame * stride;
            const double keep = row[0], follow = row[1], taper = row[2], new_epoch = row[3], held = row[4];
            const i64 start = frame * part + group * size;
            double kept = keep;
            if (follow) {
                i64 moved = 0, lag = 0;
                FOR_THREADS(index, size) {
                    const double step = last[index] - values[start + index];
                    moved += (i64)(fabs(step) * steps);
                    lag += (i64)(fabs(recent[index] + step + taper * older[index]) * steps);
                }
                moved = block_sum(moved, (i64*)shared_memory), lag = block_sum(lag, (i64*)shared_memory);
                kept = clamp(1 - follow * moved / most<i64>(lag, 1), 0.0, keep);
            }
            FOR_THREADS(index, size) {
                const double value = values[start + index];
                const double newer = kept * (recent[index] + (last[index] - value));
                const double fading = kept * (taper * older[index]);
                out[start + index] = value + (newer + fading) + (FLOATING ? 0 : 0.5);
                if (held) continue;
                last[index] = value;
                recent[index] = new_epoch ? 0 : newer;
                older[index] = new_epoch ? newer : fading;
            }
        }
    }
}
