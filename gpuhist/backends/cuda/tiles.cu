// CLAHE: a table for each tile, and the blend between them.
#include "common.cuh"

// A block of 256 threads takes a tile: first a pixel each, then a bin each.
KERNEL tile_tables(const T* codes, const bool* mask, i64 planes, i64 masks, i64 height, i64 width, i64 down,
                   i64 across, i64 tall, i64 wide, i64 bins, double step, double clip, i64 top, T* tables) {
    i64* sums = (i64*)shared_memory;
    u32* counts = (u32*)(sums + 8);
    const int own = threadIdx.x;
    FOR_TASKS(tile, planes * down * across) {
        const i64 plane = tile / across / down, above = tile / across % down * tall, left = tile % across * wide;
        const bool* counted = mask ? mask + plane / (planes / masks) * height * width : nullptr;
        counts[own] = 0;
        __syncthreads();
        u32 bin = 0, run = 0;
        for (i64 y = own / 32; y < tall; y += 8) {
            const i64 start = source_of(above + y, height, MIRROR) * width;
            for (i64 x = own % 32; x < wide; x += 32) {
                const i64 at = start + source_of(left + x, width, MIRROR);
                if (counted && !counted[at]) continue;
                const u32 next = bin_of(codes[plane * height * width + at], step);
                if (next != bin && run) atomicAdd(&counts[bin], run), run = 0;
                bin = next;
                ++run;
            }
        }
        if (run) atomicAdd(&counts[bin], run);
        __syncthreads();

        // OpenCV's rule: the excess is shared out in whole counts, and what is left over at even strides.
        const i64 total = block_sum(counts[own], sums), limit = clip ? most<i64>(clip * total / bins, 1) : total;
        i64 kept = 0, running = block_scan(least<i64>(counts[own], limit), kept, sums);
        const i64 excess = total - kept, rest = excess % bins;
        running += excess / bins * (own + 1) + least<i64>(own / (bins / most<i64>(rest, 1)) + 1, rest);
        if (own < bins) {
            tables[tile * bins + own] =
                total ? (i64)rintf((float)running * ((float)top / (float)total)) : own * (top / (bins - 1));
        }
    }
}

INLINE float mix(float first, float second, float weight) { return first + weight * (second - first); }

// The tiles whose centres lie before and after a place, and the weight of the second.
struct Between {
    int before, after;
    float weight;
    INLINE Between(i64 at, double inverse, int tiles) {
        const float place = (float)at * (float)inverse - 0.5f, whole = floorf(place);
        before = clamp((int)whole, 0, tiles - 1), after = least((int)whole + 1, tiles - 1), weight = place - whole;
    }
};

// A block takes a row of pixels. A deep level is interpolated between two entries of a table.
KERNEL tile_blend(const T* codes, const T* tables, i64 planes, i64 height, i64 width, i64 down, i64 across,
                  double per_row, double per_column, i64 bins, double step, double gain, i64 top, T* out) {
    FOR_TASKS(line, planes * height) {
        const Between y(line % height, per_row, down);
        const T* above = tables + (line / height * down + y.before) * across * bins;
        const T* below = tables + (line / height * down + y.after) * across * bins;
        for (i64 column = threadIdx.x; column < width; column += blockDim.x) {
            const Between x(column, per_column, across);
            const float place = (float)codes[line * width + column] * (float)step;
            const int own = least<int>(place, bins - sizeof(T));
            auto entry = [&](const T* row, int tile) {
                const T* at = row + tile * bins + own;
                return sizeof(T) == 1 ? (float)at[0] : mix(at[0], at[1], place - own);
            };
            const float value = mix(mix(entry(above, x.before), entry(above, x.after), x.weight),
                                    mix(entry(below, x.before), entry(below, x.after), x.weight), y.weight);
            out[line * width + column] = least(value * (float)gain + 0.5f, (float)top);
        }
    }
}
