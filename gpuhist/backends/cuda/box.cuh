// Sums over every window of some planes, in one pass.
//
// A block slides down a strip, `rows` rows at a time. First each thread moves a column's sums down. Then a warp turns each
// row of those into prefix sums, and the difference of two of them is a window's. Integers may wrap; the difference does not.
#include "common.cuh"

template <class Sum, int count> struct alignas(2 * sizeof(Sum)) Sums {
    Sum of[count];

    template <class Change> INLINE void for_each(Change change) {
#pragma unroll
        for (int at = 0; at < count; ++at) change(of[at], at);
    }
    INLINE void operator+=(const Sums& other) { for_each([&](Sum& own, int at) { own += other.of[at]; }); }
    INLINE void operator-=(const Sums& other) { for_each([&](Sum& own, int at) { own -= other.of[at]; }); }
};

// Each entry becomes the sum of those before it. A lane takes an odd run of them, which spreads the lanes over the banks.
template <class S> INLINE void to_prefix_sums(S* row, int count) {
    const int run = (count + 31) / 32 | 1, start = threadIdx.x % 32 * run, stop = least(start + run, count);
    S before = {};
    for (int at = start; at < stop; ++at) before += row[at];
    before.for_each([](auto& own, int) { own = warp_scan(own) - own; });
    for (int at = start; at < stop; ++at) {
        const S own = row[at];
        row[at] = before, before += own;
    }
}

// A kernel takes the fields of a Sliding as these parameters, and joins them with SLIDING.
#define SLIDING_FIELDS i64 planes, i64 height, i64 width, i64 tall, i64 wide, i64 border, i64 span, i64 rows, i64 high
#define SLIDING Sliding{planes, (int)height, (int)width, (int)tall, (int)wide, (int)border, (int)span, (int)rows, (int)high}

// A strip has `span` columns with its margins, and a task is `high` rows of it.
struct Sliding {
    i64 planes;
    int height, width, tall, wide, border, span, rows, high;

    // `terms(plane, index)` gives what a pixel adds to the sums, and `finish(plane, index, sums)` takes those of its window.
    template <class S, class Terms, class Finish> INLINE void run(Terms terms, Finish finish) const {
        S *held = (S*)shared_memory, *sums = held + span;
        const int strip = span - wide;
        const i64 strips = divide_up(width, strip), slabs = divide_up(height, high);
        FOR_TASKS(task, planes * slabs * strips) {
            const i64 plane = task / strips / slabs;
            const int top = task / strips % slabs * high, bottom = least(top + high, height);
            const int left = task % strips * strip, across = least(strip, width - left);
            for (int y = top; y < bottom; y += rows) {
                const int count = least(rows, bottom - y);
                FOR_THREADS(x, across + wide) {
                    const int column = source_of(left + x - wide / 2, width, border);
                    auto pixel = [&](int place) -> S {
                        const int row = source_of(place - tall / 2, height, border);
                        return (row | column) < 0 ? S{} : terms(plane, (i64)row * width + column);
                    };
                    S own = y == top ? S{} : held[x];
                    for (int place = y; y == top && place < y + tall - 1; ++place) own += pixel(place);
                    for (int row = 0; row < count; ++row) {
                        own += pixel(y + row + tall - 1);
                        sums[row * span + x] = own;
                        own -= pixel(y + row);
                    }
                    held[x] = own;
                }
                __syncthreads();
                if ((int)threadIdx.x / 32 < count) to_prefix_sums(sums + threadIdx.x / 32 * span, across + wide);
                __syncthreads();
                FOR_THREADS(x, across) {
                    i64 index = (i64)y * width + left + x;
                    for (int row = 0; row < count; ++row, index += width) {
                        S window = sums[row * span + x + wide];
                        window -= sums[row * span + x];
                        finish(plane, index, window);
                    }
                }
                __syncthreads();
            }
        }
    }
};
