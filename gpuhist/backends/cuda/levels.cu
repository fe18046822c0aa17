// Between floats and levels. Levels are bytes up to 256, and words beyond.
#ifndef T
#define T float
#endif
#include "common.cuh"

INLINE u32 level_at(const void* codes, i64 index, i64 top) {
    return top > 255 ? ((const u16*)codes)[index] : ((const u8*)codes)[index];
}

INLINE u32 level_of(T value, double low, double step, i64 top) {
    const double place = ((double)value - low) * step + 0.5;
    return place > 0 ? least<double>(place, top) : 0;
}

// Each warp leaves three values: its least and its largest besides NaN, and NaN if it met one, else 0.
KERNEL extremes(const T* values, i64 count, double infinity, T* found) {
    T low = infinity, high = -infinity, nan_probe = 0;
    FOR_ITEMS(index, count) {
        const T value = values[index];
        low = least(value, low), high = most(value, high), nan_probe = value == value ? nan_probe : value;
    }
    for (int step = 16; step; step /= 2) {
        low = least(low, __shfl_xor_sync(WARP, low, step));
        high = most(high, __shfl_xor_sync(WARP, high, step));
    }
    nan_probe = warp_sum(nan_probe);
    T* own = found + ((i64)blockIdx.x * blockDim.x + threadIdx.x) / 32 * 3;
    if (threadIdx.x % 32 == 0) own[0] = low, own[1] = high, own[2] = nan_probe;
}

KERNEL quantize(const T* values, i64 count, double low, double step, i64 top, void* codes) {
    FOR_ITEMS(index, count) {
        const u32 level = level_of(values[index], low, step, top);
        if (top > 255) ((u16*)codes)[index] = level; else ((u8*)codes)[index] = level;
    }
}

// Quantizes to words, and counts them. A task is a piece of a plane. Each thread adds a run of equal levels at once, so that
// a flat frame does not make the threads queue for one bin.
KERNEL count_floats(const T* values, i64 planes, i64 size, i64 piece, double low, double step, i64 top, u16* codes, i64* counts) {
    const i64 pieces = divide_up(size, piece);
    FOR_TASKS(task, planes * pieces) {
        const i64 plane = task / pieces, start = task % pieces * piece, first = plane * size + start;
        u64* totals = (u64*)counts + plane * (top + 1);
        u32 last = 0, run = 0;
        FOR_THREADS(index, (int)least(piece, size - start)) {
            const u32 level = codes[first + index] = level_of(values[first + index], low, step, top);
            if (level != last && run) atomicAdd(totals + last, (u64)run), run = 0;
            last = level, ++run;
        }
        if (run) atomicAdd(totals + last, (u64)run);
    }
}

// With a table, which has a row for each `size` pixels, the new levels are looked up rather than read from `codes`.
KERNEL dequantize(const void* codes, const void* table, i64 size, const void* old_codes, const T* old, i64 count, double low,
                  double high, i64 top, double inverse, T* out) {
    const double last = top, range = high - low;
    FOR_ITEMS(index, count) {
        const u32 was = level_at(old_codes, index, top);
        const u32 level = table ? level_at(table, (size == count ? 0 : index / size * (top + 1)) + was, top) : level_at(codes, index, top);
        // One step of Newton's method on the product gives the very quotient that a division would.
        const double rough = level * inverse, share = fma(fma(-rough, last, (double)level), inverse, rough);
        const T before = old[index], value = least(share * range + low, high);
        out[index] = level == was || before != before ? before : value;
    }
}

// The table has a row for each `size` values.
KERNEL interpolate(const T* values, i64 count, i64 size, const T* __restrict__ table, i64 last, double low, double step, T* out) {
    const T black = low, per_unit = step;
    FOR_ITEMS(index, count) {
        const T f = values[index];
        out[index] = f == f ? on_lines(table + (size < count ? index / size * (last + 1) : 0), (f - black) * per_unit, last) : f;
    }
}
