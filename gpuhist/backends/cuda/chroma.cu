// Chroma as planes of its own: after a change of luma, and in a smoothed video. A block takes a row.
#include "chroma.cuh"
#include "rules/scenes"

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
