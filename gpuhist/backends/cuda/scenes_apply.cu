// Carrying out the plans for a chunk's frames: black bars, black frames and fades. A block takes a row of pixels.
#include "common.cuh"
#include "rules/scenes"

KERNEL mirror_bars(const T* pixels, const double* plans, i64 frames, i64 height, i64 width, i64 channels, T* out,
                   bool* inside) {
    FOR_TASKS(line, frames * height) {
        const Plan& plan = ((const Plan*)plans)[line / height];
        const i64 y = line % height, top = plan.top, left = plan.left, wide = plan.right - plan.left;
        const i64 row = top + source_of(y - top, plan.bottom - plan.top, REFLECT);
        FOR_THREADS(x, width) {
            const i64 column = left + source_of(x - left, wide, REFLECT);
            inside[line * width + x] = row == y && column == x;
            for (int channel = 0; channel < channels; ++channel)
                out[(line * width + x) * channels + channel] = pixels[((line - y + row) * width + column) * channels + channel];
        }
    }
}

KERNEL apply_plans(T* pixels, const T* source, const double* plans, i64 frames, i64 height, i64 width, i64 channels,
                   i64 colors, double black, i64 keep_black, i64* side) {
    if (blockIdx.x == 0 && threadIdx.x == 0) *side = 1 - *side;
    FOR_TASKS(line, frames * height) {
        const Plan& plan = ((const Plan*)plans)[line / height];
        const i64 y = line % height;
        const bool whole = (keep_black && plan.black) || y < plan.top || y >= plan.bottom, dims = plan.factor < 1;
        const int left = plan.left, right = plan.right;
        const Real factor = plan.factor, floor = black;
        if (!whole && !dims && right - left == width) continue;
        FOR_THREADS(x, width) {
            const i64 at = (line * width + x) * channels;
            if (whole || x < left || x >= right) {
                for (int channel = 0; channel < channels; ++channel) pixels[at + channel] = source[at + channel];
            } else if (dims) {
                for (int channel = 0; channel < colors; ++channel)
                    pixels[at + channel] = ((Real)pixels[at + channel] - floor) * factor + floor + (Real)(FLOATING ? 0 : 0.5);
            }
        }
    }
}

KERNEL steady_weights(const double* plans, i64 frames, double keep, double* weights) {
    FOR_ITEMS(frame, frames) {
        const Plan& plan = ((const Plan*)plans)[frame];
        double* own = weights + 5 * frame;
        own[0] = (1 - plan.cut) * (1 - plan.restart) * (plan.held ? 1 : keep), own[1] = own[2] = own[3] = 0, own[4] = plan.held;
    }
}
