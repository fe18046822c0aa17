// Ranks by comparing with every neighbour. A block holds 64 x 32 pixels and their margin, if that fits.
#include "common.cuh"

typedef Wide<sizeof(T)>::Key Key;
constexpr Key MISSING = ~Key(0), SIGN = ~(MISSING >> 1);

union Bits {
    Real value;
    Key key;
};

// Keys are in the order of the values, with NaN last.
INLINE Key key_of(T value) {
    if (!FLOATING) return value;
    Bits bits;
    bits.value = value;
    return value != value ? MISSING : bits.key & SIGN ? ~bits.key : bits.key | SIGN;
}

INLINE T value_of(Key key) {
    Bits bits;
    bits.key = key & SIGN ? key ^ SIGN : ~key;
    return FLOATING ? (T)bits.value : (T)key;
}

constexpr int ACROSS = 64, DOWN = 32, ROWS_EACH = ACROSS * DOWN / 256;

// Which pixels of the rectangle are in the window: the row, start and stop of each run, or null for all.
struct Footprint {
    const int* runs;
    int count;

    template <class See> INLINE void each_run(int tall, int wide, See see) const {
        for (int run = 0; run < (runs ? count : tall); ++run)
            see(runs ? runs[3 * run] : run, runs ? runs[3 * run + 1] : 0, runs ? runs[3 * run + 2] : wide);
    }
};

// One pixel's window in the block's tile. Called with a function, it shows it every key.
struct Around {
    const Key* corner;
    int tall, wide;
    Footprint footprint = {};

    INLINE Key at(int row, int column) const { return corner[row * (ACROSS - 1 + wide) + column]; }
    template <class See> INLINE void operator()(See see) const {
        footprint.each_run(tall, wide, [&](int row, int start, int stop) {
            for (int column = start; column < stop; ++column) see(at(row, column));
        });
    }
};

// Calls `rank(window, own key)` for each pixel, and writes what it returns.
template <class Rank>
INLINE void each_window(const T* values, const bool* valid, int height, int width, int tall, int wide, int border, T fill,
                        T* out, i64 first_task, i64 last_task, Rank rank) {
    Key* tile = (Key*)shared_memory;
    const u32 stride = ACROSS - 1 + wide;
    const int x = threadIdx.x % ACROSS, upper = threadIdx.x / ACROSS * ROWS_EACH;
    const i64 across = divide_up(width, ACROSS), down = divide_up(height, DOWN);
    FOR_SOME_TASKS(task, first_task, last_task) {
        const i64 first = task / across / down * height * width;
        const int top = task / across % down * DOWN, left = task % across * ACROSS, rows = least(DOWN, height - top);
        const int count = (rows - 1 + tall) * stride, corner_row = top - tall / 2, corner_column = left - wide / 2;
        const bool is_plain = !valid && least(corner_row, corner_column) >= 0 && corner_row + rows + tall <= height &&
                              corner_column + (int)stride <= width;
        const T* corner = values + first + (i64)corner_row * width + corner_column;
        FOR_THREADS(index, is_plain ? count : 0) tile[index] = key_of(corner[(u64)(index / stride) * (u32)width + index % stride]);
        FOR_THREADS(index, is_plain ? 0 : count) {
            const int row = source_of(corner_row + index / stride, height, border);
            const int column = source_of(corner_column + index % stride, width, border);
            const i64 at = first + (i64)row * width + column;
            tile[index] = (row | column) < 0 ? key_of(fill) : valid && !valid[at] ? MISSING : key_of(values[at]);
        }
        __syncthreads();
        T* result = out + first + (i64)(top + upper) * width + left + x;
#pragma unroll 1
        for (int y = upper; left + x < width && y < least(upper + ROWS_EACH, rows); ++y, result += width) {
            const Around around = {tile + y * stride + x, tall, wide};
            *result = rank(around, around.at(tall / 2, wide / 2));
        }
        __syncthreads();
    }
}

KERNEL equalize(const T* codes, const bool* valid, i64 height, i64 width, i64 tall, i64 wide, i64 border, const int* runs,
                i64 run_count, i64 area, i64 fill, i64 top, T* out, i64 first_task, i64 last_task) {
    each_window(codes, valid, height, width, tall, wide, border, fill, out, first_task, last_task, [&](Around around, Key own) {
        if (own == MISSING) return T(0);
        u32 count = area, below = 0;
        around.footprint = {runs, (int)run_count};
        around([&](Key key) { below += key <= own; });
        if (valid) around([&](Key key) { count -= key == MISSING; });
        return T((2 * below * (u32)top + count) / most(2 * count, 1u));
    });
}

// In place of a percentile.
constexpr double MEDIAN = -1;

// After Torben: each pass halves the range that the wanted key lies in, and draws its ends in to keys that are there.
template <class Keys> INLINE T percentile_of(Keys keys, Key own, double percentile) {
    if (own == MISSING) return value_of(own);
    int count = 0;
    Key low = MISSING, high = 0;
    keys([&](Key key) {
        if (!FLOATING || key != MISSING) ++count, low = least(low, key), high = most(high, key);
    });
    const int rank = percentile == MEDIAN ? count / 2 : least<int>(count * percentile / 100, count - 1);
    if (!count || rank == 0) return value_of(low);
    if (rank == count - 1 && percentile != MEDIAN) return value_of(high);
    // The number of keys below `low`, and the largest of them.
    int passed = 0;
    Key before = low;
    while (low < high) {
        const Key guess = low + (high - low) / 2;
        int up_to = 0;
        Key below = 0, above = MISSING;
        keys([&](Key key) {
            const Key past = key - (guess + 1);  // wrapped, so the keys up to the guess come last
            up_to += key <= guess, below = max(below, past), above = min(above, past);
        });
        below += guess + 1, above += guess + 1;
        if (up_to > rank) high = below; else low = above, passed = up_to, before = below;
    }
    const T upper = value_of(low), lower = percentile != MEDIAN || count % 2 || passed < rank ? upper : value_of(before);
    return lower == upper ? lower : FLOATING ? T(lower / 2 + upper / 2) : T((lower + upper + 1) / 2);
}

KERNEL percentiles(const T* values, i64 height, i64 width, i64 tall, i64 wide, i64 border, const int* runs, i64 run_count,
                   double percentile, i64 fill, T* out, i64 first_task, i64 last_task) {
    each_window(values, nullptr, height, width, tall, wide, border, fill, out, first_task, last_task, [&](Around around, Key own) {
        around.footprint = {runs, (int)run_count};
        return percentile_of(around, own, percentile);
    });
}

// A window that no tile holds. It reads its pixels where they lie.
struct InPlane {
    const T* plane;
    int height, width, top, left, tall, wide, border;
    T fill;
    Footprint footprint;

    template <class See> INLINE void operator()(See see) const {
        footprint.each_run(tall, wide, [&](int y, int start, int stop) {
            const int row = source_of(top + y, height, border);
            for (int x = left + start; x < left + stop; ++x) {
                const int column = source_of(x, width, border);
                see(key_of((row | column) < 0 ? fill : plane[(i64)row * width + column]));
            }
        });
    }
};

// A task is a pixel for each thread.
KERNEL wide_percentiles(const T* values, i64 count, i64 height, i64 width, i64 tall, i64 wide, i64 border, const int* runs,
                        i64 run_count, double percentile, i64 fill, T* out, i64 first_task, i64 last_task) {
    FOR_SOME_TASKS(task, first_task, last_task) {
        const i64 pixel = task * blockDim.x + threadIdx.x;
        if (pixel >= count) continue;
        const int top = pixel / width % height - tall / 2, left = pixel % width - wide / 2;
        const InPlane keys = {values + (pixel - pixel % (height * width)), (int)height, (int)width, top, left,
                              (int)tall, (int)wide, (int)border, (T)fill, {runs, (int)run_count}};
        out[pixel] = percentile_of(keys, key_of(values[pixel]), percentile);
    }
}

// Batcher's odd-even merge sort of N keys, as the pairs that it compares.
template <int N> struct Network {
    int count = 0, low[N * N] = {}, high[N * N] = {};
    __device__ constexpr Network() {
        for (int size = 1; size < N; size *= 2)
            for (int gap = size; gap; gap /= 2)
                for (int start = gap % size; start + gap < N; start += 2 * gap)
                    for (int at = start; at < start + gap && at + gap < N; ++at)
                        if (at / (2 * size) == (at + gap) / (2 * size)) low[count] = at, high[count++] = at + gap;
    }
};

// Unrolled into registers. The compiler drops every comparison that the middle key does not depend on.
template <int N, int start = 0, int stop = Network<N>().count> INLINE void sort(Key (&keys)[N]) {
    if constexpr (stop - start > 1) {
        sort<N, start, (start + stop) / 2>(keys);
        sort<N, (start + stop) / 2, stop>(keys);
    } else {
        constexpr int low = Network<N>().low[start], high = Network<N>().high[start];
        const Key smaller = min(keys[low], keys[high]);
        keys[high] = max(keys[low], keys[high]), keys[low] = smaller;
    }
}

template <int SIDE> INLINE T square_median(Around around, Key own) {
    Key keys[SIDE * SIDE], largest = 0;
#pragma unroll
    for (int at = 0; at < SIDE * SIDE; ++at) largest = max(largest, keys[at] = around.at(at / SIDE, at % SIDE));
    if (FLOATING && largest == MISSING) return percentile_of(around, own, MEDIAN);
    if (SIDE == 3) {  // with the rows sorted, only the largest low, the middle middle and the least high are in question
        auto middle = [](Key a, Key b, Key c) { return max(min(a, b), min(max(a, b), c)); };
        Key low = 0, high = MISSING, middles[3];
#pragma unroll
        for (int row = 0; row < 3; ++row) {
            const Key a = keys[3 * row], b = keys[3 * row + 1], c = keys[3 * row + 2];
            low = max(low, min(min(a, b), c)), high = min(high, max(max(a, b), c)), middles[row] = middle(a, b, c);
        }
        return value_of(middle(low, middle(middles[0], middles[1], middles[2]), high));
    }
    sort(keys);
    return value_of(keys[SIDE * SIDE / 2]);
}

KERNEL small_median(const T* values, i64 height, i64 width, i64 side, i64 border, i64 fill, T* out, i64 first_task, i64 last_task) {
    if (side == 3) {
        each_window(values, nullptr, height, width, 3, 3, border, fill, out, first_task, last_task,
                    [](Around around, Key own) { return square_median<3>(around, own); });
    } else {
        each_window(values, nullptr, height, width, 5, 5, border, fill, out, first_task, last_task,
                    [](Around around, Key own) { return square_median<5>(around, own); });
    }
}
