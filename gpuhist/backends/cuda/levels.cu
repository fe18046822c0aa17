// Between floats and levels. Levels are bytes up to 256, and words beyond.
#ifndef T
#define T float
#endif
#include "common.cuh"

INLINE u32 level_at(const void* codes, i64 index, i64 top) {
    return top > 255 ? ((const u16*)codes)[index] : ((const u8*)codes)[index];
}

KERNEL quantize(const T* values, i64 count, double low, double step, i64 top, void* codes) {
    FOR_ITEMS(index, count) {
        const double place = ((double)values[index] - low) * step + 0.5;
        const u32 level = place > 0 ? least<double>(place, top) : 0;
        if (top > 255) ((u16*)codes)[index] = level; else ((u8*)codes)[index] = level;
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
