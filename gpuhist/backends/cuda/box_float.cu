// Local statistics of floats, by van Herk's method as in the portable code: a window is the end of one block of
// its own length and the start of the next. Nothing is subtracted, so rounding errors stay inside their windows.
#ifndef T
#define T float
#endif
#include "common.cuh"

struct Moments {
    double mean, squares;
    int count;
};

// Chan's formula. Where a count is 0, so is its mean.
INLINE Moments merge(Moments a, Moments b) {
    const int count = a.count + b.count;
    const double gap = b.mean - a.mean, weight = (double)b.count / most(count, 1);
    return {a.mean + gap * weight, a.squares + b.squares + gap * a.count * (gap * weight), count};
}

// The windows that start in one block of a line. `ends`, with this stride, is scratch for each.
template <class Get, class Put> INLINE void slide(int block, int size, int length, Moments* ends, i64 stride, Get get, Put put) {
    Moments end = {}, start = {};
    for (int place = size - 1; place >= 0; --place) {
        end = merge(end, get(block + place - size / 2));
        if (block + place < length) ends[place * stride] = end;
    }
    for (int place = 0; place < least(size, length - block); ++place) {
        if (place) start = merge(start, get(block + place + size - 1 - size / 2));
        put(place, merge(ends[place * stride], start));
    }
}

// The same with no division, where every part has `each` values; it returns false if one has not. Sums are taken about the
// block's last value, which lies in all its windows, so little cancels. `put` gets the mean, and the squares over `each`.
// `minus_inverse` is -1 / size.
template <bool single, class Get, class Put>
INLINE bool slide_evenly(int block, int size, int length, int each, double minus_inverse, double inverse_each, Moments* ends, i64 stride,
                         Get get, Put put) {
    if (sizeof(T) == 8) return false;  // the squares of doubles may overflow
    bool even = true;
    double anchor = 0, sum = 0, squares = 0;
    auto add = [&](Moments part) {
        const double gap = part.mean - anchor;
        even &= part.count == each;
        sum += gap, squares = fma(gap, gap, single ? squares : fma(part.squares, inverse_each, squares));
    };
    for (int place = size - 1; place >= 0; --place) {
        const Moments part = get(block + place - size / 2);
        if (place == size - 1) anchor = part.mean;
        add(part);
        if (block + place < length) ends[place * stride].mean = sum, ends[place * stride].squares = squares;
    }
    sum = squares = 0;
    for (int place = 0; place < least(size, length - block); ++place) {
        if (place) add(get(block + place + size - 1 - size / 2));
        const double total = ends[place * stride].mean + sum, back = total * minus_inverse;
        put(place, anchor - back, fma(total, back, ends[place * stride].squares + squares));
    }
    return even;
}

INLINE bool is_finite(T value) { return value - value == 0; }

// The planes' rows are cut into blocks of the window's height. These kernels take `count` blocks from `start` on, and each
// has `least(tall, height)` rows of `columns`.
KERNEL down_columns(const T* values, i64 height, i64 width, i64 tall, i64 border, i64 start, i64 count, double minus_inverse,
                    void* columns) {
    const i64 blocks = divide_up(height, tall);
    FOR_ITEMS(item, count * width) {
        const i64 block = start + item / width;
        const T* pixels = values + block / blocks * height * width + item % width;
        Moments* column = (Moments*)columns + item / width * least(tall, height) * width + item % width;
        auto get = [&](int y) {
            const int row = source_of(y, height, border);
            const T value = row < 0 ? 0 : pixels[row * width];
            return Moments{is_finite(value) ? value : 0, 0, is_finite(value)};
        };
        auto put_even = [&](int y, double mean, double squares) { column[y * width] = {mean, squares, (int)tall}; };
        if (!slide_evenly<true>(block % blocks * tall, tall, height, 1, minus_inverse, 1, column, width, get, put_even))
            slide(block % blocks * tall, tall, height, column, width, get, [&](int y, Moments window) { column[y * width] = window; });
    }
}

KERNEL along_rows(const T* values, const void* columns, i64 height, i64 width, i64 tall, i64 wide, i64 border, i64 start,
                  i64 count, double inverse_tall, double inverse, double minus_inverse, void* scratch, T* mean, T* variance) {
    const i64 blocks = divide_up(height, tall), runs = divide_up(width, wide), rows = least(tall, height);
    FOR_ITEMS(item, count * rows * runs) {
        const i64 line = item / runs, block = start + line / rows, y = block % blocks * tall + line % rows;
        if (y >= height) continue;
        const int left = item % runs * wide;
        const i64 first = (block / blocks * height + y) * width + left;
        Moments* ends = (Moments*)scratch + line * width + left;
        auto get = [&](int x) {
            const int column = source_of(x, width, border);
            return column < 0 ? Moments{0, 0, (int)tall} : ((const Moments*)columns)[line * width + column];
        };
        auto put_even = [&](int x, double centre, double squares) {
            mean[first + x] = centre;
            if (variance) variance[first + x] = squares * inverse;
        };
        if (slide_evenly<false>(left, wide, width, tall, minus_inverse, inverse_tall, ends, 1, get, put_even)) continue;
        slide(left, wide, width, ends, 1, get, [&](int x, Moments window) {
            const T own = values[first + x];
            mean[first + x] = is_finite(own) ? (T)window.mean : own;
            if (variance) variance[first + x] = is_finite(own) ? (T)(window.squares / window.count) : own - own;
        });
    }
}
