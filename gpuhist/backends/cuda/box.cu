// Local statistics of integers, from exact sums, in one pass.
//
// A block slides down a strip, `rows` rows at a time. First each thread moves a column's sums down. Then a warp turns each
// row of those into prefix sums, and the difference of two of them is a window's. The sums may wrap; the difference does not.
#include "common.cuh"

template <class Sum> struct alignas(2 * sizeof(Sum)) Sums {
    Sum first, second;
    INLINE void add(Sum value) { first += value, second += value * value; }
    INLINE void remove(Sum value) { first -= value, second -= value * value; }
};

// Each entry becomes the sum of those before it. A lane takes an odd run of them, which spreads the lanes over the banks.
template <class Sum> INLINE void to_prefix_sums(Sums<Sum>* row, int count) {
    const int run = (count + 31) / 32 | 1, start = threadIdx.x % 32 * run, stop = least(start + run, count);
    Sums<Sum> own = {};
    for (int at = start; at < stop; ++at) own.first += row[at].first, own.second += row[at].second;
    Sums<Sum> before = {warp_scan(own.first) - own.first, warp_scan(own.second) - own.second};
    for (int at = start; at < stop; ++at) {
        own = row[at], row[at] = before;
        before.first += own.first, before.second += own.second;
    }
}

// The area squared, times the variance.
INLINE double spread(u32 total, u32 squares, u32 area, double) { return (u64)squares * area - (u64)total * total; }

// Centred on the nearest integer to the mean, every term is small and exact.
INLINE double spread(u64 total, u64 squares, u32 area, double inverse) {
    const i64 centre = total * inverse + 0.5, rest = total - centre * area;
    return (double)(i64)(squares - centre * (total + rest)) * area - (double)(rest * rest);
}

// A strip has `span` columns with its margins, and a task is `high` rows of it.
template <class Sum>
INLINE void slide(const T* values, i64 planes, int height, int width, int tall, int wide, int border, i64 offset, int span,
                  int rows, int high, float* mean, float* variance) {
    Sums<Sum>*held = (Sums<Sum>*)shared_memory, *sums = held + span;
    const int strip = span - wide;
    const i64 strips = divide_up(width, strip), slabs = divide_up(height, high), area = tall * wide;
    const double inverse = 1.0 / area, inverse_square = 1.0 / (area * area);
    FOR_TASKS(task, planes * slabs * strips) {
        const i64 first = task / strips / slabs * height * width;
        const int top = task / strips % slabs * high, bottom = least(top + high, height);
        const int left = task % strips * strip, across = least(strip, width - left);
        for (int y = top; y < bottom; y += rows) {
            const int count = least(rows, bottom - y);
            FOR_THREADS(x, across + wide) {
                const int column = source_of(left + x - wide / 2, width, border);
                const T* pixels = values + first + column;
                auto pixel = [&](int place) -> Sum {
                    const int row = source_of(place - tall / 2, height, border);
                    return (row | column) < 0 ? 0 : pixels[(i64)row * width];
                };
                Sums<Sum> own = y == top ? Sums<Sum>{} : held[x];
                for (int place = y; y == top && place < y + tall - 1; ++place) own.add(pixel(place));
                for (int row = 0; row < count; ++row) {
                    own.add(pixel(y + row + tall - 1));
                    sums[row * span + x] = own;
                    own.remove(pixel(y + row));
                }
                held[x] = own;
            }
            __syncthreads();
            if ((int)threadIdx.x / 32 < count) to_prefix_sums(sums + threadIdx.x / 32 * span, across + wide);
            __syncthreads();
            FOR_THREADS(x, across) {
                i64 at = first + (i64)y * width + left + x;
                for (int row = 0; row < count; ++row, at += width) {
                    const Sums<Sum> before = sums[row * span + x], after = sums[row * span + x + wide];
                    const Sum total = after.first - before.first;
                    mean[at] = (double)((i64)total + area * offset) * inverse;
                    if (variance) variance[at] = spread(total, after.second - before.second, area, inverse) * inverse_square;
                }
            }
            __syncthreads();
        }
    }
}

// Narrow sums hold a window's squares in 32 bits.
KERNEL window_stats(const T* values, i64 planes, i64 height, i64 width, i64 tall, i64 wide, i64 border, i64 offset, i64 span,
                    i64 rows, i64 high, i64 narrow, float* mean, float* variance) {
    if (sizeof(T) == 1 && narrow) {
        slide<u32>(values, planes, height, width, tall, wide, border, offset, span, rows, high, mean, variance);
    } else {
        slide<u64>(values, planes, height, width, tall, wide, border, offset, span, rows, high, mean, variance);
    }
}
