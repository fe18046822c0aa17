// Local statistics of integers, from exact sums, in one pass.
#include "box.cuh"

// The area squared, times the variance. Centred on the nearest integer to the mean, every term is small and exact.
INLINE double spread(u64 total, u64 squares, u32 area, double inverse) {
    const i64 centre = total * inverse + 0.5, rest = total - centre * area;
    return (double)(i64)(squares - centre * (total + rest)) * area - (double)(rest * rest);
}

template <class Sum, class Finish> INLINE void sum_windows(const Sliding& sliding, const T* values, Finish finish) {
    const i64 size = (i64)sliding.height * sliding.width;
    auto terms = [&](i64 plane, i64 index) {
        const Sum value = values[plane * size + index];
        return Sums<Sum, 2>{value, value * value};
    };
    sliding.run<Sums<Sum, 2>>(terms, [&](i64 plane, i64 index, const Sums<Sum, 2>& sums) { finish(plane * size + index, sums.of[0], sums.of[1]); });
}

// For bytes in a window of under 65,536 pixels. The sum is exact in a float, and the variance is worked in pairs of
// floats, to 46 bits. So both round as the CPU's doubles do. `inverse` and `rest` add up to 1 over the area squared.
KERNEL narrow_stats(const T* values, SLIDING_FIELDS, float inverse, float rest, float* mean, float* variance) {
    const u32 area = tall * wide;
    sum_windows<u32>(SLIDING, values, [&](i64 at, u32 total, u32 squares) {
        mean[at] = (float)total / (float)area;
        if (!variance) return;
        const i64 spread = (u64)squares * area - (u64)total * total;
        const float upper = spread, lower = spread - (i64)upper, product = upper * inverse;
        variance[at] = product + (__fmaf_rn(upper, inverse, -product) + (upper * rest + lower * inverse));
    });
}

KERNEL window_stats(const T* values, SLIDING_FIELDS, i64 offset, float* mean, float* variance) {
    const i64 area = tall * wide;
    const double inverse = 1.0 / area, inverse_square = 1.0 / (area * area);
    sum_windows<u64>(SLIDING, values, [&](i64 at, u64 total, u64 squares) {
        mean[at] = (double)((i64)total + area * offset) * inverse;
        if (variance) variance[at] = spread(total, squares, area, inverse) * inverse_square;
    });
}
