// Chroma as planes of its own: out of RGB and back, and after a change of luma. A block takes a row.
#include "chroma.cuh"
#include "rules/scenes"

INLINE u16 code_of(float value, float top) { return value > 0 ? least(value, top) : 0; }

KERNEL split(const T* pixels, i64 planar, i64 frames, i64 height, i64 width, i64 channels, i64 bgr, double black, double step, i64 levels,
             CODING_FIELDS, u16* luma, u16* chroma) {
    const Layout layout{height * width, channels, planar};
    const Coding coding = CODING;
    const Real floor = black, scale = step;
    const float last = levels - 1, middle = coding.centre + 0.5f;
    FOR_TASKS(line, frames * height) {
        const i64 frame = line / height, start = (line - frame * height) * width, apart = layout.apart();
        u16* blues = chroma + (line + frame * height) * width;
        FOR_THREADS(x, width) {
            const T* own = pixels + layout.place(frame, start + x);
            const float red = (own[bgr ? 2 * apart : 0] - floor) * scale, green = (own[apart] - floor) * scale;
            const float blue = (own[bgr ? 0 : 2 * apart] - floor) * scale;
            const float level = green + 0.299f * (red - green) + 0.114f * (blue - green);
            luma[line * width + x] = code_of(level * last + 0.5f, last);
            blues[x] = code_of((blue - level) / coding.blue_step + middle, coding.top);
            blues[height * width + x] = code_of((red - level) / coding.red_step + middle, coding.top);
        }
    }
}

KERNEL join(const T* pixels, i64 planar, i64 frames, i64 height, i64 width, i64 channels, i64 bgr, double low, double high, i64 levels,
            CODING_FIELDS, const u16* old_luma, const u16* old_chroma, const u16* new_luma, const u16* new_chroma, T* out,
            i64 out_planar) {
    const Layout layout{height * width, channels, planar}, to{height * width, channels, out_planar};
    const Coding coding = CODING;
    const Real black = low, white = high, span = high - low;
    const float step = 1 / (float)(levels - 1);
    FOR_TASKS(line, frames * height) {
        const i64 frame = line / height, start = (line - frame * height) * width, apart = layout.apart();
        const i64 blues = (line + frame * height) * width, reds = blues + height * width;
        FOR_THREADS(x, width) {
            const i64 at = line * width + x;
            const float luma = (new_luma[at] - old_luma[at]) * step;
            const Colors move = coding.colors((new_chroma[reds + x] - old_chroma[reds + x]) * coding.red_step,
                                              (new_chroma[blues + x] - old_chroma[blues + x]) * coding.blue_step);
            const float moves[3] = {bgr ? move.blue : move.red, move.green, bgr ? move.red : move.blue};
            const T* own = pixels + layout.place(frame, start + x);
            T* target = out + to.place(frame, start + x);
            const Real total = (Real)own[0] + own[apart] + own[2 * apart];
#pragma unroll
            for (int channel = 0; channel < 3; ++channel) {
                const Real moved = clamp<Real>(own[channel * apart] + (Real)(luma + moves[channel]) * span, black, white);
                target[channel * to.apart()] = total != total ? own[channel * apart] : (T)(FLOATING ? moved : moved + (Real)0.5);
            }
            if (channels == 4) target[3 * to.apart()] = own[3 * apart];
        }
    }
}

KERNEL follow_luma(const T* old_luma, const T* new_luma, i64 frames, i64 height, i64 width, i64 levels, i64 gain,
                   const T* chroma, CODING_FIELDS, T* out) {
    const Coding coding = CODING;
    const int rows = coding.rows_of(height), columns = coding.columns_of(width);
    const float step = 1 / (float)(levels - 1);
    FOR_TASKS(line, frames * rows) {
        const i64 frame = line / rows, size = (i64)rows * columns, start = (line + frame * rows) * columns;
        const int y = line - frame * rows;
        FOR_THREADS(x, columns) {
            const float before = coding.luma_under(old_luma + frame * height * width, height, width, y, x) * step;
            const float after = coding.luma_under(new_luma + frame * height * width, height, width, y, x) * step;
            const Colors own = coding.colors_at(chroma + start + x, size);
            const float ratio = gain ? single::luma_ratio(before, after) : 1;
            const float slack = single::overshoot(before, after, own.red, own.green, own.blue);
            coding.store(after, own.red * ratio, own.blue * ratio, slack, out + start + x, size);
        }
    }
}

KERNEL apply_plans(T* chroma, const T* source, const double* plans, i64 frames, i64 rows, i64 columns, double centre, i64 down,
                   i64 across, i64 keep_black) {
    FOR_TASKS(line, frames * 2 * rows) {
        const Plan& plan = ((const Plan*)plans)[line / (2 * rows)];
        const int y = line % rows, left = (int)plan.left >> across, right = -(-(int)plan.right >> across);
        const bool whole = (keep_black && plan.black) || y < (int)plan.top >> down || y >= -(-(int)plan.bottom >> down);
        const bool dims = plan.factor < 1;
        const float factor = plan.factor, grey = centre;
        if (!whole && !dims && right - left == columns) continue;
        FOR_THREADS(x, columns) {
            const i64 at = line * columns + x;
            if (whole || x < left || x >= right) chroma[at] = source[at];
            else if (dims) chroma[at] = ((float)chroma[at] - grey) * factor + (grey + 0.5f);
        }
    }
}
