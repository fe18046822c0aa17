// Local statistics of floats, by van Herk's method as in the portable code: a window is the end of one block of
// its own length and the start of the next. Nothing is subtracted, so rounding errors stay inside their windows.
#ifndef T
#define T float
#endif
#include "common.cuh"

struct Moments {
    double count, mean, squares;
};

// Chan's formula. Where a count is 0, so is its mean.
INLINE Moments pool(Moments a, Moments b) {
    const double count = a.count + b.count, gap = b.mean - a.mean, weight = b.count / most(count, 1.0);
    return {count, a.mean + gap * weight, a.squares + b.squares + gap * a.count * (gap * weight)};
}

// The windows that start in one block of a line. `ends`, with this stride, is scratch for each.
template <class Get, class Put>
INLINE void slide(i64 block, i64 size, i64 length, Moments* ends, i64 stride, Get get, Put put) {
    Moments end = {}, start = {};
    for (i64 place = block + size - 1; place >= block; --place) {
        end = pool(end, get(place - size / 2));
        if (place < length) ends[place * stride] = end;
    }
    for (i64 place = block; place < least(block + size, length); ++place) {
        if (place > block) start = pool(start, get(place + size - 1 - size / 2));
        put(place, pool(ends[place * stride], start));
    }
}

INLINE bool is_finite(T value) { return value - value == 0; }

KERNEL down_columns(const T* values, i64 planes, i64 height, i64 width, i64 tall, i64 border, double* out) {
    const i64 blocks = divide_up(height, tall);
    FOR_ITEMS(item, planes * blocks * width) {
        const i64 first = item / width / blocks * height * width + item % width;
        Moments* column = (Moments*)out + first;
        auto get = [&](i64 y) {
            const i64 row = source_of(y, height, border);
            const T value = row < 0 ? 0 : values[first + row * width];
            return is_finite(value) ? Moments{1, value, 0} : Moments{};
        };
        slide(item / width % blocks * tall, tall, height, column, width, get,
              [&](i64 y, Moments window) { column[y * width] = window; });
    }
}

KERNEL along_rows(const T* values, const double* columns, i64 lines, i64 width, i64 tall, i64 wide, i64 border,
                  double* scratch, T* mean, T* variance) {
    const i64 blocks = divide_up(width, wide);
    FOR_ITEMS(item, lines * blocks) {
        const i64 first = item / blocks * width;
        auto get = [&](i64 x) {
            const i64 column = source_of(x, width, border);
            return column < 0 ? Moments{(double)tall, 0, 0} : ((const Moments*)columns)[first + column];
        };
        slide(item % blocks * wide, wide, width, (Moments*)scratch + first, 1, get, [&](i64 x, Moments window) {
            const T own = values[first + x];
            mean[first + x] = is_finite(own) ? (T)window.mean : own;
            if (variance) variance[first + x] = is_finite(own) ? (T)(window.squares / window.count) : own - own;
        });
    }
}
